// Promise 11 in the runner: what is read after a loop's body, a `read` or a handler has ended is still right, or throws.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { inspect } from 'node:util';
import { fillSlots, writeSlot } from 'slabpool';
import { describe, expect, test } from 'vitest';
import {
  code,
  fixedPool,
  isPending,
  makeAllocator,
  makeRunner,
  runHandler,
  startThread,
  tempFolder,
} from '../helpers.js';
import { filled, heldFile } from '../stream-helpers.js';

const WORDS = Array.from({ length: 30 }, (_, i) => `word ${i} `);
const asText = (payload) => payload.toString();

describe('a write that is not awaited', () => {
  test('from map gives each payload, in place', async () => {
    const [runner, file, writes] = [makeRunner(fixedPool(3)), heldFile().open(), []];
    for await (const { payload } of runner.map(WORDS)) writes.push(writeSlot(file.stream, payload));
    await Promise.all(writes);
    expect([file.text(), file.shared.includes(false), runner.pool.stats().live]).toEqual([WORDS.join(''), false, 0]);
  });

  test('from read holds the slot, and does not hold the result back', async () => {
    const [runner, file] = [makeRunner(fixedPool(1)), heldFile()];
    const { written } = await runner.run('mine', { read: (payload) => ({ written: writeSlot(file.stream, payload) }) });
    const next = runner.run('next', { read: asText });
    expect(await isPending(next)).toBe(true);
    file.open();
    expect([await written, await next, file.text(), file.shared]).toEqual([undefined, 'next', 'mine', [true]]);
  });

  const WRITTEN_INPUTS = {
    lease: (pool, write) => {
      const lease = filled(pool, 'mine');
      write(lease.payload);
      return lease;
    },
    'fill function': (_, write) => (payload) => {
      payload.appendSlice('mine');
      write(payload);
    },
  };

  test.each(Object.keys(WRITTEN_INPUTS))('of a %s ends before the task starts', async (kind) => {
    const [runner, file] = [makeRunner(fixedPool(1)), heldFile()];
    await runner.run('');
    const input = WRITTEN_INPUTS[kind](runner.pool, (payload) => void writeSlot(file.stream, payload));
    const shouted = runner.run(input, { name: 'shout', read: asText });
    expect(await isPending(shouted)).toBe(true);
    file.open();
    expect([await shouted, file.text()]).toEqual(['MINE', 'mine']);
  });

  test('keeps its slot when the task that waits for it is aborted', async () => {
    const [runner, file, stop] = [makeRunner(fixedPool(1)), heldFile(), new AbortController()];
    const lease = filled(runner.pool, 'mine');
    const written = writeSlot(file.stream, lease.payload);
    const running = runner.run(lease, { signal: stop.signal });
    stop.abort();
    await expect(running).rejects.toThrow(/abort/);
    expect(runner.pool.stats().live).toBe(1);
    file.open();
    await written;
    expect([file.text(), runner.pool.stats().live]).toEqual(['mine', 0]);
  });

  test('from a handler ends before its task does', async () => {
    const [runner, path] = [makeRunner(fixedPool(1), { maxThreads: 1 }), join(tempFolder(), 'output')];
    const append = (payload, { lib, state, data }) => {
      state.file ??= process.getBuiltinModule('node:fs').createWriteStream(data);
      void lib.writeSlot(state.file, payload);
    };
    await Promise.all(WORDS.map((word) => runHandler(runner, word, append, { data: path })));
    expect(readFileSync(path, 'utf8')).toBe(WORDS.join(''));
  });
});

describe("an input that lies in another slot is copied before it waits for the runner's", () => {
  test.each([
    ['a view', (bytes) => bytes],
    ['parts', (bytes) => ({ bytes })],
  ])('as %s', async (_, inputOf) => {
    const [runner, source] = [makeRunner(fixedPool(1)), filled(fixedPool(1), 'mine')];
    const blocker = runner.pool.lease();
    const running = runner.run(inputOf(source.payload.slice()), { read: asText });
    source.payload.replaceRange(0, 4, 'next');
    blocker.release();
    expect(await running).toBe('mine');
  });

  test('as a chunk of fillSlots', async () => {
    const [source, texts] = [filled(fixedPool(1), 'mine'), []];
    for await (const { payload } of fillSlots(fixedPool(1), [source.payload.slice()], { size: 2 })) {
      source.payload.replaceRange(0, 4, 'next');
      texts.push(payload.toString());
    }
    expect(texts).toEqual(['mi', 'ne']);
  });
});

