import { closeSync, openSync } from 'node:fs';
import { endianness } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { ArrayList, BoundedArray, Decoder, Reader, t, Writer, writeSlot } from 'slabpool';
import { expect, test } from 'vitest';
import { catchWarnings, code, makeAllocator, tempFolder } from '../helpers.js';

const Pair = t.struct({ value: t.u16 });
const [native, foreign] = endianness() === 'LE' ? ['little', 'big'] : ['big', 'little'];
const bytes = Buffer.of(1, 2, 3, 4);
const listOf = (text) => BoundedArray.fromSlice(t.u8, 16, text);

test.each([
  [(list) => list.appendSlice('ff', 'hex'), 'as UTF-8'],
  [(list) => list.appendSlice(bytes, 1), 'no offset'],
  [(list) => list.as(Uint16Array, 0, 1), 'no offset'],
  [(list) => list.writer().write('é', 'latin1'), 'as UTF-8'],
  [(list) => list.writer().writeAll(bytes, 0, 2), 'no offset'],
  [(list) => list.writer().writeIntNative(t.u16, 1, foreign), 'Use writeInt.'],
  [(list) => list.writer().writeIntForeign(t.u16, 1, native), 'Use writeInt.'],
  [(list) => list.writer().writeStruct(Pair, { value: 1 }, 'big'), 'Use writeStructBig.'],
  [(list) => list.writer().writeStructBig(Pair, { value: 1 }, 'little'), 'Use writeStruct.'],
  [(list) => Reader.fromBytes(list, 2), 'no offset'],
  [(list) => Decoder.fromTheirSlice(list, 0, 2), 'no offset'],
  [(list) => Decoder.fromTheirSlice(list).decode(t.u16, 'little'), 'big-endian'],
  [(_, reader) => reader.read(Buffer.alloc(4), 2, 2), 'no offset'],
  [(_, reader) => reader.readAll(Buffer.alloc(4), 0, 2), 'no offset'],
  [(_, reader) => reader.readNoEof(Buffer.alloc(4), 1), 'no offset'],
  [(_, reader) => reader.readIntNative(t.u16, foreign), 'Use readInt.'],
  [(_, reader) => reader.readIntForeign(t.u16, native), 'Use readInt.'],
  [(_, reader) => reader.readStruct(Pair, 'big'), 'Use readStructBig.'],
  [(_, reader) => reader.readStructBig(Pair, 'little'), 'Use readStruct.'],
])('%s is refused, and changes nothing', (call, message) => {
  const [list, reader] = [listOf('abcd'), Reader.fromBytes(bytes)];
  expect(() => call(list, reader)).toThrow(message);
  expect([list.toString(), reader.readByte()]).toEqual(['abcd', 1]);
});

test('an argument that would change nothing is let through', () => {
  const list = listOf('');
  list.writer().writeAll('a', 'latin1');
  list.appendSlice('é', 'utf8');
  ['b', 'c'].forEach(list.appendSlice, list);
  expect(list.toString()).toBe('aébc');
  expect(Reader.fromBytes(bytes).read(Buffer.alloc(3), 0, 3)).toBe(3);
  expect([bytes, bytes].map(Reader.fromBytes).map((reader) => reader.readStruct(Pair, 'little').value)).toEqual([
    513, 513,
  ]);
});

test('toString and constSlice take a range, and resize a value', () => {
  const list = listOf('abcd');
  expect([list.toString('utf8', 1, 3), list.constSlice(2).toString()]).toEqual(['bc', 'cd']);
  list.resize(2, 0x2e);
  list.resize(5, 0x2e);
  expect(() => list.resize(17, 0)).toThrow(code('OVERFLOW'));
  expect(list.toString()).toBe('ab...');
});

test('an argument that is ignored gets one warning', async () => {
  const [warnings, fd] = [catchWarnings(), openSync(join(tempFolder(), 'file'), 'w+')];
  for (let round = 0; round < 2; round++) {
    expect(t.union({ a: t.u8 }, t.u32).size).toBe(2);
    t.array(t.u16, 1, { packed: true });
    t.bounded(t.u16, 1, t.u8);
    t.string(4, 'latin1');
    expect(BoundedArray.fromSlice(t.u16, 2, [1, 2]).toString('utf16le')).toBe('1,2');
    ArrayList.init(t.u8).clone(makeAllocator(64));
    Reader.fromFd(fd, { start: 1 });
    Writer.fromFd(fd, { start: 1 });
    await writeSlot(new PassThrough(), listOf('a'), { end: true });
  }
  closeSync(fd);
  const calls = 't.union t.array t.bounded t.string toString clone Reader.fromFd Writer.fromFd writeSlot'.split(' ');
  expect(warnings).toEqual(calls.map((call) => expect.stringContaining(call)));
});
