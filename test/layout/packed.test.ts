// The files were written by gzip, Info-ZIP, Pillow and Python's `wave`.
import { readFileSync } from 'node:fs';
import { gunzipSync, gzipSync, inflateRawSync, inflateSync } from 'node:zlib';
import { ArrayList, attach, BoundedArray, Reader, t } from 'slabpool';
import { expect, test } from 'vitest';
import { code, fixedPool, fixture, startThread } from '../helpers.js';

const packed = (fields) => t.struct(fields, { packed: true });
const file = (name) => readFileSync(fixture(`formats/${name}`));
const ascii = (text) => [...Buffer.from(text)];
const Tag = t.array(t.u8, 4);
const NOTE = 'packed structs\n'.repeat(4);

function written(layout, value, method = 'writeStruct') {
  const list = ArrayList.init(t.u8);
  list.writer()[method](layout, value);
  return list.items;
}

/** Reads the next struct, which must be `value`, and checks that writing `value` gives the file's own bytes. */
function walker(bytes, order = '') {
  const reader = Reader.fromBytes(bytes);
  const copy = Reader.fromBytes(bytes);
  return {
    expect(layout, value) {
      const read = reader[`readStruct${order}`](layout);
      expect(read).toMatchObject(value);
      expect(written(layout, read, `writeStruct${order}`)).toEqual(copy.readBytesNoEof(layout.size));
      return read;
    },
    take: (count) => copy.skipBytes(count) ?? reader.readBytesNoEof(count),
    rest: () => reader.readAllAlloc(99).length,
  };
}

const Gzip = packed({ id: t.u16, method: t.enum({ deflate: 8 }), flags: t.u8, time: t.u32, speed: t.u8, system: t.u8 });

test('gzip', () => {
  const gzip = walker(file('note.txt.gz'));
  const time = Date.UTC(2020, 1, 3, 4, 5, 6) / 1000;
  gzip.expect(Gzip, { id: 0x8b1f, method: 'deflate', flags: 8, time, speed: 2, system: 3 });
  expect([String(gzip.take(9)), String(inflateRawSync(gzip.take(20)))]).toEqual(['note.txt\0', NOTE]);
  gzip.expect(packed({ crc: t.u32, size: t.u32 }), { size: NOTE.length });

  const header = written(Gzip, { id: 0x8b1f, method: 'deflate', flags: 0, time, speed: 0, system: 255 });
  expect(String(gunzipSync(Buffer.concat([header, gzipSync(NOTE).subarray(10)])))).toBe(NOTE);
});

test('PNG, which is big-endian', () => {
  const Chunk = packed({ length: t.u32, type: Tag });
  const colour = t.enum({ grey: 0, rgb: 2 });
  const Header = packed({ chunk: Chunk, size: t.array(t.u32, 2), depth: t.u8, colour, methods: t.u24, crc: t.u32 });
  const png = walker(file('strip.png'), 'Big');
  png.expect(packed({ signature: t.u64 }), { signature: 0x89504e470d0a1a0an });
  png.expect(Header, { chunk: { length: 13, type: ascii('IHDR') }, size: [258, 3], depth: 8, colour: 'rgb' });
  const { length } = png.expect(Chunk, { type: ascii('IDAT') });
  expect(inflateSync(png.take(length)).length).toBe(3 * (1 + 258 * 3));
  png.take(4);
  png.expect(packed({ chunk: Chunk, crc: t.u32 }), { chunk: { length: 0, type: ascii('IEND') }, crc: 0xae426082 });
  expect(png.rest()).toBe(0);
});

test('ZIP', () => {
  const { u16, u32 } = t;
  const sizes = { crc: u32, stored: u32, size: u32, nameLength: u16, extraLength: u16 };
  const Entry = packed({ version: u16, flags: u16, method: u16, time: u16, date: u16, ...sizes });
  const entry = { method: 8, date: (40 << 9) | (2 << 5) | 3, stored: 20, size: NOTE.length, nameLength: 8 };
  const Central = packed({ id: Tag, by: u16, entry: Entry, more: t.array(u16, 3), mode: u32, offset: u32 });
  const End = packed({ id: Tag, disks: t.array(u16, 2), counts: t.array(u16, 2), size: u32, at: u32, comment: u16 });
  const zip = walker(file('note.zip'));
  zip.expect(packed({ id: Tag, entry: Entry }), { id: ascii('PK\x03\x04'), entry });
  expect([String(zip.take(8)), String(inflateRawSync(zip.take(20)))]).toEqual(['note.txt', NOTE]);
  zip.expect(Central, { id: ascii('PK\x01\x02'), entry, mode: 0o100644 * 2 ** 16, offset: 0 });
  zip.take(8);
  zip.expect(End, { id: ascii('PK\x05\x06'), counts: [1, 1], size: 54, at: 58, comment: 0 });
  expect(zip.rest()).toBe(0);
});