describe('parts throw once their slot is gone', () => {
  const inputs = [1, 2, 3].map((n) => ({ a: Int32Array.of(n) }));

  test('from map, with a word about reading ahead', async () => {
    const results = await Readable.from(makeRunner(fixedPool(1)).map(inputs)).toArray();
    expect(results).toHaveLength(3);
    for (const { parts, payload } of results) {
      expect(() => parts.a).toThrow(code('STALE_HANDLE'));
      for (const use of [() => parts.a, () => payload.length]) expect(use).toThrow(/Readable.from.*read ahead/);
      expect(inspect(parts)).toBe('<SLAB_STALE_HANDLE>');
    }
  });

  test('and until then are as a plain object', async () => {
    const [runner, seen] = [makeRunner(fixedPool(2)), []];
    for await (const { parts, lease } of runner.map(inputs.slice(0, 1))) {
      seen.push(parts, await runner.run(parts, { read: (_, __, { a }) => a[0] }));
      lease.move();
    }
    expect([{ ...seen[0] }, inspect(seen[0]), seen[1]]).toEqual([inputs[0], inspect(inputs[0]), 1]);
  });

  test('from read, unless it returns them', async () => {
    const [runner, kept] = [makeRunner(fixedPool(1)), []];
    await runner.run(inputs[0], { read: (_, __, parts) => kept.push(parts) });
    const returned = await runner.run(inputs[1], { read: (_, __, parts) => parts });
    await runner.run(inputs[2]);
    expect(() => kept[0].a).toThrow(code('STALE_HANDLE'));
    expect([{ ...returned }, inspect(returned)]).toEqual([inputs[1], inspect(inputs[1])]);
  });

  test('and take an assignment, in read and in map', async () => {
    const [runner, input] = [makeRunner(fixedPool(1)), { a: Uint8Array.of(1, 2) }];
    const shorten = (parts) => Object.assign(parts, { a: parts.a.subarray(1) });
    const seen = [(await runner.run(input, { read: (_, __, parts) => shorten(parts) })).a];
    for await (const { parts } of runner.map([input])) seen.push(shorten(parts).a.slice());
    expect(seen).toEqual([Uint8Array.of(2), Uint8Array.of(2)]);
  });

  test('from a handler', async () => {
    const runner = makeRunner(fixedPool(1), { maxThreads: 1 });
    const returned = await runHandler(runner, inputs[0], (_, { parts, state }) => (state.parts = parts));
    const late = runHandler(runner, inputs[1], (_, { state }) => state.parts.a[0]);
    await expect(late).rejects.toEqual(code('STALE_HANDLE'));
    expect(returned).toEqual(inputs[0]);
  });
});

describe.each([
  ['a pool', () => fixedPool(1)],
  ['a debug pool', () => fixedPool(1, { debug: true })],
  ['an allocator', () => makeAllocator(64)],
])('in %s, parts belong to the slot', (_, makeSource) => {
  const input = { flags: Uint8Array.of(1), a: Float64Array.of(2.5) };
  const showParts = (_, { parts }) => Object.entries(parts).join(' ');

  async function throughThread(pool, lease, relay) {
    const channel = pool.createChannel();
    await channel.send(lease);
    return startThread(pool).call(relay, channel.share());
  }

  const WAYS = {
    move: (_, lease) => lease.move(),
    'keep and claim': (pool, lease) => pool.claim(lease.keep()),
    'a channel': async (pool, lease) => {
      const channel = pool.createChannel();
      await channel.send(lease.keep());
      return channel.receive();
    },
    'another thread': async (pool, lease) => {
      const handle = await throughThread(pool, lease, ({ lib }, shared) => {
        const channel = lib.attachChannel(shared);
        channel.trySend(channel.tryReceive());
        return channel.tryReceive().keep();
      });
      expect(pool.orphans()).toEqual([]);
      return pool.claim(handle);
    },
  };

  test.each(Object.keys(WAYS))('they survive %s, and reach another runner', async (way) => {
    const pool = makeSource();
    const { lease } = await makeRunner(pool).run(input, { keep: true });
    const data = { source: String(showParts) };
    const seen = [];
    for await (const { value, parts } of makeRunner(pool).map([await WAYS[way](pool, lease)], {
      name: 'evaluate',
      data,
    }))
      seen.push(value, { ...parts }.a[0]);
    expect(seen).toEqual(['flags,1 a,2.5', 2.5]);
  });

  test("they do not pass to the slot's next item, whoever makes it", async () => {
    const pool = makeSource();
    const runner = makeRunner(pool);
    const size = 'maxItemSize' in pool ? [64] : [];
    const renew = ({ lib }, shared) => {
      const channel = lib.attachChannel(shared);
      channel.tryReceive().release();
      return channel.pool.create(...('maxItemSize' in channel.pool ? [64] : []));
    };
    const NEXT = [
      (lease) => lease.release() ?? pool.lease(...size),
      (lease) => lease.payload.clear() ?? pool.destroy(lease.keep()) ?? pool.claim(pool.create(...size)),
      async (lease) => pool.claim(await throughThread(pool, lease, renew)),
    ];
    for (const next of NEXT) {
      const { lease } = await runner.run(input, { keep: true });
      expect(await runHandler(runner, await next(lease), showParts)).toBe('');
    }
  });
});

