// Each test has a thread of its own, so that V8 compiles its loops afresh.
import { expect, test } from 'vitest';
import { runScript, startThread } from '../helpers.js';

const KINDS = [
  ['u8', 'getUint8', [0, 255], [-1, 256, 0.5]],
  ['i8', 'getInt8', [-128, 127], [-129, 128]],
  ['u16', 'getUint16', [1, 65_535], [-1, 65_536]],
  ['i16', 'getInt16', [-32_768, 32_767], [-32_769, 32_768]],
  ['u24', 'getUint32', [1, 2 ** 24 - 1], [-1, 2 ** 24]],
  ['u32', 'getUint32', [1, 2 ** 32 - 1], [-1, 2 ** 32, Number.NaN]],
  ['i32', 'getInt32', [-(2 ** 31), 2 ** 31 - 1], [2 ** 31, 1.5]],
  ['f32', 'getFloat32', [-0, 0.5], [1e39]],
  ['f64', 'getFloat64', [Number.NaN, 0.1], []],
  ['handle', 'getFloat64', [1, 2 ** 53 - 1], [-1, 0.5]],
];

/** Returns how each call ended, and what the slots then held. */
function exercise({ lib: { createPool, t } }, kind, getter, good, bad) {
  const { size } = t[kind];
  const Item = t.struct({ pad: t.u8, field: t[kind], list: t.bounded(t[kind], 2) });
  const pool = createPool({ item: Item, zero: true });
  const [handle, next] = pool.createMany(new Float64Array(2));
  const item = pool.item(handle);
  const { list } = item;
  const bytes = pool.bytes(handle);
  const data = new DataView(bytes.buffer, bytes.byteOffset);
  const failures = (...calls) =>
    calls.map((call) => {
      try {
        return `gave ${call()}`;
      } catch (error) {
        return error.code ?? error.name;
      }
    });
  const writes = (value) => [
    () => Object.assign(item, { field: value }),
    () => list.set(0, value),
    () => list.append(value),
  ];

  item.field = good[1];
  list.append(good[1]);
  list.set(0, good[0]);
  const badValues = bad.flatMap((value) => failures(...writes(value)));
  const badTypes = ['1', 1n, null, { valueOf: () => 1 }].flatMap((value) => failures(...writes(value)));
  const badIndexes = [1, -1, 0.5, 2 ** 32, Number.NaN].flatMap((i) =>
    failures(
      () => list.get(i),
      () => list.set(i, 1),
    ),
  );
  list.append(good[1]);
  const full = failures(() => list.append(1));
  const read = [item.field, list.get(0), list.get(1)];
  const lengthAt = Math.max(4, 2 * size);
  const stored = [size, lengthAt + Math.max(4, size)].map((at) => data[getter](at, true));
  const badLengths = [3, -1].flatMap((length) => {
    data.setInt32(lengthAt, length, true);
    return failures(() => list.get(0), ...writes(1).slice(1));
  });
  pool.destroy(handle);
  const reused = pool.create();
  const stale = failures(
    () => item.field,
    () => list.get(0),
    ...writes(1),
  );
  const touched = [reused, next].some((other) => pool.bytes(other).some(Boolean));
  return { read, stored, badValues, badTypes, badIndexes, full, badLengths, stale, touched };
}

test.each(KINDS)('fields and lists of %s check every access', async (kind, getter, good, bad) => {
  expect(await startThread().call(exercise, kind, getter, good, bad)).toEqual({
    read: [good[1], ...good],
    stored: good.toReversed(),
    badValues: Array(3 * bad.length).fill(kind === 'handle' ? 'TypeError' : 'RangeError'),
    badTypes: Array(12).fill('TypeError'),
    badIndexes: Array(10).fill('RangeError'),
    full: ['SLAB_OVERFLOW'],
    badLengths: Array(6).fill('SLAB_INVALID_VALUE'),
    stale: Array(5).fill('SLAB_STALE_HANDLE'),
    touched: false,
  });
});

