import { EventEmitter } from 'node:events';
import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import fc from 'fast-check';
import { fillSlots } from 'slabpool';
import { describe, expect, test } from 'vitest';
import {
  aborted,
  code,
  dispatch,
  fixedPool,
  makeAllocator,
  makePool,
  makeRunner,
  optionsFor,
  sharedWords,
  tempFolder,
  until,
} from '../helpers.js';

/** The payload is a number. Odd ones take longer, 13 throws and 66 kills its worker. */
const uneven = optionsFor(async (payload) => {
  const number = Number.parseInt(payload.toString(), 10);
  if (number % 2 === 1) await new Promise((resolve) => setTimeout(resolve, 2));
  if (number === 13) throw new Error('unlucky');
  if (number === 66) process.exit(1);
  return number;
});

const numbers = (from, to) => Array.from({ length: to - from }, (_, i) => from + i);

/** Counts up for ever, and notes what happens to it. */
function counter(from, isAsync) {
  const seen = { taken: 0, wasClosed: false };
  function* count() {
    try {
      for (;;) yield String(from + seen.taken++);
    } finally {
      seen.wasClosed = true;
    }
  }
  async function* countLater() {
    yield* count();
  }
  return [isAsync ? countLater() : count(), seen];
}

async function valuesOf(results) {
  const values = [];
  try {
    for await (const { value } of results) values.push(value);
  } catch (error) {
    values.push(error);
  }
  return values;
}

describe.each([
  ['a pool of one slot', () => fixedPool(1)],
  ['a large pool', () => makePool()],
  ['an allocator', () => makeAllocator(256)],
])('map on %s', (_, makeSource) => {
  test('yields in order, and holds each slot for its body', async () => {
    const pool = makeSource();
    const seen = [];
    for await (const { payload, value, index } of makeRunner(pool).map(numbers(20, 50).map(String), uneven)) {
      await new Promise(setImmediate);
      seen.push([payload.toString(), value, index]);
    }
    expect(seen).toEqual(numbers(20, 50).map((number) => [String(number), number, number - 20]));
    expect(pool.stats().live).toBe(0);
  });

  test('takes the slots of fillSlots', async () => {
    const pool = makeSource();
    const text = numbers(0, 2000).join('\n');
    const slots = fillSlots(pool, Readable.from([text]), { delimiter: 10, size: 64 });
    let output = '';
    for await (const { payload } of makeRunner(pool).map(slots, { name: 'shout' })) output += payload;
    expect([output, pool.stats().live]).toEqual([text, 0]);
  });

  test.each([false, true])('a break stops the source and frees every slot; async: %s', async (isAsync) => {
    const pool = makeSource();
    const [source, seen] = counter(100, isAsync);
    for await (const { value } of makeRunner(pool).map(source, { ...uneven, concurrency: 3 })) if (value === 104) break;
    expect([seen.wasClosed, seen.taken <= 7, pool.stats().live, pool.stats().waiters]).toEqual([true, true, 0, 0]);
  });

  test.each([
    [10, 13, { message: 'unlucky' }],
    [60, 66, { code: 'SLAB_WORKER_FAILED' }],
  ])('from %i, a failure at %i comes after the results before it', async (from, to, error) => {
    const pool = makeSource();
    const [source, seen] = counter(from, false);
    expect(await valuesOf(makeRunner(pool).map(source, uneven))).toMatchObject([...numbers(from, to), error]);
    expect(seen.wasClosed).toBe(true);
    await until(() => pool.stats().live === 0);
  });

  test('lets a reset through', async () => {
    const pool = makeSource();
    let [isReset, count] = [false, 0];
    pool.once('reset', () => {
      isReset = true;
    });
    async function* chunks() {
      while (!isReset) yield 'line\n'.repeat(5);
    }
    for await (const { payload } of makeRunner(pool).map(fillSlots(pool, chunks(), { delimiter: 10, size: 64 }))) {
      expect(payload.toString()).toMatch(/^(line\n)+$/);
      if (++count === 20) void pool.reset();
    }
    expect([isReset, pool.stats().live]).toEqual([true, 0]);
  });

  test.each(['close', 'destroy'])('%s frees the slots of a loop that nobody finishes', async (end) => {
    const pool = makeSource();
    const runner = makeRunner(pool);
    const results = runner.map(counter(100, false)[0], uneven);
    const { value: first } = await results.next();
    await runner[end]();
    await until(() => pool.stats().live === 1);
    expect(first.payload.toString()).toBe('100');
    expect([await valuesOf(results), pool.stats().live]).toEqual([[code('CLOSED')], 0]);
  });
});

test('inputs of any sizes keep their order on a small allocator', async () => {
  const runner = makeRunner(makeAllocator(1024), { minThreads: 2 });
  const sizes = fc.array(fc.constantFrom(0, 64, 100, 512, 1024), { maxLength: 30 });
  const keepsOrder = async (lengths, concurrency) => {
    const inputs = lengths.map((length) => (length === 0 ? null : new Uint8Array(length)));
    expect(await valuesOf(runner.map(inputs, { concurrency }))).toEqual(lengths);
  };
  await fc.assert(fc.asyncProperty(sizes, fc.integer({ min: 1, max: 12 }), keepsOrder), { seed: 4, numRuns: 60 });
});

test('with no order, a slow task holds no other back', async () => {
  const flag = sharedWords(1);
  const waitIfFirst = async (payload, { data }) => {
    while (payload.length === 0 && Atomics.load(data, 0) === 0) await new Promise((resolve) => setTimeout(resolve, 1));
  };
  const indexes = [];
  const options = { ...optionsFor(waitIfFirst, flag), ordered: false, concurrency: 2 };
  for await (const { index } of makeRunner(makePool()).map(['', ...'abcde'], options)) {
    if (indexes.push(index) === 5) Atomics.store(flag, 0, 1);
  }
  expect(indexes).toEqual([1, 2, 3, 4, 5, 0]);
});