/** Eight leases that hold all of an allocator of 512 bytes. */
function heldWords(allocator) {
  const words = WORDS.slice(0, 8);
  const leases = words.map((word) => {
    const lease = allocator.lease(64);
    lease.payload.appendSlice(word);
    return lease;
  });
  return { words, leases };
}

const GENERATORS = [
  function* (leases) {
    yield* leases;
  },
  async function* (leases) {
    yield* leases;
  },
];

test.each(GENERATORS)(
  'map takes later leases of a generator early if they hold the room for size (%#)',
  async (generate) => {
    const runner = makeRunner(makeAllocator(512));
    const [{ words, leases }, seen] = [heldWords(runner.pool), []];
    for await (const { payload } of runner.map(generate(leases), { size: 256, concurrency: 4 }))
      seen.push([asText(payload), payload.capacity]);
    expect([seen, runner.pool.stats().live]).toEqual([words.map((word) => [word, 256]), 0]);
  },
);

test.each([true, false])(
  'map with ordered %s makes room for size behind a producer that fills a channel',
  async (ordered) => {
    const runner = makeRunner(makeAllocator(1024));
    const [channel, seen] = [runner.pool.createChannel(), []];
    const produce = async () => {
      for (let id = 0; id < 100; id++) {
        const lease = await runner.pool.acquire(64);
        lease.payload.append(id);
        await channel.send(lease);
      }
      channel.close();
    };
    const produced = produce();
    for await (const { payload, index } of runner.map(channel, { size: 128, concurrency: 8, ordered }))
      seen[index] = payload.get(0);
    await produced;
    expect(seen).toEqual(Array.from({ length: 100 }, (_, id) => id));
  },
);

test.each(GENERATORS)(
  'map fails if its concurrency lets it make no room for size, and leaves later leases (%#)',
  async (generate) => {
    const runner = makeRunner(makeAllocator(512));
    const { words, leases } = heldWords(runner.pool);
    const failure = await runner
      .map(generate(leases), { size: 256, concurrency: 1 })
      .next()
      .catch((error) => error);
    expect([failure, failure.message]).toEqual([
      code('OUT_OF_MEMORY'),
      expect.stringMatching(/input 0 .*an array or a Set/),
    ]);
    expect(leases.slice(1).map(({ payload }) => asText(payload))).toEqual(words.slice(1));
    expect(runner.pool.stats()).toMatchObject({ live: 7, waiters: 0 });
  },
);

test("map over a generator's lease waits for room that a write holds", async () => {
  const [runner, file] = [makeRunner(makeAllocator(512)), heldFile()];
  const [first, ...others] = heldWords(runner.pool).leases;
  const writes = others.map((lease) => writeSlot(file.stream, lease));
  const results = runner.map([first].values(), { size: 256 });
  const step = results.next();
  // That is longer than the two looks after which an idle allocator fails the loop.
  await setTimeout(2200);
  file.open();
  await Promise.all(writes);
  expect(asText((await step).value.payload)).toBe(WORDS[0]);
  await results.return();
});

test.each([
  ['an array', 1, Array.from],
  ['an array', 4, Array.from],
  ['a Set', 4, (leases) => new Set(leases)],
])('map makes room for size among the leases of %s, %i at a time', async (_, concurrency, collect) => {
  const [runner, seen] = [makeRunner(makeAllocator(512)), []];
  const { words, leases } = heldWords(runner.pool);
  for await (const { payload } of runner.map(collect(leases), { size: 256, concurrency }))
    seen.push([asText(payload), payload.capacity]);
  expect([seen, runner.pool.stats().live]).toEqual([words.map((word) => [word, 256]), 0]);
});
