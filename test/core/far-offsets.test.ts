// The slabs here are sparse: only the pages that are written take memory.
import { constants } from 'node:buffer';
import { ArrayList, Decoder, Reader, t } from 'slabpool';
import { expect, test } from 'vitest';
import { makePool } from '../helpers.js';

const SLOT = 2 ** 28;
const NUMBERS = ['u8', 'i8', 'u16', 'i16', 'u24', 'i24', 'u32', 'i32', 'f32', 'f64', 'handle'];
const each = (make) => Object.fromEntries(NUMBERS.map((name) => [name, make(t[name])]));
const Point = t.struct({ x: t.u32 });
const Head = t.struct({
  fields: t.struct(each((layout) => layout)),
  lists: t.struct(each((layout) => t.bounded(layout, 3))),
  arrays: t.struct(each((layout) => t.array(layout, 1))),
  big: t.i64,
  on: t.bool,
  colour: t.enum(['red', 'green']),
  name: t.string(8),
  choice: t.union({ none: t.u8, point: Point }),
  points: t.bounded(Point, 4),
  text: t.bounded(t.u8, 2000),
});
const Item = t.struct({ head: Head, rest: t.array(t.u8, SLOT - Head.size) });

function exercise(head) {
  for (const name of NUMBERS) {
    const list = head.lists[name];
    head.fields[name] = 1;
    head.arrays[name].set(0, head.fields[name] + 1);
    list.clear();
    list.append(head.arrays[name].get(0) + 1);
    list.appendNTimes(4, 2);
    list.set(2, list.get(1) + 1);
  }
  Object.assign(head, { big: -6n, on: true, colour: 'green', name: 'seven', points: [{ x: 1 }, { x: 2 }], text: 'ab' });
  head.choice.set('point');
  head.choice.value.x = 8;
  const { points, text } = head;
  points.addOne().x = 3;
  points.insert(0, points.swapRemove(0));
  text.writer().writeAll('c'.repeat(999));
  text.insertSlice(1, text.slice(0, 2));
  text.orderedDiscard(0);
  new Decoder(text).readAtLeast(Reader.fromBytes(Buffer.from('\n')), text.length + 1);
}

const expected = {
  fields: each(() => 1),
  lists: each(() => [3, 4, 5]),
  arrays: each(() => [2]),
  big: -6n,
  on: true,
  colour: 'green',
  name: 'seven',
  choice: { tag: 'point', value: { x: 8 } },
  points: [{ x: 1 }, { x: 3 }, { x: 2 }],
  text: [...Buffer.from(`abb${'c'.repeat(999)}\n`)],
};

test.for([2, 4, 8, 16])('every accessor reaches a slot at %i GiB, and no other', (gibibytes, context) => {
  const count = (gibibytes * 2 ** 30) / SLOT + 1;
  context.skip(count * SLOT > constants.MAX_LENGTH, 'this Node has no view so long');
  const pool = makePool({ item: Item, maxCapacity: count });
  const handles = [...pool.createMany(new Float64Array(count))].sort((a, b) => pool.indexOf(a) - pool.indexOf(b));
  const far = handles.pop();
  expect(pool.bytes(far).byteOffset).toBe(gibibytes * 2 ** 30);

  // The accessors are compiled for small offsets first, and then for these.
  const view = pool.item(handles[0]);
  for (let i = 0; i < 500; i++) exercise(view.head);
  const nearBytes = () => handles.map((handle) => pool.copy(handle, 0, Head.size));
  const near = Buffer.from(pool.bytes(handles[0]).subarray(0, Head.size));
  for (const handle of handles) pool.bytes(handle).fill(0, 0, Head.size);
  const { head } = pool.item(far, view);
  for (let i = 0; i < 500; i++) exercise(head);

  expect(Head.toObject(head)).toEqual(expected);
  expect(pool.copy(far, 0, Head.size).equals(near)).toBe(true);
  expect(Reader.fromBytes(pool.bytes(far)).readStruct(Head)).toEqual(expected);
  expect(NUMBERS.map((name) => [...head.lists[name].slice()])).toEqual(NUMBERS.map(() => [3, 4, 5]));
  expect([head.big, head.on, head.colour, head.name]).toEqual([-6n, true, 'green', 'seven']);
  expect(Reader.fromBytes(head.text).readUntilDelimiterAlloc(10, 2000).length).toBe(1002);
  expect(ArrayList.fromOwnedSlice(t.u16, head.lists.u16.slice()).get(2)).toBe(5);
  expect(String(Reader.fromBytes(Buffer.from('line\n')).readUntilDelimiter(head.text.slice(), 10))).toBe('line');
  view.rest.set(view.rest.length - 1, 9);
  expect(pool.bytes(far).at(-1)).toBe(9);
  expect(nearBytes().some((bytes) => bytes.some(Boolean))).toBe(false);
});
