import { attach, attachAllocator, createAllocator, createPool, t } from 'slabpool';
import { expect, test } from 'vitest';
import { code, fixedPool, makeAllocator, makePool } from '../helpers.js';

test.each([
  [undefined, TypeError, /options object/],
  [{}, TypeError, /exactly one/],
  [{ slotSize: 8, item: t.u8 }, TypeError, /exactly one/],
  [{ slotsize: 8 }, TypeError, /no option 'slotsize'/],
  [{ slotSize: '8' }, TypeError, /slotSize/],
  [{ slotSize: 0 }, RangeError, /slotSize/],
  [{ slotSize: 1.5 }, RangeError, /slotSize/],
  [{ slotSize: 2 ** 31 }, RangeError, /slotSize/],
  [{ item: {} }, TypeError, /item must be a layout/],
  [{ item: t.struct({}) }, RangeError, /size/],
  [{ slotSize: 8, capacity: -1 }, RangeError, /capacity/],
  [{ slotSize: 8, capacity: Number.NaN }, RangeError, /capacity/],
  [{ slotSize: 8, capacity: 5, maxCapacity: 4 }, RangeError, /more than maxCapacity/],
  [{ slotSize: 8, maxCapacity: 2 ** 25 + 1 }, RangeError, /33554432/],
  [{ slotSize: 2 ** 30, maxCapacity: 2 ** 25 }, RangeError, /this version of Node/],
  [{ slotSize: 8, alignment: 24 }, RangeError, /power of two/],
  [{ slotSize: 8, growable: 'no' }, TypeError, /growable/],
  [{ slotSize: 8, zero: 1 }, TypeError, /zero/],
])('createPool(%o) is refused', (options, type, message) => {
  expect(() => createPool(options)).toThrow(type);
  expect(() => createPool(options)).toThrow(message);
});

test.each([{}, { maxBytes: 63 }, { maxBytes: 2 ** 37 }])('createAllocator(%o) is refused', (options) => {
  expect(() => createAllocator(options)).toThrow(/maxBytes/);
});

const HANDLE_CALLS = ['destroy', 'claim', 'bytes', 'copy', 'indexOf', 'boundedArray'];

test('a value that is no handle is a TypeError, and leaves the pool intact', () => {
  const pool = fixedPool(2);
  const handle = pool.create();
  const values = [undefined, null, 0, 1, -handle, 2 ** 50 + 0.5, Number.NaN, Infinity, 2 ** 60, String(handle)];
  for (const value of [...values, BigInt(handle), [handle], { valueOf: () => handle }, Symbol('x')]) {
    for (const name of HANDLE_CALLS) expect(() => pool[name](value)).toThrow(TypeError);
    expect(pool.isLive(value)).toBe(false);
  }
  expect(() => pool.destroy(pool.lease())).toThrow('Pass its `handle`');
  pool.check();
  expect(pool.isLive(handle)).toBe(true);
});

test('a stale, forged or foreign handle is SLAB_STALE_HANDLE, and leaves the next holder alone', () => {
  const pool = fixedPool(2, { maxCapacity: 2 });
  const stale = pool.create();
  pool.destroy(stale);
  const live = pool.create();
  for (const handle of [stale, live + 1, live + 2, live + 2 ** 25, makePool().create()]) {
    for (const name of HANDLE_CALLS) expect(() => pool[name](handle)).toThrow(code('STALE_HANDLE'));
    expect(() => pool.write(handle, 'x')).toThrow(code('STALE_HANDLE'));
  }
  pool.check();
  expect(pool.stats().live).toBe(1);
});

test('destroyMany with a stale or repeated handle destroys nothing', () => {
  const pool = makePool();
  const [a, b, stale] = pool.createMany(new Float64Array(3));
  pool.destroy(stale);
  expect(() => pool.destroyMany([a, b, stale])).toThrow(code('STALE_HANDLE'));
  expect(() => pool.destroyMany(Float64Array.of(a, b, a))).toThrow(/twice/);
  expect(() => pool.destroyMany([a, 'b'])).toThrow(TypeError);
  expect(() => pool.destroyMany(a)).toThrow(TypeError);
  expect(() => pool.createMany([0, 0])).toThrow(TypeError);
  pool.destroyMany(new Set([a, b]));
  expect(pool.stats().live).toBe(0);
});

test('a write that does not fit writes nothing', () => {
  const pool = fixedPool(2, { slotSize: 8 });
  const handle = pool.create();
  expect(() => pool.write(handle, Buffer.alloc(9, 1))).toThrow(code('OVERFLOW'));
  expect(() => pool.write(handle, Buffer.alloc(8, 1), 1)).toThrow(code('OVERFLOW'));
  expect(() => pool.write(handle, Buffer.alloc(1, 1), -1)).toThrow(RangeError);
  expect(() => pool.write(handle, [1])).toThrow(TypeError);
  expect(() => pool.copy(handle, 0, 9)).toThrow(RangeError);
  expect(() => pool.copy(handle, 5, 4)).toThrow(RangeError);
  expect(Buffer.from(pool.bytes(handle).buffer)).toEqual(Buffer.alloc(16));
});

test('a wrong argument to attach says what to pass', () => {
  const pool = makePool();
  const shared = pool.share();
  for (const value of [undefined, null, 5, {}, new SharedArrayBuffer(64)]) {
    expect(() => attach(value)).toThrow(/value that share\(\) returned/);
  }
  expect(() => attach(pool)).toThrow('Call share() on it first');
  expect(() => attach({ pool: shared })).toThrow("Pass its 'pool' property");
  expect(() => attach(JSON.parse(JSON.stringify(shared)))).toThrow('JSON loses the memory');
  expect(() => attach({ ...shared, slabs: [] })).toThrow(TypeError);
  expect(() => attachAllocator(shared)).toThrow('Use attach.');
  expect(() => attach(makeAllocator(1024).share())).toThrow('Use attachAllocator');
  expect(pool.stats().threads).toBe(1);
});

test('attach refuses memory of another version', () => {
  const shared = makePool().share();
  new Int32Array(shared.control)[0]++;
  expect(() => attach(shared)).toThrow(code('LAYOUT_MISMATCH'));
});

test('wrong options of the waiting forms are refused', async () => {
  const pool = makePool();
  await expect(pool.acquire({ timeout: -1 })).rejects.toThrow(RangeError);
  await expect(pool.acquire({ signal: new AbortController() })).rejects.toThrow(/AbortSignal/);
  await expect(pool.acquire('100')).rejects.toThrow(TypeError);
  expect(() => pool.acquireSync({ timeout: Number.NaN })).toThrow(RangeError);
  for (const mode of ['all', null, { retainWithLimit: -1 }, { timeout: 5 }]) {
    await expect(pool.reset(mode)).rejects.toThrow(/retain/);
  }
  expect(() => pool.watch({})).toThrow(TypeError);
  expect(() => pool.item(pool.create())).toThrow('no item layout');
});

test('check names a broken invariant', () => {
  const pool = fixedPool(1);
  pool.create();
  const words = new Int32Array(pool.share().control);
  // The only word that says "an item of the first generation".
  words[words.lastIndexOf(0xa00)] = 0x800;
  expect(() => pool.check()).toThrow(/slot 0 is lost/);
});