test('a source may use one buffer again, and fill functions are called in order', async () => {
  const runner = makeRunner(fixedPool(2), { minThreads: 2 });
  let next = 0;
  function* inputs() {
    const buffer = new Uint8Array(1);
    for (let i = 0; i < 40; i++) yield i % 2 ? buffer.fill(next++) : (payload) => payload.append(next++);
  }
  const bytes = [];
  for await (const { payload } of runner.map(inputs())) bytes.push(payload.get(0));
  expect(bytes).toEqual(numbers(0, 40));
});

test('a body can keep its slot, and sees its parts', async () => {
  const runner = makeRunner(makePool());
  const kept = [];
  for await (const { lease, parts } of runner.map([{ a: Int32Array.of(5) }])) kept.push(lease.move(), parts.a[0]);
  expect([kept[0].payload.as(Int32Array)[0], kept[1]]).toEqual([5, 5]);
});

test("a source's error comes after the results before it", async () => {
  async function* broken() {
    yield* ['1', '2'];
    throw new Error('source');
  }
  expect(await valuesOf(makeRunner(makePool()).map(broken(), uneven))).toMatchObject([1, 2, { message: 'source' }]);
});

test.each(['slots', 'chunks'])('a stalled stream of %s is ended by a break, and by an abort', async (form) => {
  const pool = makePool();
  const runner = makeRunner(pool);
  for (const how of ['break', 'abort']) {
    const [stream, abort] = [new PassThrough(), new AbortController()];
    stream.write('line\n');
    const source = form === 'slots' ? fillSlots(pool, stream, { delimiter: 10 }) : stream;
    const loop = async () => {
      for await (const _ of runner.map(source, { signal: abort.signal })) {
        if (how === 'break') break;
        setTimeout(() => abort.abort(), 5);
      }
    };
    expect(await loop().catch((error) => error)).toEqual(how === 'break' ? undefined : aborted);
    expect([stream.destroyed, pool.stats().live]).toEqual([true, 0]);
  }
});

test('a timeout in map ends the loop', async () => {
  const pool = fixedPool(2);
  const options = { ...optionsFor(() => new Promise(() => {})), timeout: 10 };
  expect(await valuesOf(makeRunner(pool).map(['a', 'b', 'c'], options))).toEqual([code('TIMEOUT')]);
  await until(() => pool.stats().live === 0);
});

test('wrong arguments of map are refused at once', () => {
  const runner = makeRunner(makePool(), { minThreads: 0 });
  for (const inputs of ['text', Buffer.of(1), {}, null])
    expect(() => runner.map(inputs)).toThrow('iterable of task inputs');
  expect(() => runner.map([], { read: String })).toThrow("no option 'read'");
  expect(() => runner.map([], { concurrency: 0 })).toThrow(RangeError);
});

test.runIf(dispatch === 'shared')('a million inputs never have more than a few under way', async () => {
  const pool = makePool();
  const input = new Uint8Array(3);
  let [taken, total, mostAhead] = [0, 0, 0];
  function* inputs() {
    while (taken++ < 1_000_000) yield input;
  }
  for await (const { value, index } of makeRunner(pool).map(inputs(), { concurrency: 64 })) {
    total += value;
    mostAhead = Math.max(mostAhead, taken - index);
  }
  expect([total, mostAhead <= 65, pool.stats().highWater <= 64]).toEqual([3_000_000, true, true]);
});

test.each([
  ['a break', 'first', true],
  ['a failure', 'fails', true],
  ['a failure, with no order', 'fails', false],
])('after %s no queued task starts, and no worker is ended', async (_, first, ordered) => {
  const [runner, data] = [makeRunner(makePool(), { maxThreads: 1 }), sharedWords(2)];
  const { threads } = runner.piscina;
  // Any task but the first waits until the loop has been left, so at most one can have started by then.
  const handler = async (payload, { data }) => {
    if (payload.toString() === 'fails') throw new Error('first');
    if (payload.length === 0) Atomics.add(data, 0, 1);
    while (payload.length === 0 && Atomics.load(data, 1) === 0) await new Promise((resolve) => setTimeout(resolve, 1));
  };
  const options = { ...optionsFor(handler, data), concurrency: 100, timeout: 50_000, ordered };
  const results = runner.map([first, ...Array(500).fill('')], options);
  const left = results.next().then(
    () => results.return(),
    () => {},
  );
  await until(() => runner.stats().failed >= 98);
  Atomics.store(data, 1, 1);
  await left;
  expect([data[0] <= 1, runner.pool.stats().live, runner.piscina.threads]).toEqual([true, 0, threads]);
});

test('an error that the source raises before the loop begins comes out of the loop', async () => {
  const runner = makeRunner(makePool());
  const broken = {
    [Symbol.iterator]() {
      throw new Error('no iterator');
    },
  };
  const stream = createReadStream(join(tempFolder(), 'absent'));
  const loops = [runner.map(stream), runner.map(broken)];
  await until(() => stream.closed);
  expect(await Promise.all(loops.map(valuesOf))).toMatchObject([[{ code: 'ENOENT' }], [{ message: 'no iterator' }]]);
});

test('an EventEmitter aborts a map', async () => {
  const signal = new EventEmitter();
  const results = makeRunner(makePool()).map(counter(100, false)[0], { ...uneven, signal });
  await results.next();
  signal.emit('abort');
  expect([await valuesOf(results), signal.listenerCount('abort')]).toEqual([[aborted], 0]);
});
