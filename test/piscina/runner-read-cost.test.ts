import { t } from 'slabpool';
import { expect, test } from 'vitest';
import { code, fixedPool, makeRunner } from '../helpers.js';

/** Each search that reaches `probe` calls its getter. */
function makeProbe() {
  const count = { searches: 0 };
  const probe = {
    get seen() {
      return ++count.searches;
    },
  };
  return { probe, count };
}

/** Resolves to what `read` gave, after the next task has overwritten the pool's only slot. */
async function outlive(read) {
  const runner = makeRunner(fixedPool(1));
  const result = await runner.run('alice', { read });
  await runner.run('x'.repeat(64));
  return result;
}

const largeMap = () => new Map(Array.from({ length: 2000 }, (_, i) => [`old ${i}`, i]));
const isCopy = (payload) => !(payload.slice().buffer instanceof SharedArrayBuffer);

test('nodes that point back at their container are each read once', async () => {
  let reads = 0;
  const result = await outlive((payload) => {
    const tree = { nodes: {} };
    const get = () => ++reads && tree;
    for (let i = 0; i < 4000; i++)
      tree.nodes[`n${i}`] = Object.defineProperty({ bytes: payload.slice() }, 'tree', { get, enumerable: true });
    return tree;
  });
  expect([reads, String(result.nodes.n3999.bytes)]).toEqual([4000, 'alice']);
});

const HOLDERS = {
  'a plain object': () => ({}),
  'a short array': () => [1],
  'a long array': () => new Array(2000).fill(1),
  'an instance': () => new (class Row {})(),
  'an error': () => new Error('no good'),
};

test.each(Object.keys(HOLDERS))('each getter of %s runs once, though it is shared or frozen', async (kind) => {
  for (const seal of [(holder) => holder, Object.freeze]) {
    const calls = [];
    const [first, second] = await outlive((payload) => {
      const getter = (name, give) => ({ enumerable: true, get: () => calls.push(name) && give() });
      const holder = Object.defineProperties(HOLDERS[kind](), {
        0: getter('view', () => payload.slice()),
        1: getter('broken', () => payload.get(-1)),
        2: getter('date', () => new Date(0)),
      });
      return [seal(holder), { holder }];
    });
    expect(calls).toEqual(['view', 'broken', 'date']);
    expect([String(first[0]), second.holder === first]).toEqual(['alice', true]);
  }
});

test.each(['one getter', 'two getters', 'a proxy'])('a value without end through %s fails its task', async (kind) => {
  let made = 0;
  const endless = () => {
    made++;
    if (kind === 'a proxy')
      return new Proxy({ next: 0 }, { get: (_, key) => (key === 'next' ? endless() : undefined) });
    const next = { get: endless, enumerable: true };
    return Object.defineProperties({}, kind === 'one getter' ? { next } : { next, other: next });
  };
  const runner = makeRunner(fixedPool(1));
  const fill = () => Promise.reject(endless());
  await expect(runner.run('', { read: endless })).rejects.toEqual(code('NOT_CLONEABLE'));
  await expect(runner.run(fill)).rejects.toEqual(code('NOT_CLONEABLE'));
  expect(made).toBeLessThan(250_000);
  expect(await runner.run('bob', { read: String })).toBe('bob');
});

test('a long chain of getters that ends is searched to its end', async () => {
  let link = await outlive((payload) => {
    let chain = { bytes: payload.slice() };
    for (let i = 0; i < 20_000; i++) {
      const next = chain;
      chain = Object.defineProperty({}, 'next', { get: () => next, enumerable: true });
    }
    return chain;
  });
  while (link.next) link = link.next;
  expect(String(link.bytes)).toBe('alice');
});

test.each([false, true])('holders keep their kind and their keys (frozen: %s)', async (isFrozen) => {
  const [date, pattern, array, error] = await outlive((payload) => {
    const array = Object.defineProperty([1], '__proto__', { value: 2, enumerable: true });
    const holders = [new Date(5), /a/g, array, new RangeError('far')];
    for (const holder of holders) holder.raw = payload.slice();
    return isFrozen ? holders.map(Object.freeze) : holders;
  });
  expect([date, pattern, array, error].map(({ raw }) => String(raw))).toEqual(Array(4).fill('alice'));
  expect([date.getTime(), 'aba'.replace(pattern, ''), error.stack]).toEqual([5, 'b', expect.stringContaining('far')]);
  expect([Object.keys(array), Object.getPrototypeOf(array)]).toEqual([['0', '__proto__', 'raw'], Array.prototype]);
});

const COLLECTORS = {
  'a Map': [(probe) => new Map([[-1, probe]]), (all, i, p) => all.set(i, p.toString())],
  'a Set': [(probe) => new Set([probe]), (all, _, p) => all.add(p.slice().toString())],
  'an array': [(probe) => [probe], (all, _, p) => all.push(Buffer.from(p.slice())) && all],
  'an object': [(probe) => ({ probe }), (all, i, p) => Object.assign(all, { [`k${i}`]: String(p) })],
  'a Map of rows': [(probe) => new Map([[-1, probe]]), (all, i, p) => all.set(i, { toString: String.bind(0, `${p}`) })],
  'a Map in a new object': [(probe) => new Map([[-1, probe]]), (all, i, p) => ({ all: all.set(i, `${p}`) })],
  'a Map, later': [(probe) => new Map([[-1, probe]]), async (all, i, p) => all.set(await i, `${p}`)],
};

