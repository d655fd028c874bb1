// Promise 11: no checked change to a slot alters what an unfinished `writeSlot` writes.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { Decoder, Reader, t, writeSlot } from 'slabpool';
import { describe, expect, test } from 'vitest';
import { code, fixedPool, tempFolder } from '../helpers.js';
import { filled, heldFile, http1Exchange, tcpPair } from '../stream-helpers.js';

const WORDS = ['one', 'two', 'six'];

/** Refills one payload with each word, and awaits no write. */
function writeWords(destination) {
  const { payload } = fixedPool(1).lease();
  const writes = WORDS.map((word) => {
    payload.clear();
    payload.appendSlice(word);
    return writeSlot(destination, payload);
  });
  return Promise.all(writes);
}

/** A file that hands its first write to the system at once. */
async function openFile() {
  const file = heldFile();
  await once(file.stream, 'ready');
  return file;
}

const source = () => Reader.fromBytes(Buffer.from('xyz'));

/** Each is given the payload `abcd`, which is cleared first for a refill. */
const CHANGES = {
  set: (list) => list.set(3, 1),
  insert: (list) => list.insert(3, 1),
  insertSlice: (list) => list.insertSlice(0, 'x'),
  replaceRange: (list) => list.replaceRange(1, 1, 'x'),
  orderedRemove: (list) => list.orderedRemove(0),
  swapRemove: (list) => list.swapRemove(0),
  "the pool's write": (_, pool, handle) => pool.write(handle, 'x', 3),
  'set through another view': (_, pool, handle) => pool.boundedArray(handle).set(0, 1),
};
const REFILLS = {
  append: (list) => list.append(1),
  'appendSlice of text': (list) => list.appendSlice('x'),
  'appendSlice of bytes': (list) => list.appendSlice(Buffer.from('x')),
  appendNTimes: (list) => list.appendNTimes(1, 2),
  'resize with a fill': (list) => list.resize(2, 1),
  addOne: (list) => Object.assign(list.addOne(), { value: 1 }),
  addManyAsSlice: (list) => list.addManyAsSlice(2).fill(1),
  unusedCapacitySlice: (list) => list.unusedCapacitySlice().fill(1),
  writeAll: (list) => list.writer().writeAll('x'),
  writeByteNTimes: (list) => list.writer().writeByteNTimes(1, 2),
  readIntoBoundedBytes: (list) => source().readIntoBoundedBytes(list),
  'a Decoder': (list) => new Decoder(list).readAtLeast(source(), 1),
};

describe.each([
  ...Object.entries(CHANGES).map(([name, change]) => [name, change, 4]),
  ...Object.entries(REFILLS).map(([name, change]) => [`clear and ${name}`, change, 0]),
])('%s', (_, change, length) => {
  function start(file) {
    const pool = fixedPool(1);
    const { payload, handle } = filled(pool, 'abcd');
    const written = writeSlot(file.stream, payload);
    payload.resize(length);
    const state = () => [payload.length, pool.copy(handle, 0, 8)];
    return { written, state, run: () => change(payload, pool, handle) };
  }

  test('is refused while the system reads the slot, and works after that', async () => {
    const file = await openFile();
    const { written, state, run } = start(file);
    const before = state();
    expect(run).toThrow(code('BUSY'));
    expect(run).toThrow(/Await the write/);
    expect(state()).toEqual(before);
    file.open();
    await written;
    run();
    expect([file.text(), file.shared]).toEqual(['abcd', [true]]);
    expect(state()).not.toEqual(before);
  });

  test('works while the write is queued, and the old bytes go out', async () => {
    const file = heldFile();
    const { written, state, run } = start(file);
    const before = state();
    run();
    expect(state()).not.toEqual(before);
    file.open();
    await written;
    expect([file.text(), file.shared]).toEqual(['abcd', [false]]);
  });
});

test('reads, changes to other bytes and changes to other slots need no copy', async () => {
  const [pool, file] = [fixedPool(2), await openFile()];
  const { payload, handle } = filled(pool, 'abcd');
  const written = writeSlot(file.stream, payload);
  payload.appendSlice('ef');
  payload.append(0x67);
  payload.set(4, 0x45);
  payload.set(0, payload.get(0));
  payload.orderedDiscard(5);
  pool.write(handle, 'h', 5);
  expect([String(payload), String(payload.slice()), payload.pop()]).toEqual(['abcdEh', 'abcdEh', 0x68]);
  payload.clear();
  payload.resize(3);
  payload.swapDiscard(2);
  filled(pool, 'next').payload.set(0, 1);
  file.open();
  await written;
  expect([file.text(), file.shared]).toEqual(['abcd', [true]]);
});

