import fc from 'fast-check';
import { expect, test } from 'vitest';
import { WaitingBytes } from '../../build/src/values/waiting-bytes.js';

const joined = (...parts) => new Uint8Array(Buffer.concat(parts));
const hex = (bytes) => Buffer.from(bytes).toString('hex');

test('the pieces always join to the bytes that were given', () => {
  const part = fc.uint8Array({ max: 2, maxLength: 300, size: 'max' });
  const property = fc.property(part, fc.array(fc.tuple(part, part, fc.boolean())), (table, ends) => {
    const waiting = new WaitingBytes();
    const given = ends.map(([head, tail, isLong]) => joined(head, ...Array(isLong ? 20 : 1).fill(table), tail));
    const pieces = given.map((bytes) => waiting.piecesOf(bytes.slice()));
    expect(pieces.map((each) => hex(joined(...each)))).toEqual(given.map(hex));
  });
  fc.assert(property, { seed: 3, numRuns: 300 });
});

test('a table between fields of changing length is kept once', () => {
  const table = Buffer.from(Array.from({ length: 20_000 }, (_, row) => row).join());
  const waiting = new WaitingBytes();
  const pieces = Array.from({ length: 50 }, (_, id) =>
    waiting.piecesOf(joined(Buffer.alloc(id, id), table, Buffer.alloc(99 - id, id))),
  );
  const buffers = new Set(pieces.flat().map(({ buffer }) => buffer));
  expect([...buffers].reduce((sum, { byteLength }) => sum + byteLength, 0)).toBeLessThan(table.length + 50 * 100);
});
