import { deepStrictEqual } from 'node:assert';
import { Readable } from 'node:stream';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { t } from 'slabpool';
import { expect, test } from 'vitest';
import { code, fixedPool, makeAllocator, makeRunner, occupy, runHandler, sharedWords } from '../helpers.js';

/** Resolves to the result of `make` after the next task has overwritten the pool's only slot. */
const PLACES = {
  'a handler': (runner, make) => runHandler(runner, 'alice!!!', make),
  read: (runner, make) => runner.run('alice!!!', { read: (payload) => make(payload, { runInNewContext }) }),
};

async function outlive(place, make) {
  const runner = makeRunner(fixedPool(1));
  const result = await PLACES[place](runner, make).catch((thrown) => ({ thrown }));
  await runner.run('x'.repeat(64));
  return result;
}

const text = (view) => Buffer.from(view.buffer, view.byteOffset, view.byteLength).toString();

for (const place of Object.keys(PLACES)) {
  test(`slices at any depth of what ${place} gives are the caller's own`, async () => {
    const result = await outlive(place, (payload) => {
      const bytes = payload.slice(0, 5);
      const { EventEmitter } = process.getBuiltinModule('node:events');
      const holder = new (class Message extends EventEmitter {
        field = bytes;
      })();
      const cycle = { bytes, list: [[[bytes]]], map: new Map([[bytes, { bytes }]]), set: new Set([bytes]), holder };
      return Object.assign(cycle, { cycle, frozen: Object.freeze({ inner: Object.freeze([bytes]) }) });
    });
    const [[key, entry]] = result.map;
    const found = [result.list[0][0][0], key, entry.bytes, ...result.set, result.holder.field, result.frozen.inner[0]];
    expect(String(result.bytes)).toBe('alice');
    for (const bytes of found) expect(bytes).toBe(result.bytes);
    expect(result.cycle).toBe(result);
  });

  test(`slices in and on the long arrays that ${place} gives are the caller's own`, async () => {
    const [last, named, sparse] = await outlive(place, (payload) => {
      const long = () => Array.from({ length: 2000 }, (_, id) => ({ id }));
      const far = Object.assign([], { [2 ** 31]: payload.slice() });
      return [[...long(), { at: [payload.slice()] }], Object.assign(long(), { rest: payload.slice() }), far];
    });
    expect([last[2000].at[0], named.rest, sparse[2 ** 31]].map(String)).toEqual(Array(3).fill('alice!!!'));
  });

  test(`each kind of view that ${place} gives keeps its type`, async () => {
    const views = await outlive(place, (payload, { runInNewContext }) => {
      const { buffer, byteOffset } = payload.slice();
      const foreign = runInNewContext('(...args) => ({ view: new Uint8Array(...args) })')(buffer, byteOffset, 8);
      const cloned = new Uint8Array(structuredClone(buffer), byteOffset, 8);
      const typed = [new Float64Array(buffer, byteOffset, 1), new DataView(buffer, byteOffset, 8)];
      return [payload, payload.slice(), cloned, ...typed, foreign];
    });
    views.push(views.pop().view);
    const names = ['Buffer', 'Buffer', 'Uint8Array', 'Float64Array', 'DataView', 'Uint8Array'];
    expect(views.map((view) => [view.constructor.name, text(view)])).toEqual(names.map((name) => [name, 'alice!!!']));
    expect(views.map((view) => view.buffer.byteLength)).toEqual(names.map(() => 8));
  });

  test(`slices in what ${place} throws are the caller's own`, async () => {
    const { thrown } = await outlive(place, (payload) => {
      const cause = Object.assign(new Error('inner'), { row: payload.slice(0, 5) });
      throw new AggregateError([{ row: payload.slice(5) }], 'outer', { cause });
    });
    expect([String(thrown.cause.row), String(thrown.errors[0].row)]).toEqual(['alice', '!!!']);
  });

  test(`the slab itself is refused from ${place}, and an empty slice does not lead to it`, async () => {
    const { thrown } = await outlive(place, (payload) => ({ buffer: payload.slice().buffer }));
    expect(thrown).toMatchObject({ name: 'TypeError', message: expect.stringContaining('whole slab') });
    const [empty] = await outlive(place, (payload) => [payload.unusedCapacitySlice().subarray(56)]);
    expect(empty.buffer.byteLength).toBe(0);
  });

  test(`a result of ${place} that is 100,000 deep does not overflow the walk`, async () => {
    const result = await outlive(place, (payload) => {
      let chain = payload.slice();
      for (let depth = 0; depth < 100_000; depth++) chain = [chain];
      return chain;
    });
    // Structured cloning has a limit of its own.
    if (place === 'a handler') expect(result.thrown).toEqual(code('NOT_CLONEABLE'));
    else expect(String(Array.from({ length: 100_000 }).reduce((chain) => chain[0], result))).toBe('alice!!!');
  });
}

