import { inspect } from 'node:util';
import fc from 'fast-check';
import { ArrayList, BoundedArray, t } from 'slabpool';
import { describe, expect, test } from 'vitest';
import { code, fixedPool, makeAllocator, makePool } from '../helpers.js';

const CAPACITY = 120;

const elements = {
  u8: [t.u8, fc.nat(255)],
  i24: [t.i24, fc.integer({ min: -(2 ** 23), max: 2 ** 23 - 1 })],
  f64: [t.f64, fc.double()],
  u64: [t.u64, fc.bigInt(0n, 2n ** 64n - 1n)],
  bool: [t.bool, fc.boolean()],
  struct: [
    t.struct({ id: t.u16, name: t.string(6), tags: t.bounded(t.u8, 3) }),
    fc.record({ id: fc.nat(999), name: fc.string({ maxLength: 6 }), tags: fc.array(fc.nat(9), { maxLength: 3 }) }),
  ],
};

const homes = {
  'on its own': (element) => BoundedArray.init(element, CAPACITY),
  'as a field': (element) => {
    const pool = makePool({ item: t.struct({ pad: t.u8, list: t.bounded(element, CAPACITY) }), maxCapacity: 1 });
    return pool.item(pool.create()).list;
  },
  'growing on the heap': (element) => ArrayList.init(element),
  'growing in an allocator': (element) => ArrayList.init(element, makeAllocator(2 ** 22)),
};

/** Each gives the call on the list, and the same change as arguments of `Array.prototype.splice`. */
function changesFor(list, model, a, b, items, item) {
  const at = a % (model.length + 1);
  const count = b % (model.length - at + 1);
  const own = model.slice(at, at + count);
  const changes = [
    [() => list.append(item), model.length, 0, [item]],
    [() => list.insert(at, item), at, 0, [item]],
    [() => list.appendSlice(items), model.length, 0, items],
    [() => list.appendNTimes(item, b % 40), model.length, 0, Array(b % 40).fill(item)],
    [() => list.replaceRange(at, count, items), at, count, items],
    [() => list.insertSlice(b % (at + 1), list.slice(at, at + count)), b % (at + 1), 0, own],
    [() => list.replaceRange(0, at, list.slice(at, at + count)), 0, at, own],
    [() => list.appendSlice(list), model.length, 0, [...model]],
  ];
  if (at === model.length) return changes;
  const removing = (call, index) => () => expect(call()).toEqual(model[index]);
  return [
    ...changes,
    [() => list.set(at, item), at, 1, [item]],
    [() => list.insert(0, list.get(at)), 0, 0, [model[at]]],
    [removing(() => list.pop(), model.length - 1), model.length - 1, 1, []],
    [removing(() => list.orderedRemove(at), at), at, 1, []],
    [
      removing(() => list.swapRemove(at), at),
      at,
      model.length - at,
      model.slice(at).with(0, model.at(-1)).slice(0, -1),
    ],
  ];
}

describe.each(Object.entries(homes))('a list %s', (_, make) => {
  test.each(Object.entries(elements))('of %s behaves as an array does', (_, [element, value]) => {
    const step = fc.tuple(fc.nat(), fc.nat(), fc.nat(), fc.array(value), value);
    const property = fc.property(fc.array(step, { minLength: 25, maxLength: 25 }), (steps) => {
      const [list, model] = [make(element), []];
      for (const [pick, ...operands] of steps) {
        const changes = changesFor(list, model, ...operands);
        const [call, start, removed, added] = changes[pick % changes.length];
        const length = model.length - removed + added.length;
        if (length <= CAPACITY) {
          call();
          model.splice(start, removed, ...added);
        } else if (list instanceof BoundedArray) {
          expect(call).toThrow(code('OVERFLOW'));
        }
        expect(list.toArray()).toEqual(model);
      }
    });
    fc.assert(property, { seed: 2, numRuns: 25 });
  });

  test('refuses bad indexes, lengths and items, and changes nothing', () => {
    const list = make(t.u16);
    list.appendSlice([1, 2, 3]);
    for (const bad of [-1, 1.5, Number.NaN, '1', undefined, 1n]) {
      const calls = [
        ...['get', 'orderedRemove', 'swapRemove', 'orderedDiscard', 'swapDiscard', 'resize'].map(
          (name) => () => list[name](bad),
        ),
        ...['ensureUnusedCapacity', 'addManyAsSlice'].map((name) => () => list[name](bad)),
        () => list.set(bad, 1),
        () => list.set(0, bad),
        () => list.append(bad),
        () => list.insert(bad, 1),
        () => list.insertSlice(bad, [1]),
        () => list.insertSlice(0, [9, bad]),
        () => list.replaceRange(0, bad, [9]),
        () => list.appendNTimes(9, bad),
        () => list.appendSlice(bad),
      ];
      for (const call of calls) expect(call, `${call} with ${bad}`).toThrow(/must be|no element/);
    }
    for (const call of [() => list.get(3), () => list.replaceRange(2, 2, []), () => list.slice(0, 4)]) {
      expect(call).toThrow(RangeError);
    }
    const room = list.capacity - 3;
    const overflows = [
      () => list.appendNTimesAssumeCapacity(1, room + 1),
      () => list.appendSliceAssumeCapacity(Array(room + 1).fill(1)),
      () => list.appendSlice({ length: 2 ** 40 }),
      () => list.resize(2 ** 40),
    ];
    for (const call of overflows) expect(call).toThrow(code('OVERFLOW'));
    expect(() => list.insert(4, 1)).toThrow(list instanceof BoundedArray ? code('OVERFLOW') : RangeError);
    expect([...list]).toEqual([1, 2, 3]);
    list.clear();
    expect([list.popOrNull(), list.getLastOrNull()]).toEqual([null, null]);
    expect(() => list.pop()).toThrow(RangeError);
  });
});

