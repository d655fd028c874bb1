import { setTimeout as sleep } from 'node:timers/promises';
import { runInNewContext } from 'node:vm';
import { queueOptionsSymbol } from 'piscina';
import { BoundedArray, t } from 'slabpool';
import { describe, expect, test } from 'vitest';
import {
  code,
  dispatch,
  fixedPool,
  isPending,
  makeAllocator,
  makePool,
  makeRunner,
  occupy,
  runHandler,
  sharedWords,
  until,
} from '../helpers.js';

const SOURCES = [
  ['a pool of one slot', () => fixedPool(1, { slotSize: 128 })],
  ['an allocator', () => makeAllocator(128)],
];

describe.each(SOURCES)('with %s', (_, makeSource) => {
  test('any buffer goes in as its bytes, and as reads them in place', async () => {
    const runner = makeRunner(makeSource());
    const floats = Float32Array.of(0, 1.5, -2, 0).subarray(1, 3);
    const own = floats.slice().buffer;
    const shared = new Float32Array(new SharedArrayBuffer(8)).fill(1.5, 0, 1).fill(-2, 1).buffer;
    const double = (payload) => payload.as(Float32Array).set(payload.as(Float32Array).map((value) => 2 * value));
    const read = (payload) => [...payload.as(Float32Array)];
    for (const input of [floats, own, shared, new DataView(own), new Uint8ClampedArray(own)]) {
      expect(await runHandler(runner, input, double, { read })).toEqual([3, -4]);
    }
  });

  test('parts arrive with their keys and types, in place, and stay with a kept slot', async () => {
    const runner = makeRunner(makeSource());
    const mask = runInNewContext('Uint8Array.of(1, 0, 1)');
    const input = {
      mask,
      a: Float64Array.of(1, 2, 3),
      none: new Int16Array(0),
      ids: BigInt64Array.of(7n),
      text: Buffer.from('hi'),
    };
    const scale = (_, { parts }) => {
      for (const [i, bit] of parts.mask.entries()) parts.a[i] *= 10 * bit;
      return Object.entries(parts).map(([key, array]) => `${key} ${array.constructor.name} ${array}`);
    };
    const { lease, value } = await runHandler(runner, input, scale, { keep: true });
    const described = [
      'mask Uint8Array 1,0,1',
      'a Float64Array 10,0,30',
      'none Int16Array ',
      'ids BigInt64Array 7',
      'text Buffer hi',
    ];
    expect(value).toEqual(described);
    const read = (_payload, _value, { a }) => a;
    expect(await runHandler(runner, lease, scale, { read, data: new Map() })).toEqual(Float64Array.of(100, 0, 300));
    expect([runner.pool.stats().live, input.a[0]]).toEqual([0, 1]);
  });

  test('keep passes one slot through two runners with no copy', async () => {
    const pool = makeSource();
    const [first, second] = [makeRunner(pool), makeRunner(pool)];
    const twoStages = async (text) => {
      const { lease, value } = await first.run(text, { name: 'shout', data: '!', keep: true, size: 128 });
      const next = await second.run(lease, { name: 'shout', data: '?', keep: true, read: String });
      expect(next.lease.handle).toBe(lease.handle);
      next.lease.release();
      return [value, next.value];
    };
    expect(await Promise.all(['a', 'bc'].map(twoStages))).toEqual([
      [1, 'A!?'],
      [2, 'BC!?'],
    ]);
    await expect(first.run('', { name: 'fail', keep: true })).rejects.toThrow('no good');
    await expect(first.run(null, { keep: true })).rejects.toThrow('no slot to keep');
    expect(pool.stats().live).toBe(0);
    await pool.reset();
  });

  test('a task of null takes no slot', async () => {
    const pool = makeSource();
    const runner = makeRunner(pool);
    const table = pool.create(128);
    pool.write(table, 'table');
    const lookUp = (payload, { data, pool }) => [payload.length, pool.bytes(data.table)[data.at]];
    const results = [0, 1].map((at) => runHandler(runner, null, lookUp, { data: { table, at } }));
    expect(await Promise.all(results)).toEqual([
      [0, 116],
      [0, 97],
    ]);
    expect([await runner.run(null), await runner.run(null, { read: (payload) => payload.capacity })]).toEqual([0, 0]);
    expect((await runHandler(runner, null, () => ['x'.repeat(50_000)]))[0]).toHaveLength(50_000);
    await expect(runner.run(null, { name: 'unwrappedAndQuiet' })).rejects.toThrow('slotTask');
  });

  test('timeout counts from the start of the handler, and frees the slot', async () => {
    const pool = makeSource();
    const runner = makeRunner(pool, { maxThreads: 1 });
    const running = await occupy(runner);
    const queued = runner.run(null, { timeout: 200 });
    await sleep(300);
    running.finish();
    expect(await queued).toBe(0);
    const spin = () => {
      for (;;);
    };
    for (const handler of [spin, () => new Promise(() => {})]) {
      await expect(runHandler(runner, 'x', handler, { timeout: 20 })).rejects.toEqual(code('TIMEOUT'));
    }
    const abort = new AbortController();
    const aborted = await occupy(runner, { timeout: 50_000, signal: abort.signal });
    abort.abort('mine');
    expect(await aborted.outcome).toMatchObject({ name: 'AbortError', cause: 'mine' });
    await until(() => pool.stats().live === 0);
  });

  test('a result that outgrows its slot names size', async () => {
    await expect(makeRunner(makeSource()).run('x', { name: 'overflow' })).rejects.toThrow(
      /slot has \d+ bytes: .* size\./,
    );
  });
});