test('checked views of an item arrive as plain copies', async () => {
  const item = t.struct({ id: t.u32, at: t.struct({ x: t.f64 }), samples: t.bounded(t.i16, 4) });
  const runner = makeRunner(fixedPool(1, { item }));
  const fill = (job) => Object.assign(job, { id: 7, at: { x: 1.5 }, samples: [3] });
  const parts = (job) => ({ job, rest: [job.at, job.samples] });
  const results = [await runHandler(runner, fill, parts), await runner.run(fill, { read: parts })];
  await runner.run((job) => Object.assign(job, { id: 0, at: { x: 0 } }));
  const wanted = { job: { id: 7, at: { x: 1.5 }, samples: [3] }, rest: [{ x: 1.5 }, [3]] };
  expect(results).toStrictEqual([wanted, wanted]);
});

test("the user's own shared memory stays shared, and so do the other slots of the pool", async () => {
  const pool = makeAllocator(2 ** 20);
  const [mine, other] = [sharedWords(1), pool.create(5)];
  const handler = (_, { data, pool }) => [data.mine, data.mine.buffer, pool.bytes(data.other)];
  const [words, buffer, bytes] = await runHandler(makeRunner(pool), 'hello', handler, { data: { mine, other } });
  mine[0] = 5;
  pool.write(other, 'later');
  expect([words[0], new Int32Array(buffer)[0], bytes.toString('utf8', 0, 5)]).toEqual([5, 5, 'later']);
});

test('what the worker keeps of its result is not changed', async () => {
  const runner = makeRunner(fixedPool(1), { maxThreads: 1 });
  await runHandler(runner, 'a', (payload, { state }) => Object.assign(state, { bytes: payload.slice() }));
  expect(await runHandler(runner, '', (_, { state }) => state.bytes.buffer instanceof SharedArrayBuffer)).toBe(true);
});

test('Buffers stay Buffers, small, large and moved', async () => {
  const runner = makeRunner(fixedPool(1));
  const made = await runHandler(runner, '', () => ({ small: Buffer.from('hi'), large: [Buffer.alloc(2 ** 20, 'a')] }));
  expect([String(made.small), made.large[0].toString('utf8', 2 ** 20 - 2)]).toEqual(['hi', 'aa']);
  expect(made.small.buffer.byteLength).toBe(2);
  const moved = await runHandler(runner, '', (_, { move, state }) => {
    state.bytes = Buffer.alloc(3, 'b');
    return move(state.bytes);
  });
  expect(String(moved)).toBe('bbb');
  expect(await runHandler(runner, '', (_, { state }) => state.bytes.length)).toBe(0);
});

test('any value that structured cloning carries goes there and back unchanged', async () => {
  const runner = makeRunner(fixedPool(1));
  const kinds = { withBigInt: true, withBoxedValues: true, withDate: true, withMap: true, withSet: true };
  const values = fc.anything({ ...kinds, withTypedArray: true, withSparseArray: true, withNullPrototype: true });
  const strings = fc.oneof(fc.string({ unit: 'binary', maxLength: 400, size: 'max' }), fc.constant('\ud800'));
  const roundTrip = async (data) =>
    deepStrictEqual(await runner.run('', { name: 'echo', data }), structuredClone(data));
  await fc.assert(fc.asyncProperty(fc.oneof(values, strings), roundTrip), { seed: 9, numRuns: 1500 });
  for (const data of [null, -0, /a/g, Object.assign([1], { extra: 2 }), JSON.parse('{"__proto__":1}')]) {
    await roundTrip(data);
  }
  const twice = {};
  const [first, second] = await runner.run('', { name: 'echo', data: [twice, twice] });
  expect(first).toBe(second);
});

test.each([
  ['a function', () => ({ deep: [() => {}] })],
  ['a symbol', () => Symbol('mine')],
  ['a large value', () => ['x'.repeat(100_000), new WeakMap()]],
  ['a proxy', () => ({ proxy: new Proxy({}, {}) })],
  ['a thrown function', () => Promise.reject(() => {})],
])('%s that cannot be cloned fails its task alone', async (_, handler) => {
  const runner = makeRunner(fixedPool(2), { maxThreads: 1, concurrentTasksPerWorker: 2 });
  const bystander = await occupy(runner);
  const error = await runHandler(runner, '', handler).catch((thrown) => thrown);
  expect([error, error.message]).toEqual([code('NOT_CLONEABLE'), expect.stringContaining('could not be cloned')]);
  bystander.finish();
  expect(await bystander.outcome).toBe('finished');
});