describe('BoundedArray', () => {
  test.each([0, 255, 256, 65_536])('holds exactly %i elements, and never touches the next slot', (capacity) => {
    const pool = fixedPool(2, { item: t.bounded(t.u8, capacity), alignment: 4 });
    const [list, neighbour] = [pool.item(pool.create()), pool.item(pool.create())];
    list.appendNTimes(0xff, capacity);
    const overruns = [() => list.append(1), () => list.appendAssumeCapacity(1), () => list.addOneAssumeCapacity()];
    for (const overrun of overruns) expect(overrun).toThrow(code('OVERFLOW'));
    expect([list.length, list.capacity, neighbour.length]).toEqual([capacity, capacity, 0]);
  });

  test('is not silently taken for a typed array, or made with new', () => {
    const list = BoundedArray.fromSlice(t.u8, 4, [1]);
    for (const misuse of [() => list[0], () => (list[0] = 1)]) expect(misuse).toThrow('Use get and set');
    expect(() => new BoundedArray(t.u8, 4)).toThrow('BoundedArray.init');
  });

  test('gives pointers that write in place', () => {
    const list = BoundedArray.init(t.u16, 8, 1, { alignment: 64 });
    list.addOne().value = 5;
    list.addManyAsArray(2).set([6, 7]);
    list.unusedCapacitySlice()[0] = 8;
    list.resize(5);
    expect(list.constSlice()).toEqual(Uint16Array.of(0, 5, 6, 7, 8));
    expect(list.slice().byteOffset % 64).toBe(0);
  });

  test('is copied by clone and fromSlice, and prints readably', () => {
    const list = BoundedArray.fromSlice(t.u8, 4, [1, 2]);
    const clone = list.clone();
    clone.set(0, 9);
    expect([inspect(list), inspect(clone)]).toEqual([
      'BoundedArray<u8>(2/4) [ 1, 2 ]',
      'BoundedArray<u8>(2/4) [ 9, 2 ]',
    ]);
    expect(inspect(BoundedArray.init(t.u8, 1000, 1000))).toMatch(/\.\.\. 900 more items\s+\]$/);
    expect(() => BoundedArray.fromSlice(t.u8, 1, [1, 2])).toThrow(code('OVERFLOW'));
    expect(() => BoundedArray.init(t.u8, 1, 2)).toThrow(code('OVERFLOW'));
    expect(() => BoundedArray.init(t.u8, 1, 0, { alignment: 3 })).toThrow(RangeError);
  });

  test('gives large elements in place, and can drop them without reading them', () => {
    const Big = t.struct({ kind: t.enum(['ok']), body: t.array(t.u8, 800_000) });
    const pool = fixedPool(1, { item: t.bounded(Big, 4) });
    const handle = pool.create();
    const list = pool.item(handle);
    list.addManyAsSlice(4);
    for (let i = 0; i < 4; i++) list.get(i).body.set(0, i);
    expect(list.get(1).body.slice().buffer).toBe(pool.bytes(handle).buffer);
    // A copy of the element would now fail on its tag.
    for (let i = 0; i < 4; i++) pool.bytes(handle)[4 + i * Big.size] = 9;
    expect(() => list.pop()).toThrow(code('INVALID_VALUE'));
    list.swapDiscard(0);
    list.orderedDiscard(1);
    expect([...list].map(({ body }) => body.get(0))).toEqual([3, 2]);
    list.discardLast();
    expect(list.length).toBe(1);
  });
});