/** Compiles a loop for one slab, and then has it work on a view from `elsewhere` and on the first view again. */
function wander({ lib }, elsewhere) {
  const { ArrayList, BoundedArray, createAllocator, createPool, t } = lib;
  const Item = t.struct({ id: t.u32, list: t.bounded(t.u32, 4), fixed: t.array(t.u32, 1) });
  const pool = createPool({ item: Item, capacity: 1 });
  const [handle, other] = [pool.create(), createPool({ item: Item })];
  const first = pool.item(handle);
  const fill = (item, list, value) => {
    item.id = value;
    list.clear();
    list.append(0);
    list.set(0, item.id + 1);
    return list.get(0);
  };
  for (let i = 0; i < 300_000; i++) fill(first, first.list, i);
  const [item, list = item.list] = {
    growth: () => [pool.item(pool.createMany(new Float64Array(5000)).at(-1))],
    'another pool': () => [other.item(other.create())],
    'a move to another pool': () => [other.item(other.create(), first)],
    'the heap': () => [BoundedArray.init(Item, 1, 1).get(0)],
    'a move to the heap': () => [BoundedArray.init(Item, 1, 1).get(0, first)],
    'an allocator': () => {
      const allocator = createAllocator({ maxBytes: 2 ** 20 });
      return [ArrayList.init(Item, allocator).addOne(), ArrayList.init(t.u32, allocator)];
    },
  }[elsewhere]();
  const home = item === first ? pool.item(handle) : first;
  const got = [fill(item, list, 10), fill(home, home.list, 20)];
  home.fixed.set(0, 30);
  // These two copy out by another way than the accessors'.
  return [got, Item.toObject(item).id, list.toArray(), Item.toObject(home), home.fixed.get(0)];
}

test.each(['growth', 'another pool', 'a move to another pool', 'the heap', 'a move to the heap', 'an allocator'])(
  'a hot loop reaches the right memory after %s',
  async (elsewhere) => {
    const home = { id: 20, list: [21], fixed: [30] };
    expect(await startThread().call(wander, elsewhere)).toEqual([[11, 21], 10, [11], home, 30]);
  },
);

test('an array and a list of one kind in one slab keep their own lengths', async () => {
  const useBoth = ({ lib: { createPool, t } }) => {
    const Item = t.struct({ fixed: t.array(t.u32, 1), list: t.bounded(t.u32, 2) });
    const pool = createPool({ item: Item });
    const item = pool.item(pool.create());
    item.fixed.set(0, 5);
    item.list.append(6);
    return Item.toObject(item);
  };
  expect(await startThread().call(useBoth)).toEqual({ fixed: [5], list: [6] });
});

test('a hot loop notices that another thread has destroyed its item', async () => {
  const spin = async ({ lib: { createPool, t }, threads }) => {
    const pool = createPool({ item: t.struct({ list: t.bounded(t.u32, 1), turns: t.i32 }) });
    const [item, other] = [pool.create(), pool.create()];
    const destroy = `const { workerData: [shared, handles] } = require('node:worker_threads');
      import('slabpool').then(({ attach }) => {
        const pool = attach(shared);
        for (const handle of handles) {
          while (pool.item(handle).turns < 3e7);
          pool.destroy(handle);
        }
      });`;
    new threads.Worker(destroy, { eval: true, workerData: [pool.share(), [item, other]] });
    const [a, b] = [pool.item(item), pool.item(other)];
    const { list } = b;
    const turns = new Int32Array(pool.bytes(other).buffer, pool.bytes(other).byteOffset + 8, 1);
    list.append(1);
    const loops = [
      () => {
        for (;;) a.turns = Math.min(a.turns + 1, 3e7);
      },
      () => {
        for (;;) turns[0] = Math.min(turns[0] + list.get(0), 3e7);
      },
    ];
    return loops.map((loop) => {
      try {
        return loop();
      } catch (error) {
        return error.code;
      }
    });
  };
  expect(await startThread().call(spin)).toEqual(['SLAB_STALE_HANDLE', 'SLAB_STALE_HANDLE']);
});

test('a layout does not keep the memory of a closed pool', async () => {
  const script = async ({ createPool, t }) => {
    const { setTimeout: sleep } = await import('node:timers/promises');
    const Item = t.struct({ id: t.u32, list: t.bounded(t.u32, 1) });
    const use = async () => {
      const pool = createPool({ item: Item });
      const item = pool.item(pool.create());
      item.id = 7;
      item.list.append(item.id);
      const { slabs, control } = pool.share();
      console.log(item.list.get(0));
      await pool.close();
      return [new WeakRef(slabs[0]), new WeakRef(control)];
    };
    const refs = await use();
    for (let i = 0; i < 5; i++) await sleep(10).then(() => globalThis.gc());
    console.log(refs.filter((ref) => ref.deref()).length);
    await use();
  };
  expect(await runScript(script, ['--expose-gc'])).toMatchObject({ status: 0, stdout: '7\n0\n7\n', stderr: '' });
});
