import { inspect } from 'node:util';
import { attach, t } from 'slabpool';
import { describe, expect, test } from 'vitest';
import { code, fixedPool, makePool, runProgram, runScript, startThread } from '../helpers.js';

const Message = t.union({ ping: t.struct({}), count: t.u16, text: t.string(5), list: t.bounded(t.i64, 2) });
const Everything = t.struct({
  id: t.u32,
  colour: t.enum(['red', 'green']),
  point: t.struct({ x: t.f32, on: t.bool }),
  names: t.array(t.string(4), 2),
  messages: t.bounded(Message, 3),
});
const everything = {
  id: 7,
  colour: 'green',
  point: { x: 0.5, on: true },
  names: ['é', 'abcd'],
  messages: [
    { tag: 'text', value: 'hi' },
    { tag: 'list', value: [-1n] },
    { tag: 'ping', value: {} },
  ],
};

function itemOf(layout) {
  const pool = fixedPool(2, { item: layout });
  const handle = pool.create();
  return { pool, handle, view: pool.item(handle) };
}

test.each([
  [t.u8, 1, 1],
  [t.i24, 4, 4],
  [t.handle, 8, 8],
  [t.enum({ a: -1, b: 200 }), 2, 2],
  [t.enum(['a'], t.u32), 4, 4],
  [t.string(5), 12, 4],
  [t.array(t.u16, 3), 6, 2],
  [t.bounded(t.u8, 3), 8, 4],
  [t.bounded(t.f64, 2), 24, 8],
  [t.struct({ a: t.u8, b: t.f64, c: t.u16 }), 24, 8],
  [t.struct({ a: t.u8, b: t.struct({ c: t.u16, d: t.u8 }), e: t.u8 }), 8, 2],
  [t.union({ a: t.u8, b: t.array(t.u32, 2) }), 12, 4],
])('%o has the size and alignment of C', (layout, size, alignment) => {
  expect([layout.size, layout.alignment]).toEqual([size, alignment]);
});

test('fields lie where C puts them', () => {
  const { pool, handle, view } = itemOf(t.struct({ a: t.u8, b: t.u32, c: t.bounded(t.u16, 1) }));
  Object.assign(view, { a: 1, b: 0x05040302, c: [0x0706] });
  expect([...pool.bytes(handle)]).toEqual([1, 0, 0, 0, 2, 3, 4, 5, 1, 0, 0, 0, 6, 7, 0, 0]);
});

test('views convert to and from plain objects, and print as them', () => {
  const { view } = itemOf(Everything);
  Everything.assign(view, everything);
  expect(Everything.toObject(view)).toEqual(everything);
  expect([view.point.x, view.names.get(1), view.messages.get(1).value.get(0)]).toEqual([0.5, 'abcd', -1n]);
  expect(inspect(view, { depth: 9 })).toBe(inspect(everything, { depth: 9 }));
  expect(JSON.stringify(view.point)).toBe('{"x":0.5,"on":true}');
  expect(() => Everything.toObject(view.point)).toThrow(TypeError);
});

test('a worker fills what the main thread reads, with or without the layout', async () => {
  const { pool, handle, view } = itemOf(Everything);
  await startThread(pool).call(
    ({ pool }, handle, value) => void Object.assign(pool.item(handle), value),
    handle,
    everything,
  );
  expect(Everything.toObject(view)).toEqual(everything);
  expect(Everything.toObject(attach(pool.share(), Everything).item(handle))).toEqual(everything);
  expect(() => attach(pool.share(), t.struct({ id: t.u32 }))).toThrow(code('LAYOUT_MISMATCH'));
  expect(() => attach(makePool().share(), Everything)).toThrow(code('LAYOUT_MISMATCH'));
});

describe('a value that does not fit', () => {
  test.each([8, 16, 24, 32, 64].flatMap((bits) => [`u${bits}`, `i${bits}`]))('t.%s is refused at both ends', (name) => {
    const bits = BigInt(name.slice(1));
    const min = name[0] === 'i' ? -(2n ** (bits - 1n)) : 0n;
    const max = min + 2n ** bits - 1n;
    const typed = bits === 64n ? BigInt : Number;
    const { view } = itemOf(t[name]);
    for (const value of [min, max].map(typed)) {
      view.value = value;
      expect(view.value).toBe(value);
    }
    for (const value of [min - 1n, max + 1n].map(typed)) expect(() => (view.value = value)).toThrow(RangeError);
    for (const value of ['1', null, 0.5, Number.NaN, bits === 64n ? 1 : 1n]) {
      expect(() => (view.value = value)).toThrow(/value/);
    }
    expect(view.value).toBe(typed(max));
  });

  test.each([
    [t.f32, 1e39, RangeError],
    [t.f64, '1', TypeError],
    [t.bool, 1, TypeError],
    [t.handle, 1.5, TypeError],
    [t.enum(['a']), 'b', RangeError],
    [t.string(4), '\ud800', RangeError],
    [t.string(4), 'abcé', code('OVERFLOW')],
    [t.array(t.u8, 2), [1], RangeError],
    [t.bounded(t.u8, 2), [1, 2, 3], code('OVERFLOW')],
    [Message, { tag: 'nope', value: 1 }, RangeError],
    [Everything, { ...everything, messages: [{ tag: 'count', value: -1 }] }, RangeError],
    [Everything, { id: 1 }, TypeError],
  ])('%o is refused whole', (layout, value, error) => {
    const { pool, handle, view } = itemOf(t.struct({ field: layout }));
    const before = pool.copy(handle);
    expect(() => (view.field = value)).toThrow(error);
    expect(pool.copy(handle)).toEqual(before);
  });
});

