import { ArrayList, BoundedArray, OwningList, t } from 'slabpool';
import { describe, expect, test } from 'vitest';
import { code, fixedPool, makeAllocator, startThread } from '../helpers.js';

describe.each([
  ['on the heap', () => undefined],
  ['in an allocator', () => makeAllocator(2 ** 22)],
])('%s', (_, make) => {
  test('growth is geometric', () => {
    const list = ArrayList.init(t.u32, make());
    const capacities = new Set();
    for (let i = 0; i < 100_000; i++) {
      list.append(i);
      capacities.add(list.capacity);
    }
    expect(capacities.size).toBeLessThan(20);
    expect(list.items.every((value, i) => value === i)).toBe(true);
  });

  test('capacity is exact where Zig says so', () => {
    const list = ArrayList.initCapacity(t.u16, 5, make());
    list.addManyAsSliceAssumeCapacity(1).set([2]);
    list.addManyAsArrayAssumeCapacity(1).set([3]);
    list.insertAssumeCapacity(0, 1);
    list.appendUnalignedSliceAssumeCapacity([4, 5]);
    expect(() => list.insertAssumeCapacity(0, 0)).toThrow(code('OVERFLOW'));
    list.ensureTotalCapacityPrecise(7);
    list.appendUnalignedSlice([6]);
    expect([list.capacity, list.allocatedSlice().length, list.getLast()]).toEqual([7, 7, 6]);
    list.expandToCapacity();
    list.shrinkRetainingCapacity(4);
    expect([list.length, list.capacity]).toEqual([4, 7]);
    list.shrinkAndFree(2);
    expect([list.toArray(), list.capacity]).toEqual([[1, 2], 2]);
    expect(() => list.shrinkAndFree(3)).toThrow(RangeError);
    list.ensureTotalCapacity(100);
    list.clearRetainingCapacity();
    expect([list.length, list.capacity >= 100]).toEqual([0, true]);
  });

  test('a view of an element throws once the list has moved', () => {
    const list = ArrayList.init(t.struct({ id: t.u8 }), make());
    const first = list.addOne();
    list.ensureUnusedCapacity(1000);
    expect(() => first.id).toThrow(code('STALE_HANDLE'));
  });

  test('memory passes through clone, moves and owned slices, and is all freed', () => {
    const allocator = make();
    const list = ArrayList.init(t.u16, allocator);
    list.appendSlice([1, 2]);
    const clone = list.clone();
    clone.set(0, 9);
    const slice = list.moveToUnmanaged().toOwnedSliceSentinel(7);
    expect([list.capacity, [...slice]]).toEqual([0, [1, 2]]);
    expect(() => ArrayList.fromOwnedSliceSentinel(t.u16, 8, slice, allocator)).toThrow(RangeError);
    const back = ArrayList.fromOwnedSliceSentinel(t.u16, 7, slice, allocator);
    expect([back.toArray(), back.capacity]).toEqual([[1, 2], 3]);
    const owned = back.toOwnedSlice();
    const again = ArrayList.fromOwnedSlice(t.u16, owned, allocator);
    again.set(0, 5);
    expect(owned[0]).toBe(5);
    again.append(3);
    expect(again.toArray()).toEqual([5, 2, 3]);
    for (const each of [list, clone, back, again, again]) each[Symbol.dispose]();
    expect(allocator?.stats().live ?? 0).toBe(0);
  });
});

test('a shared list goes to another thread and back without a copy', async () => {
  const allocator = makeAllocator(2 ** 16);
  const list = ArrayList.init(t.f64, allocator);
  list.appendSlice([1, 2]);
  const slice = list.toOwnedSlice();
  const work = ({ lib, pool }, slice, handle) => {
    slice[0] = 10;
    const list = lib.ArrayList.fromOwnedHandle(lib.t.f64, handle, pool);
    list.append(3);
    return list.toOwnedHandle();
  };
  const handle = await startThread(allocator).call(work, slice, slice.handle);
  expect([handle, slice[0]]).toEqual([slice.handle, 10]);
  expect(ArrayList.fromOwnedHandle(t.f64, handle, allocator).toArray()).toEqual([10, 2, 3]);
  expect(() => ArrayList.fromOwnedSlice(t.f64, structuredClone(slice), allocator)).toThrow(/fromOwnedHandle/);
  expect(ArrayList.fromOwnedHandle(t.u8, ArrayList.init(t.u8, allocator).toOwnedHandle(), allocator).length).toBe(0);
});

test('out of memory changes nothing, and a reset makes the list stale', async () => {
  const allocator = makeAllocator(256);
  const list = ArrayList.init(t.u8, allocator);
  list.appendNTimes(1, 128);
  for (const call of [() => list.append(2), () => list.insertSlice(0, [2]), () => list.resize(9999)]) {
    expect(call).toThrow(code('OUT_OF_MEMORY'));
  }
  expect(list.items).toEqual(Buffer.alloc(128, 1));
  await allocator.reset();
  expect(() => list.length).toThrow(code('STALE_HANDLE'));
  list.deinit();
  list.append(1);
  expect(allocator.stats().live).toBe(1);
  expect(() => ArrayList.init(t.u8, fixedPool(1))).toThrow(/createAllocator/);
});

describe('an OwningList', () => {
  test('destroys what leaves it, unless that is taken', () => {
    const pool = fixedPool(8);
    const list = new OwningList(pool, BoundedArray.init(t.handle, 6));
    const handles = Array.from({ length: 6 }, () => list.add(() => pool.create()));
    expect(() => list.add(() => pool.create())).toThrow(code('OVERFLOW'));
    list.pop();
    list.swapRemove(0);
    list.orderedRemove(1);
    const taken = list.take(0);
    expect([taken, ...list]).toEqual([handles[4], handles[2], handles[3]]);
    expect(pool.stats().live).toBe(3);
    expect(() => list.append(handles[0])).toThrow(code('STALE_HANDLE'));
    list.clear();
    expect([pool.stats().live, pool.isLive(taken)]).toEqual([1, true]);
  });

  test.each([false, true])('frees its items and its own memory when disposed, after a reset: %s', async (reset) => {
    const allocator = makeAllocator(4096);
    const list = new OwningList(allocator, ArrayList.init(t.handle, allocator));
    list.append(allocator.create(100));
    if (reset) await allocator.reset();
    list[Symbol.dispose]();
    list[Symbol.dispose]();
    expect(allocator.stats().live).toBe(0);
  });
});