test('the bytes of a lease that was taken over are protected too', async () => {
  const [file, lease] = [await openFile(), filled(fixedPool(1), 'abcd')];
  const { payload } = lease;
  const written = writeSlot(file.stream, lease);
  expect(() => payload.set(0, 1)).toThrow(code('BUSY'));
  file.open();
  await written;
  expect(file.text()).toBe('abcd');
});

test('in an item, only the changes that reach the list are refused', async () => {
  const Row = t.struct({ id: t.u32, name: t.bounded(t.u8, 8) });
  const Item = t.struct({ count: t.u32, rows: t.bounded(Row, 2) });
  const [file, item] = [await openFile(), fixedPool(1, { item: Item }).lease().payload];
  const rows = ['abcd', 'next'].map((name, id) => ({ id, name }));
  item.rows = rows;
  const row = item.rows.get(0);
  const written = writeSlot(file.stream, row.name);
  for (const change of [
    () => Object.assign(row, { name: 'x' }),
    () => item.rows.set(0, rows[1]),
    () => item.rows.swapDiscard(0),
    () => Item.assign(item, { count: 9, rows: rows.toReversed() }),
  ]) {
    expect(change).toThrow(code('BUSY'));
  }
  expect([item.count === 9, item.rows.length, String(row.name)]).toEqual([false, 2, 'abcd']);
  item.count = 1;
  row.id = 7;
  row.name = '';
  item.rows.set(1, rows[0]);
  file.open();
  await written;
  expect([file.text(), file.shared]).toEqual(['abcd', [true]]);
});

test("a union's other variants cannot change the bytes", async () => {
  const Item = t.union({
    bytes: t.array(t.u8, 8),
    number: t.u32,
    point: t.struct({ x: t.u32 }),
    list: t.bounded(t.u8, 4),
  });
  const [file, item] = [await openFile(), fixedPool(1, { item: Item }).lease().payload];
  item.set('bytes', '\0\0\0\0abcd');
  const written = writeSlot(file.stream, item.value);
  expect(() => item.value.set(0, 1)).toThrow(code('BUSY'));
  expect(() => item.set('number', 1)).toThrow(code('BUSY'));
  item.set('point');
  expect(() => Object.assign(item.value, { x: 1 })).toThrow(code('BUSY'));
  item.set('list');
  expect(() => item.value.resize(1)).toThrow(code('BUSY'));
  file.open();
  await written;
  expect(file.text()).toBe('\0\0\0\0abcd');
});

test('a loop of refills works on a file that is still opening, and later writes are in place again', async () => {
  const file = heldFile().open();
  await writeWords(file.stream);
  await writeSlot(file.stream, filled(fixedPool(1), 'ten').payload);
  expect([file.text(), file.shared.at(-1)]).toEqual(['onetwosixten', true]);
});

test('a loop of refills works on a socket that takes each write at once', async () => {
  const { client, socket } = await tcpPair();
  await writeWords(socket);
  socket.end();
  expect(await text(client)).toBe('onetwosix');
});

test('a loop of refills works on an HTTP response', async () => {
  const { answer, response } = await http1Exchange();
  await writeWords(response);
  response.end();
  expect(await text(await answer)).toBe('onetwosix');
});

test("a socket that is reading the slot refuses a refill until its 'drain'", async () => {
  const [{ client, socket }, size] = [await tcpPair(), 2 ** 24];
  const { payload } = filled(fixedPool(1, { slotSize: size }), Buffer.alloc(size, 1));
  const written = writeSlot(socket, payload);
  expect(() => payload.set(size - 1, 2)).toThrow(code('BUSY'));
  socket.once('drain', () => payload.set(size - 1, 2));
  const received = buffer(client);
  await written;
  socket.end();
  expect([(await received).equals(Buffer.alloc(size, 1)), payload.getLast()]).toEqual([true, 2]);
});

test('a FileHandle refuses a change under its first write, and copies for those behind it', async () => {
  const [pool, path] = [fixedPool(2), join(tempFolder(), 'output')];
  const [file, first, second] = [await open(path, 'w'), filled(pool, 'one').payload, filled(pool, 'two').payload];
  const writes = [writeSlot(file, first), writeSlot(file, second)];
  expect(() => first.set(0, 1)).toThrow(code('BUSY'));
  second.set(0, 1);
  await Promise.all(writes);
  await file.close();
  expect(readFileSync(path, 'utf8')).toBe('onetwo');
});
