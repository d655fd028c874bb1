import { spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import { ArrayList, BoundedArray, Reader, t, Writer } from 'slabpool';
import { describe, expect, onTestFinished, test } from 'vitest';
import { code, fixedPool, root, tempFolder, trickle } from '../helpers.js';

const NEWLINE = 10;
const Colour = t.enum({ red: 1, blue: 0x10203 }, t.u24);
const Record = t.struct({
  id: t.u16,
  at: t.f64,
  tags: t.bounded(t.i32, 3),
  last: t.union({ no: t.bool, name: t.string(4) }),
});
const endian = fc.constantFrom('little', 'big');

function integer(name) {
  const bits = BigInt(name.slice(1));
  const min = name[0] === 'i' ? -(2n ** (bits - 1n)) : 0n;
  return fc.bigInt(min, min + 2n ** bits - 1n).map((value) => (bits === 64n ? value : Number(value)));
}

const record = fc.record({
  id: integer('u16'),
  at: fc.double(),
  tags: fc.array(integer('i32'), { maxLength: 3 }),
  last: fc.record({ tag: fc.constant('name'), value: fc.string({ maxLength: 4 }) }),
});
const names = [8, 16, 24, 32, 64].flatMap((bits) => [`u${bits}`, `i${bits}`]);

/** `[what, type, value, ...rest]` goes to `write<what>`, and comes back from `read<what>`. */
const entry = fc.oneof(
  ...names.map((name) => fc.tuple(fc.constant('Int'), fc.constant(t[name]), integer(name), endian)),
  fc.tuple(fc.constantFrom('IntNative', 'IntForeign'), fc.constant(t.i32), integer('i32')),
  fc.tuple(fc.constant('Float'), fc.constant(t.f32), fc.float(), endian),
  fc.tuple(fc.constant('Float'), fc.constant(t.f64), fc.double(), endian),
  fc.tuple(fc.constant('Enum'), fc.constant(Colour), fc.constantFrom('red', 'blue'), endian),
  fc.tuple(fc.constantFrom('Struct', 'StructBig'), fc.constant(Record), record),
);

test('what a Writer writes, a Reader reads, in reads of any size', () => {
  const property = fc.property(
    fc.array(entry, { size: 'medium' }),
    fc.integer({ min: 1, max: 20 }),
    (entries, size) => {
      const list = ArrayList.init(t.u8);
      const writer = list.writer();
      for (const [what, ...args] of entries) writer[`write${what}`](...args);
      for (const reader of [Reader.fromBytes(list), trickle(list.items, size)]) {
        for (const [what, type, value, ...rest] of entries) expect(reader[`read${what}`](type, ...rest)).toEqual(value);
        expect(() => reader.readByte()).toThrow(code('END_OF_STREAM'));
      }
    },
  );
  fc.assert(property, { seed: 3, numRuns: 200 });
});

describe('Writer', () => {
  test('puts each byte where the wire wants it', () => {
    const list = BoundedArray.init(t.u8, 64);
    const writer = list.writer();
    writer.writeInt(t.i24, -2, 'big');
    writer.writeFloat(t.f32, 1, 'little');
    writer.writeStructBig(t.struct({ a: t.u8, b: t.array(t.u16, 2) }), { a: 1, b: Uint16Array.of(0x0203, 0x0405) });
    writer.writeByteNTimes(0xaa, 2);
    expect(writer.write('é')).toBe(2);
    expect(list.toString('hex')).toBe('fffffe0000803f010002030405aaaac3a9');
  });

  test('writes nothing when the bytes or the value do not fit', () => {
    const list = BoundedArray.fromSlice(t.u8, 4, 'a');
    const writer = list.writer();
    const overflows = [
      () => writer.writeAll('abcd'),
      () => writer.writeInt(t.u32, 1, 'big'),
      () => writer.writeByteNTimes(0, 2 ** 32),
      () => writer.writeStruct(t.array(t.u8, 4), [1, 2, 3, 4]),
    ];
    for (const call of overflows) expect(call).toThrow(code('OVERFLOW'));
    expect(() => writer.writeInt(t.u8, 256, 'big')).toThrow(RangeError);
    expect(() => writer.writeInt(t.u8, 1, 'BE')).toThrow(/byte order/);
    expect(() => BoundedArray.init(t.u16, 1).writer()).toThrow(/list of t.u8/);
    expect(list.toString()).toBe('a');
  });

  test('goes on after a short write, and refuses a write function that takes nothing', () => {
    const taken = [];
    new Writer((bytes) => taken.push(bytes[0]) && 1).writeAll('abc');
    expect(taken).toEqual([97, 98, 99]);
    expect(() => new Writer(() => 0).writeAll('a')).toThrow(RangeError);
  });
});

describe('Reader', () => {
  test('counts the delimiter in a limit, and loses no byte when it is passed', () => {
    const reader = trickle(Buffer.from('12345\n12345\nrest'), 4);
    expect(reader.readUntilDelimiterAlloc(NEWLINE, 6).toString()).toBe('12345');
    const list = ArrayList.init(t.u8);
    list.appendSlice('old');
    expect(() => reader.readUntilDelimiterArrayList(list, NEWLINE, 5)).toThrow(code('STREAM_TOO_LONG'));
    expect(() => reader.readAllArrayList(list, 2)).toThrow(code('STREAM_TOO_LONG'));
    reader.readAllArrayListAligned(list, 3);
    expect(list.toString()).toBe('12345\nrest');
  });

  test('stands where Zig does when the writer of a record fills up', () => {
    const reader = Reader.fromBytes(Buffer.from('abcdef\n'));
    const list = BoundedArray.init(t.u8, 3);
    expect(() => reader.streamUntilDelimiter(list.writer(), NEWLINE, null)).toThrow(code('OVERFLOW'));
    expect([list.toString(), reader.readAllAlloc(9).toString()]).toEqual(['abc', 'ef\n']);
  });

  test('fills bounded arrays, and stops at the end', () => {
    const reader = trickle(Buffer.from('abcdefg'), 2);
    const list = BoundedArray.fromSlice(t.u8, 4, 'x');
    reader.readIntoBoundedBytes(list);
    expect([String(list), String(reader.readBytesNoEof(1)), String(reader.readBoundedBytes(9))]).toEqual([
      'xabc',
      'd',
      'efg',
    ]);
    expect(() => reader.readNoEof(new Uint8Array(1))).toThrow(code('END_OF_STREAM'));
  });

  test('finds records longer than its buffer, with few calls to the source', () => {
    const lines = [200_000, 0, 65_535, 65_536, 3].map((length) => 'x'.repeat(length));
    const source = Reader.fromBytes(Buffer.from(lines.join('\n')));
    let calls = 0;
    const reader = new Reader((buffer) => ++calls && source.read(buffer));
    const read = Array.from({ length: 6 }, () => reader.readUntilDelimiterOrEofAlloc(NEWLINE, 2 ** 20)?.toString());
    expect(read).toEqual([...lines, undefined]);
    expect(calls).toBeLessThan(10);
  });

  test('allocates nothing for a claimed length, and keeps its bytes when the source throws', () => {
    const before = process.memoryUsage().arrayBuffers;
    expect(() => trickle(Buffer.from('abc'), 1).readBytesNoEof(2 ** 32)).toThrow(code('END_OF_STREAM'));
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(2 ** 20);
    const script = [1, 'fail', 2];
    const reader = new Reader((buffer) => {
      buffer[0] = script[0];
      if (script.shift() === 'fail') throw new Error('later');
      return 1;
    });
    expect(() => reader.readInt(t.u16, 'big')).toThrow('later');
    expect(reader.readInt(t.u16, 'big')).toBe(0x0102);
  });

  test('refuses wrong arguments before it consumes anything', () => {
    const reader = Reader.fromBytes(Buffer.from([9, 9, 9, 7]));
    const calls = [
      () => reader.readInt(t.f32, 'big'),
      () => reader.readInt(t.u8),
      () => reader.readVarInt(t.u16, 'big', 3),
      () => reader.readAtLeast(new Uint8Array(1), 2),
      () => reader.readUntilDelimiterAlloc('\n', 9),
      () => reader.readAllAlloc(),
      () => reader.skipBytes(-1),
      () => new Reader(Buffer.alloc(1)),
      () => new Reader(async () => 1).readByte(),
    ];
    for (const call of calls) expect(call).toThrow(/Expected|must be|takes/);
    expect(() => reader.readEnum(Colour, 'big')).toThrow(code('INVALID_VALUE'));
    expect(reader.readByte()).toBe(7);
  });
});

test('a reader and a writer of a slot see only its length, and throw once it is stale', () => {
  const pool = fixedPool(1);
  const handle = pool.create();
  pool.bytes(handle).fill('leftover');
  const [reader, writer] = [Reader.fromBytes(pool.boundedArray(handle)), pool.boundedArray(handle).writer()];
  expect(reader.readAllAlloc(99).length).toBe(0);
  writer.writeAll('abc');
  expect(reader.isBytes('a')).toBe(true);
  pool.destroy(handle);
  pool.create();
  const uses = [() => reader.readByte(), () => reader.readAllAlloc(9), () => reader.read(Buffer.alloc(1))];
  for (const use of [...uses, () => writer.writeByte(1)]) expect(use).toThrow(code('STALE_HANDLE'));
});

test('files are written and read by descriptor', () => {
  const path = join(tempFolder(), 'file');
  const [output, input] = [openSync(path, 'w'), openSync(path, 'r')];
  onTestFinished(() => [output, input].forEach(closeSync));
  Writer.fromFd(output).writeByteNTimes(7, 200_000);
  const reader = Reader.fromFd(input);
  expect([reader.readByte(), reader.readAll(Buffer.alloc(300_000))]).toEqual([7, 199_999]);
});

test('pipes that are not ready are waited for', async () => {
  // Touching the streams makes both descriptors non-blocking.
  const script = `import { Reader, Writer } from 'slabpool';
    process.stdin, process.stdout, console.error('ready');
    const line = Reader.fromFd(0).readUntilDelimiterAlloc(10, 9);
    Writer.fromFd(1).writeAll(String(line).repeat(1e6));`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', script], { cwd: root });
  child.stderr.once('data', () => setTimeout(() => child.stdin.end('ab\n'), 30));
  expect((await text(child.stdout)) === 'ab'.repeat(1e6)).toBe(true);
});