test('a value may be made of views of the item it is written to', () => {
  const Pair = t.struct({ a: t.bounded(t.u8, 4), b: t.bounded(t.u8, 4) });
  const { view } = itemOf(Pair);
  Pair.assign(view, { a: [1], b: [2, 3] });
  Pair.assign(view, { a: view.b, b: view.a.slice() });
  expect(Pair.toObject(view)).toEqual({ a: [2, 3], b: [1] });
});

test('a union switches variants, and starts each one empty', () => {
  const { view } = itemOf(Message);
  expect(view.tag).toBe('ping');
  view.set('text', 'hello');
  view.value = 'bye';
  expect([view.tag, view.value]).toEqual(['text', 'bye']);
  view.set('list');
  view.value.append(5n);
  expect(Message.toObject(view)).toEqual({ tag: 'list', value: [5n] });
});

test('in a reused slot every list and string is empty, however deep', () => {
  const { pool, handle } = itemOf(Everything);
  pool.bytes(handle).fill(0xff);
  pool.destroy(handle);
  const view = pool.item(pool.create());
  expect(Everything.toObject(view)).toMatchObject({ colour: 'red', names: ['', ''], messages: [] });
  expect(view.messages.addOne().tag).toBe('ping');
});

test('a length or a tag that raw writes made impossible is SLAB_INVALID_VALUE', () => {
  const { pool, handle, view } = itemOf(Everything);
  const message = view.messages.addOne();
  pool.bytes(handle).fill(0xff);
  const reads = [() => view.colour, () => view.names.get(0), () => view.messages.length, () => message.value];
  for (const read of [...reads, () => view.messages.addOne()]) expect(read).toThrow(code('INVALID_VALUE'));
  expect(inspect(view)).toBe('<SLAB_INVALID_VALUE>');
});

test('views of a reused slot throw, nested ones too, and write nothing', () => {
  const { pool, handle, view } = itemOf(Everything);
  Everything.assign(view, everything);
  const { point, names, messages } = view;
  const [message, slice] = [messages.get(1), messages.slice()];
  const inner = message.value;
  pool.destroy(handle);
  const next = pool.create();
  const before = pool.copy(next);
  const uses = [
    () => view.id,
    () => (view.id = 1),
    () => (view.colour = 'red'),
    () => view.point,
    () => point.x,
    () => names.set(0, ''),
    () => messages.clear(),
    () => messages.capacity,
    () => message.set('ping'),
    () => slice.get(0),
    () => inner.append(1n),
    () => Everything.assign(view, everything),
  ];
  for (const use of uses) expect(use).toThrow(code('STALE_HANDLE'));
  expect(pool.copy(next)).toEqual(before);
});

test('one view can be moved over many items, with its nested views', () => {
  const pool = makePool({ item: Everything });
  const handles = pool.createMany(new Float64Array(3000));
  const view = pool.item(handles[0]);
  const { point } = view;
  for (const [i, handle] of handles.entries()) pool.item(handle, view).point.x = i;
  expect([pool.item(handles[5], view) === view, view.point === point, point.x]).toEqual([true, true, 5]);
  pool.item(handles[6], view);
  expect(point.x).toBe(6);
  expect(pool.item(handles[2999]).point.x).toBe(2999);
  expect(() => pool.item(handles[0], point)).toThrow(TypeError);
});

test('any field name is safe, with no code generation', async () => {
  const script = ({ createPool, t }) => {
    const names = ['__proto__', 'constructor', 'toJSON', 'toString', 'then', '$block', '', "'); process.exit(9); ('"];
    const Odd = t.struct(Object.fromEntries(names.map((name) => [name, t.u8])));
    const pool = createPool({ item: t.struct({ odd: Odd }) });
    const { odd } = pool.item(pool.create());
    for (const [i, name] of names.entries()) odd[name] = i;
    Odd.assign(odd, Odd.toObject(odd));
    console.log(Object.values(Odd.toObject(odd)).join(), Object.keys(Odd.toObject(odd)).length);
  };
  const result = await runScript(script, ['--disallow-code-generation-from-strings']);
  expect(result).toMatchObject({ status: 0, stdout: '0,1,2,3,4,5,6,7 8\n' });
});

test.each([
  () => t.struct({ a: 'u8' }),
  () => t.struct([t.u8]),
  () => t.struct({ 'slabpool.block': t.u8 }),
  () => t.union({}),
  () => t.enum(['a', 'a']),
  () => t.enum({ a: 256 }, t.u8),
  () => t.enum(['a'], t.u64),
  () => t.array(t.u8, -1),
  () => t.bounded(t.f64, 2 ** 30),
  () => t.array(t.struct({}), 1),
  () => t.string(1.5),
])('a wrong layout is refused: %s', (make) => {
  expect(make).toThrow(/must|needs|takes|repeats/);
});

test('types are inferred from layouts', async () => {
  const { status, stdout } = await runProgram('npx', ['tsc', '-p', 'test/types']);
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
});