test.each(Object.keys(COLLECTORS))('a read that returns %s is seldom searched once it is large', async (kind) => {
  const [make, add] = COLLECTORS[kind];
  const { probe, count } = makeProbe();
  const [runner, all] = [makeRunner(fixedPool(8)), make(probe)];
  const texts = Array.from({ length: 3000 }, (_, i) => `text ${i}`);
  const collect = (from, to) =>
    Promise.all(texts.slice(from, to).map((text, i) => runner.run(text, { read: (p) => add(all, from + i, p) })));
  await collect(0, 600);
  count.searches = 0;
  await collect(600, 3000);
  expect(count.searches).toBeLessThan(20);
  const stored = all.values ? [...all.values()] : Object.values(all);
  expect(stored.slice(1).map(String).sort()).toEqual(texts.sort());
});

test('a view that is stored in a collection that was returned before keeps its bytes', async () => {
  const [runner, all, row] = [makeRunner(fixedPool(1)), largeMap(), {}];
  all.set('row', row);
  const run = (text, store) => runner.run(text, { read: (payload) => [store?.(payload), all][1] });
  for (let i = 0; i < 5; i++) await run('early');
  await run('alice', (payload) => all.set('old 7', payload.slice()));
  await run('bob', (payload) => Object.assign(row, { bytes: payload.as(Uint8Array), payload }));
  expect(await run('x'.repeat(64))).toBe(all);
  expect([all.get('old 7'), Buffer.from(row.bytes), row.payload].map(String)).toEqual(['alice', 'bob', 'bob']);
});

test('a read that stores views from early on always gets plain copies of their own size', async () => {
  const [runner, all] = [makeRunner(fixedPool(1)), new Map()];
  for (let i = 0; i < 700; i++) await runner.run(`${i}`, { read: (p) => all.set(i, i % 50 === 0 ? p : null) });
  const stored = [...all].filter(([, bytes]) => bytes !== null);
  expect(stored.map(([, bytes]) => Buffer.from(bytes.buffer).toString())).toEqual(stored.map(([i]) => `${i}`));
});

test.each(['a fill function', 'a lease'])('a view from %s is found in a large collection', async (kind) => {
  const [runner, all] = [makeRunner(fixedPool(1)), largeMap()];
  for (const text of ['a', 'b', 'c', 'd', 'alice', 'x'.repeat(64)]) {
    let view = null;
    const fill = (payload) => {
      payload.appendSlice(text);
      if (text === 'alice') view = payload.slice();
    };
    const lease = kind === 'a lease' ? await runner.pool.acquire() : null;
    if (lease !== null) fill(lease.payload);
    await runner.run(lease ?? fill, { read: () => all.set(text, view) });
  }
  expect(String(all.get('alice'))).toBe('alice');
});

/** Returns a function that runs a task whose `read` has been taken for a collector. */
async function startCollecting(runner, input) {
  const all = largeMap();
  const run = (given, body, options) => runner.run(given, { ...options, read: (...args) => body(...args) ?? all });
  for (let i = 0; i < 3; i++) await run(input, () => {});
  return run;
}

test('what a collector returns or throws besides its collection is copied as usual', async () => {
  const run = await startCollecting(makeRunner(fixedPool(1)), '');
  const fail = (payload) => {
    throw Object.assign(new Error('no good'), { payload });
  };
  const results = [
    await run('alice', (payload) => payload),
    (await run('alice', (payload) => ({ bytes: payload.slice() }))).bytes,
    (await run('alice', fail).catch((error) => error)).payload,
    (await run('alice', async (payload) => fail(payload)).catch((error) => error)).payload,
  ];
  expect(results.map((bytes) => Buffer.from(bytes.buffer).toString())).toEqual(Array(4).fill('alice'));
  await expect(run('alice', (payload) => payload.slice().buffer)).rejects.toThrow('whole slab');
  expect(await run('alice', (payload) => [isCopy(payload), payload.capacity])).toEqual([true, 64]);
});

test('a collector sees parts and items as any read does', async () => {
  const withParts = await startCollecting(makeRunner(fixedPool(1)), '');
  const parts = { flags: Uint8Array.of(1), weights: Float64Array.of(1.5, 2) };
  expect(await withParts(parts, (p, _, { flags, weights }) => [isCopy(p), { flags, weights }])).toEqual([true, parts]);
  const job = { id: 7, samples: [3] };
  const item = t.struct({ id: t.u32, samples: t.bounded(t.i16, 4) });
  const withItem = await startCollecting(makeRunner(fixedPool(1, { item })), job);
  expect(await withItem(job, (view) => [isCopy(view.samples), view])).toStrictEqual([true, job]);
});

test('another read, and a task that keeps its slot, get the slot itself', async () => {
  const runner = makeRunner(fixedPool(1));
  const run = await startCollecting(runner, '');
  expect(await runner.run('alice', { read: isCopy })).toBe(false);
  const { lease } = await run('alice', (payload) => payload.appendSlice('!'), { keep: true });
  expect(String(lease.payload)).toBe('alice!');
  lease.release();
});

test('a read whose collection has shrunk gets the slot itself again', async () => {
  const run = await startCollecting(makeRunner(fixedPool(1)), '');
  const copies = await Promise.all(Array.from({ length: 1100 }, () => run('', isCopy)));
  expect([copies[0], copies.at(-1)]).toEqual([true, false]);
});

test('a slot that costs more to copy than the collection does to search is not copied', async () => {
  const run = await startCollecting(makeRunner(fixedPool(1, { slotSize: 2 ** 20 })), '');
  expect(await run('', isCopy)).toBe(false);
});