test('a fill function that returns its bytes and writes none is refused', async () => {
  const runner = makeRunner(fixedPool(1));
  const unread = Readable.from(['hi']);
  const fills = [
    () => Buffer.from('hi'),
    async () => 'hi',
    () => new ArrayBuffer(1),
    () => unread,
    async () => new Response('hi'),
    () => new Response('hi').body,
    () => new Blob(['hi']),
    () => fixedPool(1).lease(),
    () => [Buffer.from('hi')],
    () => ({ points: new Float32Array(1) }),
    async function* () {
      yield 'hi';
    },
    function* (payload) {
      yield payload.appendSlice('hi');
    },
  ];
  for (const fill of fills) {
    await expect(runner.run(fill)).rejects.toMatchObject({ name: 'TypeError', code: 'ERR_INVALID_RETURN_VALUE' });
  }
  expect([unread.destroyed, runner.pool.stats().live]).toEqual([true, 0]);
  const ofItems = makeRunner(fixedPool(1, { item: t.struct({ id: t.u32 }) }));
  await expect(ofItems.run(fills.at(-1))).rejects.toMatchObject({ code: 'ERR_INVALID_RETURN_VALUE' });
});

test('a fill function may return what its last call did', async () => {
  const runner = makeRunner(fixedPool(1));
  const ended = Readable.from([]);
  await ended.toArray();
  const fills = [
    (payload) => payload,
    (payload) => payload.unusedCapacitySlice(),
    (payload) => ({ bytesRead: 0, buffer: payload.unusedCapacitySlice() }),
    () => Promise.all([]),
    () => ended,
  ];
  for (const fill of fills) expect(await runner.run(fill)).toBe(0);
  expect(await runner.run((payload) => payload.addManyAsSlice(2))).toBe(2);
});

const KEY = Symbol('key');
const HOLDERS = {
  'a plain object': () => ({ id: 1 }),
  'a short array': () => [1, 2],
  'a long array': () => new Array(2000).fill(1),
  'an instance': () => new (class Image {})(),
  'a Map': () => new Map([[1, 2]]),
  'a Set': () => new Set([1]),
  'an error': () => new Error('no good'),
};

test.each(Object.keys(HOLDERS))("views under any own key of %s that read gives are the caller's own", async (kind) => {
  const runner = makeRunner(fixedPool(1));
  for (const key of [KEY, 'bytes']) {
    for (const flags of [{}, { writable: true }, { enumerable: true, configurable: true }]) {
      const holder = Object.defineProperty(HOLDERS[kind](), 'other', { value: 7, writable: true });
      const read = (payload) => ({ in: [Object.defineProperty(holder, key, { ...flags, value: payload.slice() })] });
      const [result] = (await runner.run('alice', { read })).in;
      await runner.run('x'.repeat(64));
      const { value, enumerable } = Object.getOwnPropertyDescriptor(result, key);
      expect([text(value), enumerable, result.other]).toEqual(['alice', flags.enumerable === true, 7]);
      expect([result.constructor, result.length, result.size]).toEqual([
        holder.constructor,
        holder.length,
        holder.size,
      ]);
      expect(result === holder).toBe(Object.keys(flags).length > 0);
    }
  }
});

test('a holder is copied for a fixed hidden key only if the value under it is replaced', async () => {
  const [runner, made] = [makeRunner(fixedPool(1)), []];
  const read = (payload) => {
    const inners = [{ bytes: payload.slice() }, Object.freeze({ bytes: payload.slice() })];
    made.push(...inners.map((value) => Object.defineProperty({ own: payload.slice() }, KEY, { value })));
    return [...made];
  };
  const results = await runner.run('alice', { read });
  await runner.run('x'.repeat(64));
  expect(results.map((result, i) => [result === made[i], text(result.own), text(result[KEY].bytes)])).toEqual([
    [true, 'alice', 'alice'],
    [false, 'alice', 'alice'],
  ]);
});

test('the search under hidden keys calls no getter, and leaves a pool alone', async () => {
  const [runner, calls] = [makeRunner(fixedPool(1)), []];
  const value = Object.defineProperty({ [KEY]: runner.pool, runner }, 'lazy', { get: () => calls.push('lazy') });
  expect((await runner.run('alice', { read: () => value })) === value).toBe(true);
  expect([calls, await runner.run('bob', { name: 'shout', read: (payload) => String(payload) })]).toEqual([[], 'BOB']);
});
