import { inspect } from 'node:util';
import { runInNewContext } from 'node:vm';
import { ArrayList, BoundedArray, Decoder, Reader, t } from 'slabpool';
import { describe, expect, test } from 'vitest';
import { fixedPool, runScript } from '../helpers.js';

function twoItems(item) {
  const pool = fixedPool(2, { item });
  const handles = [pool.create(), pool.create()];
  return { pool, handles, views: handles.map((handle) => pool.item(handle)) };
}

describe.each([
  ['a struct', t.struct({ id: t.u32, list: t.bounded(t.u8, 1) }), (n) => ({ id: n, list: [n] })],
  ['a union', t.union({ id: t.u32 }), (n) => ({ tag: 'id', value: n })],
  ['an array', t.array(t.u32, 1), (n) => [n]],
  ['a list', t.bounded(t.u32, 1), (n) => [n]],
])('the view of %s', (_, layout, valueFor) => {
  test('shows no internals', () => {
    const [view] = twoItems(layout).views;
    layout.assign(view, valueFor(1));
    expect([Object.keys(view), Reflect.ownKeys({ ...view }), structuredClone(view)]).toEqual([[], [], {}]);
    expect(JSON.stringify(view)).toBe(JSON.stringify(valueFor(1)));
  });

  test('is not pointed elsewhere by Object.assign', () => {
    const { pool, handles, views } = twoItems(layout);
    layout.assign(views[1], valueFor(2));
    layout.assign(Object.assign(views[0], views[1]), valueFor(1));
    expect(handles.map((handle) => layout.toObject(pool.item(handle)))).toEqual([valueFor(1), valueFor(2)]);
  });
});

test('what keeps a view shows no internals', () => {
  const list = ArrayList.init(t.bool);
  const bytes = BoundedArray.init(t.u8, 1);
  const keepers = [list, list.toOwnedSlice(), bytes.writer(), Reader.fromBytes(bytes), new Decoder(bytes)];
  expect(keepers.flatMap((keeper) => Reflect.ownKeys({ ...keeper }))).toEqual([]);
});

test('a field named toJSON is printed as any other', () => {
  const Odd = t.struct({ toJSON: t.u8, inner: t.struct({ a: t.u8 }) });
  const [view] = twoItems(Odd).views;
  Odd.assign(view, { toJSON: 1, inner: { a: 2 } });
  expect(JSON.stringify(view)).toBe('{"toJSON":1,"inner":{"a":2}}');
});

test("a list's method can be replaced, as a spy does", () => {
  const [list, other] = [BoundedArray.init(t.u8, 2), BoundedArray.init(t.u8, 2)];
  const { append } = list;
  list.append = (item) => append.call(list, item + 1);
  for (const each of [list, other]) each.append(1);
  expect([...list, ...other]).toEqual([2, 1]);
});

describe('logging', () => {
  test.each([{}, { depth: 0 }, { depth: 1 }, { depth: null }, { maxArrayLength: 1 }, { maxArrayLength: null }])(
    'prints a view as its plain copy, with %o',
    (options) => {
      const Row = t.struct({
        name: t.string(4),
        cells: t.bounded(t.u16, 200),
        last: t.union({ at: t.array(t.u8, 1) }),
      });
      const Table = t.struct({ rows: t.array(Row, 2), none: t.bounded(Row, 1) });
      const row = { name: 'é', cells: Array.from({ length: 150 }, (_, i) => i * 9), last: { tag: 'at', value: [1] } };
      const table = { rows: [row, row], none: [] };
      const [view] = twoItems(Table).views;
      Table.assign(view, table);
      expect(inspect(view, options)).toBe(inspect(table, options));
    },
  );

  test('cuts a long string', () => {
    const [view] = twoItems(t.string(100)).views;
    view.value = 'é'.repeat(50);
    expect(inspect(view, { maxStringLength: 3 })).toBe("{ value: 'ééé'... 94 more bytes }");
  });

  test('needs no memory for what it does not print', async () => {
    const script = async ({ createPool, t }) => {
      const { inspect } = await import('node:util');
      const Pixels = t.array(t.u8, 2 ** 24);
      const item = t.struct({ text: t.string(2 ** 26), pixels: Pixels, frames: t.array(t.union({ on: Pixels }), 9) });
      const pool = createPool({ item, maxCapacity: 1 });
      const handle = pool.create();
      const view = pool.item(handle);
      pool.bytes(handle).writeUInt32LE(2 ** 26);
      const printed = [view, view.pixels, view.frames].map((part) => inspect(part, { depth: null }));
      console.log(printed.map((text) => text.match(/\d+ more \w+/g).at(-1)).join());
    };
    const { stdout } = await runScript(script, ['--max-old-space-size=24']);
    expect(stdout).toBe(`${Array(3).fill('16777116 more items')}\n`);
  });
});

describe("a previous holder's bytes", () => {
  const Gappy = t.struct({ a: t.u8, b: t.u24, on: t.bool, name: t.string(6), few: t.bounded(t.u16, 3) });
  const gappy = { a: 1, b: 2, on: true, name: 'x', few: [3] };
  const Either = t.union({ small: t.u8, large: t.array(Gappy, 2) });

  test.each(
    [
      [t.bounded(t.string(8), 2), ['ab']],
      [t.array(t.i24, 2), [1, -1]],
      [t.struct({ list: t.bounded(Gappy, 2) }), { list: [gappy] }],
      [t.array(Either, 1), [{ tag: 'small', value: 1 }]],
      [Either, { tag: 'large', value: [gappy, gappy] }],
      [t.array(t.array(Gappy, 1), 1), [[gappy]]],
    ].flatMap((row) => ['writeStruct', 'writeStructBig'].map((method) => [method, ...row])),
  )('are not in what %s writes for a view of %o', (method, layout, value) => {
    const { pool, handles, views } = twoItems(layout);
    pool.bytes(handles[0]).fill(0xee);
    layout.assign(views[0], value);
    // The second has the views of the first inside a plain value.
    const inputs = [views[0], Array.isArray(value) ? [...views[0]] : views[0], value];
    const written = inputs.map((input) => {
      const list = ArrayList.init(t.u8);
      list.writer()[method](layout, input);
      return list.toString('hex');
    });
    expect(written).toEqual(Array(3).fill(written[2]));
    expect(written[2]).not.toContain('ee');
  });

  test("are not in the buffer behind a slot's copy", () => {
    const pool = fixedPool(1);
    expect(pool.copy(pool.create(), 0, 5).buffer.byteLength).toBe(5);
  });
});

test('typed arrays of another realm are taken as those of this one', () => {
  const [bytes, words] = runInNewContext('[Uint8Array.of(1, 2), Uint16Array.of(3, 4)]');
  expect(Reader.fromBytes(bytes).readInt(t.u16, 'big')).toBe(0x0102);
  expect(Decoder.fromTheirSlice(bytes).cap).toBe(2);
  ArrayList.fromOwnedSlice(t.u16, words).set(0, 5);
  expect([...BoundedArray.fromSlice(t.u16, 2, words)]).toEqual([5, 4]);
  expect(() => ArrayList.fromOwnedSlice(t.i16, words)).toThrow(TypeError);
  const shared = runInNewContext('new Uint8Array(new SharedArrayBuffer(3)).map((_, i) => i + 1)');
  const list = ArrayList.fromOwnedSlice(t.u8, shared);
  list.discardLast();
  list.insertSlice(0, structuredClone(shared).subarray(1, 2));
  expect([...list]).toEqual([2, 1, 2]);
});