test('WAV with 24-bit samples, also in place and on another thread', async () => {
  const Format = packed({ kind: t.u16, channels: t.u16, rate: t.u32, byteRate: t.u32, frame: t.u16, bits: t.u16 });
  const Chunk = packed({ id: Tag, size: t.u32 });
  const Wav = packed({ riff: Chunk, wave: Tag, fmt: Chunk, format: Format, data: Chunk, samples: t.array(t.i24, 6) });
  const samples = [0, 1, -1, 2 ** 23 - 1, -(2 ** 23), 0x010203];
  const format = { kind: 1, channels: 1, rate: 48_000, byteRate: 144_000, frame: 3, bits: 24 };
  const bytes = file('tone.wav');
  const value = walker(bytes).expect(Wav, { format, data: { id: ascii('data'), size: 18 }, samples });

  const pool = fixedPool(1, { item: Wav });
  const handle = pool.create();
  await startThread(pool).call(
    ({ pool }, handle, value) => void Object.assign(pool.item(handle), value),
    handle,
    value,
  );
  expect(pool.copy(handle)).toEqual(bytes);
  const view = pool.item(handle);
  expect([view.format.rate, [...view.samples], [...view.samples.slice(4)]]).toEqual([
    48_000,
    samples,
    samples.slice(4),
  ]);
  expect(written(Wav, view)).toEqual(bytes);
});

const Everything = packed({
  a: t.u8,
  b: t.u24,
  c: t.f64,
  d: t.i64,
  e: t.enum({ x: 0x010203 }, t.u24),
  f: t.string(3),
  g: t.array(t.array(t.u16, 2), 1),
  h: t.bool,
  i: t.f32,
});
const everything = { a: 1, b: 0x020304, c: 1, d: -2n, e: 'x', f: 'abc', g: [[0x0506, 0x0708]], h: true, i: 1 };

test.each([
  ['', '01 040302 000000000000f03f feffffffffffffff 030201 03000000616263 06050807 01 0000803f'],
  ['Big', '01 020304 3ff0000000000000 fffffffffffffffe 010203 00000003616263 05060708 01 3f800000'],
])('every kind of field takes only its own bytes in writeStruct%s', (order, hex) => {
  const view = BoundedArray.fromSlice(Everything, 2, [everything, everything]).get(1);
  const bytes = Buffer.from(hex.replaceAll(' ', ''), 'hex');
  for (const input of [everything, view]) expect(written(Everything, input, `writeStruct${order}`)).toEqual(bytes);
  expect(Reader.fromBytes(bytes)[`readStruct${order}`](Everything)).toEqual(everything);
  expect([Everything.size, Everything.alignment]).toEqual([bytes.length, 1]);
});

test('a view at an odd offset writes in place, and spares its neighbours', () => {
  const list = BoundedArray.fromSlice(Everything, 3, Array(3).fill(everything));
  const view = Object.assign(list.get(1), { b: 2 ** 24 - 1, c: 0.1, i: 0.5 });
  view.g.set(0, Uint16Array.of(1, 2));
  view.g.get(0).slice(1).set(0, 65_535);
  expect(() => view.g.get(0).set(0, 65_536)).toThrow(RangeError);
  const changed = { ...everything, b: 2 ** 24 - 1, c: 0.1, i: 0.5, g: [[1, 65_535]] };
  expect([view.b, view.c, list.toArray()]).toEqual([2 ** 24 - 1, 0.1, [everything, changed, everything]]);
  list.discardLast();
  expect(list.addOne().f).toBe('');
});

test('a packed struct is not the same layout as a padded one', () => {
  const fields = { a: t.u8, b: t.u32 };
  const shared = fixedPool(1, { item: t.struct(fields) }).share();
  expect(() => attach(shared, packed(fields))).toThrow(code('LAYOUT_MISMATCH'));
  expect(attach(shared, t.struct(fields, { packed: false })).stats().live).toBe(0);
});

test.each([
  t.bounded(t.u8, 1),
  t.union({ a: t.u16 }),
  t.struct({ a: t.u8, b: t.u32 }),
  t.array(t.struct({ a: t.u16 }), 1),
])('%o is refused by name', (layout) => {
  expect(() => packed({ fine: t.u8, culprit: layout })).toThrow("The field 'culprit' cannot be packed");
});

test.each([
  [{ pack: true }, "no option 'pack'"],
  [{ packed: 1 }, 'true or false'],
  [true, 'options object'],
])('the options %o are refused', (options, message) => {
  expect(() => t.struct({}, options)).toThrow(message);
});
