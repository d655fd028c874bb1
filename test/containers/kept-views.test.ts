import { ArrayList, BoundedArray, Decoder, OwningList, Reader, t } from 'slabpool';
import { describe, expect, test } from 'vitest';
import { code, fixedPool, makeAllocator, startThread } from '../helpers.js';

const STALE = code('STALE_HANDLE');
const bytes = (text) => Reader.fromBytes(Buffer.from(text));

describe.each([
  ['a field', t.struct({ body: t.bounded(t.u8, 16) }), (view) => view.body],
  ['an item', t.bounded(t.u8, 16), (view) => view],
  ['a variant', t.union({ body: t.bounded(t.u8, 16) }), (view) => view.value],
])('what keeps the list of %s', (_, item, listOf) => {
  const filling = (list) => {
    const decoder = new Decoder(list);
    return () => decoder.readAtLeast(bytes('xy'), 4) ?? String(decoder.rest());
  };
  // Each is made over "ab", and gives a function that uses it: then its result, and what the item holds.
  const keepers = [
    [
      'Reader',
      (list, reader = Reader.fromBytes(list)) =>
        () =>
          String(reader.readAllAlloc(99)),
      'ab',
      'ab',
    ],
    [
      'Writer',
      (list, writer = list.writer()) =>
        () =>
          writer.write('xy'),
      2,
      'abxy',
    ],
    ['Decoder', filling, 'abxy', 'abxy'],
    [
      'fromTheirSlice',
      (list, decoder = Decoder.fromTheirSlice(list)) =>
        () =>
          String(decoder.rest()),
      'ab',
      'ab',
    ],
    [
      'iterator',
      (list, iterator = list[Symbol.iterator]()) =>
        () => [...iterator],
      [97, 98],
      'ab',
    ],
  ];

  function moved(keep) {
    const pool = fixedPool(2, { item });
    const [first, second] = [pool.create(), pool.create()];
    listOf(pool.item(first)).appendSlice('ab');
    listOf(pool.item(second)).appendSlice('SECRET');
    const view = pool.item(first);
    const use = keep(listOf(view));
    pool.item(second, view);
    return { pool, first, second, use, textOf: (handle) => String(listOf(pool.item(handle))) };
  }

  test.each(keepers)('%s stays on its item when the view moves', (_, keep, result, after) => {
    const { first, second, use, textOf } = moved(keep);
    expect([use(), textOf(first), textOf(second)]).toEqual([result, after, 'SECRET']);
  });

  test.each(keepers)('%s throws when its own item is gone', (_, keep) => {
    const { pool, first, second, use, textOf } = moved(keep);
    pool.destroy(first);
    const next = pool.create();
    expect(use).toThrow(STALE);
    expect([textOf(next), textOf(second)]).toEqual(['', 'SECRET']);
  });

  test('a read into it ends in its item, if the source moves the view', () => {
    const { pool, first, second, textOf } = moved(() => {});
    const view = pool.item(first);
    const source = bytes('xy');
    new Reader((buffer) => pool.item(second, view) && source.read(buffer)).readIntoBoundedBytes(listOf(view));
    expect([textOf(first), textOf(second)]).toEqual(['abxy', 'SECRET']);
  });
});

test('an OwningList destroys only the items of the list that it was given', () => {
  const [parents, children] = [fixedPool(2, { item: t.struct({ owned: t.bounded(t.handle, 2) }) }), fixedPool(2)];
  const view = parents.item(parents.create());
  const list = new OwningList(children, view.owned);
  const [ours, theirs] = [list.add(children.create), children.create()];
  parents.item(parents.create(), view).owned.append(theirs);
  list[Symbol.dispose]();
  expect([children.isLive(ours), children.isLive(theirs), [...view.owned]]).toEqual([false, true, [theirs]]);
});

describe.each([
  ['on the heap', () => undefined],
  ['in an allocator', () => makeAllocator(4096)],
])('an ArrayList %s', (_, make) => {
  test.each(['toOwnedSlice', 'moveToUnmanaged'])('leaves its Reader with the bytes that %s gave away', (method) => {
    const list = ArrayList.initCapacity(t.u8, 8, make());
    const reader = Reader.fromBytes(list);
    list.appendSlice('abc');
    list[method]();
    list.appendSlice('123456');
    expect(String(reader.readAllAlloc(99))).toBe('abc');
  });

  test('is followed by its iterator as it grows', () => {
    const queue = ArrayList.init(t.u32, make());
    queue.append(0);
    for (const n of queue) if (n < 99) queue.append(n + 1);
    expect(queue.length).toBe(100);
  });
});