test('parts and as are aligned, or refused, in a pool that is not', async () => {
  const pool = fixedPool(2, { slotSize: 31, alignment: 1 });
  const runner = makeRunner(pool);
  const odd = [pool.lease(), pool.lease()].find(({ handle }) => pool.indexOf(handle) === 1);
  odd.payload.resize(8);
  expect(() => odd.payload.as(Float64Array)).toThrow('alignment of 8');
  odd.release();
  expect(await runHandler(runner, { a: Float64Array.of(1.5) }, (_, { parts }) => parts.a[0])).toBe(1.5);
  expect(() => BoundedArray.init(t.u8, 8, 6).as(Float32Array)).toThrow('6 bytes are no whole number');
  expect(() => BoundedArray.init(t.u16, 8).as(Uint8Array)).toThrow('list of t.u8');
  expect(() => odd.payload.as(Array)).toThrow(TypeError);
});

test('an item pool takes a plain value, which is checked before it waits', async () => {
  const pool = fixedPool(1, { item: t.struct({ id: t.u32, samples: t.bounded(t.f32, 4) }) });
  const runner = makeRunner(pool);
  const held = pool.lease();
  await expect(runner.run({ id: -1, samples: [] })).rejects.toThrow(/id.*a value of its layout/);
  const task = runner.run({ id: 4, samples: [1] }, { name: 'doubleUntyped', keep: true });
  held.release();
  expect((await task).lease.payload.samples.toArray()).toEqual([1, 8]);
});

test.each([
  [7, 'pool.claim'],
  [[1, 2], 'as data'],
  [{ pixels: new Uint8Array(1), width: 1 }, "'width' is 1. Pass other values as data"],
  [Promise.resolve(''), 'Await it'],
  [BoundedArray.init(t.u8, 1), 'slice()'],
  [undefined, 'pass null'],
])('the error for the input %o says what to pass', async (input, advice) => {
  await expect(makeRunner(makePool(), { minThreads: 0 }).run(input)).rejects.toThrow(advice);
});

test('an input that is detached while it waits is refused', async () => {
  const pool = fixedPool(1);
  const [held, input] = [pool.lease(), new Uint8Array(4)];
  const task = makeRunner(pool).run(input);
  structuredClone(input, { transfer: [input.buffer] });
  held.release();
  await expect(task).rejects.toThrow('detached');
});

test.each([0, 2, 8])('maxWaiting %i bounds the tasks that wait for a slot or a worker', async (maxWaiting) => {
  const runner = makeRunner(fixedPool(4), { maxThreads: 1, maxWaiting });
  const running = await occupy(runner);
  const outcomes = Promise.allSettled(Array.from({ length: 500 }, () => runner.run('')));
  expect(runner.stats()).toEqual({ waiting: maxWaiting, running: 1, completed: 0, failed: 500 - maxWaiting });
  running.finish();
  expect((await outcomes).slice(maxWaiting).map(({ reason }) => reason)).toEqual(
    Array(500 - maxWaiting).fill(code('QUEUE_FULL')),
  );
  await running.outcome;
  expect(runner.stats()).toEqual({ waiting: 0, running: 0, completed: 1 + maxWaiting, failed: 500 - maxWaiting });
  const leases = Array.from({ length: 4 }, () => runner.pool.lease());
  const noSlot = runner.run('').catch((error) => error.code);
  for (const lease of leases) lease.release();
  expect(await noSlot).toBe(maxWaiting === 0 ? 'SLAB_QUEUE_FULL' : 0);
});

test("queueOptions order piscina's queue, and the shared dispatch refuses them", async () => {
  if (dispatch === 'shared') {
    const runner = makeRunner(makePool());
    await expect(runner.run('', { queueOptions: {} })).rejects.toThrow(/^queueOptions /);
    return expect(runner.pool.stats().live).toBe(0);
  }
  const queued = [];
  const taskQueue = {
    get size() {
      return queued.length;
    },
    push: (task) => queued.push(task),
    remove: (task) => queued.splice(queued.indexOf(task), 1),
    shift: () => queued.sort((a, b) => b[queueOptionsSymbol].priority - a[queueOptionsSymbol].priority).shift(),
  };
  const runner = makeRunner(makePool(), { maxThreads: 1, taskQueue });
  const running = await occupy(runner);
  const data = sharedWords(1);
  const place = (_, { data }) => Atomics.add(data, 0, 1);
  const places = [1, 3, 2].map((priority) => runHandler(runner, '', place, { data, queueOptions: { priority } }));
  running.finish();
  expect(await Promise.all(places)).toEqual([2, 0, 1]);
});

test('with no pool it makes an allocator, and closes it', async () => {
  const runner = makeRunner(undefined);
  expect([await runner.run(Buffer.alloc(2 ** 22)), runner.pool.stats().maxBytes]).toEqual([2 ** 22, 2 ** 28]);
  const running = await occupy(runner, { read: (payload) => payload.length });
  const closed = runner.close();
  expect(await isPending(closed)).toBe(true);
  running.finish();
  await closed;
  expect(await running.outcome).toBe('finished');
  expect(() => runner.pool.stats()).toThrow(code('CLOSED'));
});

test('tasks calls each export by its name', async () => {
  const tasks = await (async () => makeRunner(makePool()).tasks())();
  expect([await tasks.default('abc'), await tasks.shout('a', { data: '!', read: String })]).toEqual([3, 'A!']);
  await expect(tasks.missing('')).rejects.toThrow('No handler');
});