describe('a list from a checked slice', () => {
  const Point = t.struct({ x: t.u32 });

  function borrowed() {
    const pool = fixedPool(1, { item: t.bounded(Point, 2) });
    const handle = pool.create();
    pool.item(handle).append({ x: 1 });
    const list = ArrayList.fromOwnedSlice(Point, pool.item(handle).slice());
    return { pool, handle, list, point: list.get(0) };
  }

  test('goes stale with the slot', () => {
    const { pool, handle, list, point } = borrowed();
    pool.destroy(handle);
    const next = pool.item(pool.create());
    next.append({ x: 2 });
    for (const use of [() => list.get(0), () => list.append({ x: 9 }), () => (point.x = 9)]) expect(use).toThrow(STALE);
    expect(next.toArray()).toEqual([{ x: 2 }]);
  });

  test('leaves the slot alive when it grows, and its own views stale', () => {
    const { pool, handle, list, point } = borrowed();
    point.x = 5;
    list.append({ x: 6 });
    expect(() => point.x).toThrow('The list has moved');
    expect(pool.item(handle).toArray()).toEqual([{ x: 5 }]);
    pool.destroy(handle);
    expect(list.toArray()).toEqual([{ x: 5 }, { x: 6 }]);
  });

  test('takes no sentinel from the next field', () => {
    const pool = fixedPool(1, { item: t.struct({ numbers: t.array(t.u24, 2), next: t.u32 }), zero: true });
    const { numbers } = pool.item(pool.create());
    expect(() => ArrayList.fromOwnedSliceSentinel(t.u24, 0, numbers.slice())).toThrow('not followed');
    expect(ArrayList.fromOwnedSliceSentinel(t.u24, 0, numbers.slice(0, 1)).capacity).toBe(2);
  });
});

describe("the view of a union's earlier variant", () => {
  const Inner = t.union({ pair: t.struct({ a: t.u8 }), other: t.u8 });
  const Old = t.struct({ n: t.u32, words: t.bounded(t.u32, 2), text: t.bounded(t.u8, 4), inner: Inner });
  const Choice = t.union({ old: Old, text: t.string(24) });
  const present = { tag: 'text', value: 'x'.repeat(24) };

  function choice() {
    const pool = fixedPool(2, { item: Choice });
    const handle = pool.create();
    return { pool, handle, view: pool.item(handle) };
  }

  test.each([
    ['the same view', ({ view }) => view.set(present.tag, present.value)],
    ['another view', ({ pool, handle }) => Choice.assign(pool.item(handle), present)],
    [
      'another thread',
      ({ pool, handle }) =>
        startThread(pool).call(({ pool }, handle, { value }) => pool.item(handle).set('text', value), handle, present),
    ],
  ])('throws at any depth once %s has switched it', async (_, change) => {
    const made = choice();
    const old = made.view.value;
    const { words, text, inner } = old;
    words.append(1);
    const [pair, writer, reader] = [inner.value, text.writer(), Reader.fromBytes(text)];
    await change(made);
    const uses = [
      () => old.n,
      () => (old.n = 1),
      () => Old.toObject(old),
      () => words.get(0),
      () => words.set(0, 1),
      () => words.append(1),
      () => words.clear(),
      () => inner.set('other', 1),
      () => (pair.a = 1),
      () => writer.writeByte(1),
      () => reader.readByte(),
    ];
    for (const use of uses) expect(use).toThrow('another variant');
    expect(Choice.toObject(made.view)).toEqual(present);
  });

  test('follows a move, and works only where the variant is its own', () => {
    const { pool, handle, view } = choice();
    const old = view.value;
    old.n = 7;
    const other = pool.create();
    Choice.assign(pool.item(other), present);
    pool.item(other, view);
    expect(() => (old.n = 1)).toThrow(STALE);
    pool.item(handle, view);
    expect(old.n).toBe(7);
    pool.destroy(handle);
    expect(() => old.n).toThrow(STALE);
  });

  test('is caught in a view that was made elsewhere and moved there', () => {
    const union = BoundedArray.init(t.union({ olds: t.array(Old, 1), other: t.u8 }), 1, 1).get(0);
    const old = BoundedArray.init(Old, 1, 1).get(0);
    const { words } = old;
    union.value.get(0, old).n = 3;
    words.append(4);
    expect([old.n, words.get(0)]).toEqual([3, 4]);
    union.set('other', 1);
    for (const use of [() => old.n, () => (old.n = 1), () => words.get(0), () => words.set(0, 1)]) {
      expect(use).toThrow(STALE);
    }
  });

  test('is caught when only the high byte of the tag differs', () => {
    const Cell = t.struct({ n: t.u8 });
    const Wide = t.union(Object.fromEntries(Array.from({ length: 258 }, (_, i) => [`v${i}`, Cell])));
    const view = BoundedArray.init(Wide, 1, 1).get(0);
    view.set('v257', { n: 5 });
    const cell = view.value;
    expect(cell.n).toBe(5);
    view.set('v1');
    expect(() => cell.n).toThrow(STALE);
  });
});
