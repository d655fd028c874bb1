import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { code, fixedPool } from '../helpers.js';
import { collect, fileOf } from '../stream-helpers.js';

const CSV = { delimiter: 0x0a, quote: 0x22 };

function chunked(bytes, sizes) {
  const chunks = [];
  for (let at = 0; at < bytes.length; at += chunks.at(-1).length) {
    chunks.push(bytes.subarray(at, at + sizes[chunks.length % sizes.length]));
  }
  return chunks;
}

const field = fc
  .tuple(fc.array(fc.constantFrom('a', 'é', '"', ',', '\n', '\r\n'), { maxLength: 5 }), fc.boolean())
  .map(([parts, always]) => [parts.join(''), always])
  .map(([value, always]) => (always || /[",\n]/.test(value) ? `"${value.replaceAll('"', '""')}"` : value));

const table = fc
  .record({
    mark: fc.constantFrom('', '\ufeff'),
    rows: fc.array(fc.tuple(field, field, field), { maxLength: 20, size: 'max' }),
    newline: fc.constantFrom('\n', '\r\n'),
    isEnded: fc.boolean(),
  })
  .map(({ mark, rows, newline, isEnded }) => Buffer.from(mark + rows.join(newline) + (isEnded ? newline : '')));

const chunkSizes = fc.array(fc.integer({ min: 1, max: 100 }), { minLength: 1 });

test('slots parsed one by one give the records that csv-parse reads from the whole', async () => {
  const pool = fixedPool(1, { slotSize: 128 });
  const recordsOf = (bytes) => parse(bytes, { bom: true });
  const property = fc.asyncProperty(
    table,
    chunkSizes,
    fc.integer({ min: 43, max: 128 }),
    async (bytes, sizes, size) => {
      for (const source of [chunked(bytes, sizes), chunked(bytes, [1]), await fileOf(bytes)]) {
        const slots = (await collect(pool, source, { ...CSV, size })).map((slot) => Buffer.from(slot, 'latin1'));
        expect(slots.flatMap(recordsOf)).toEqual(recordsOf(bytes));
        expect(Buffer.concat(slots)).toEqual(bytes);
      }
    },
  );
  await fc.assert(property, { seed: 9, numRuns: 150 });
});

test('with splitLong, a quote stays open from one piece to the next', async () => {
  const cut = (text) => collect(fixedPool(1, { slotSize: 4 }), [text], { ...CSV, splitLong: true });
  expect(await cut('"a\nbc\nde"\nf\n')).toEqual(['"a\nb', 'c\nde', '"\nf\n']);
  await expect(cut('"a\nbc\nde')).rejects.toEqual(code('TRUNCATED'));
});

test.each([
  ['at the end', 'a,b\nc,"d""\n', 'TRUNCATED', /unclosed quote in the record at byte 4/],
  ['that just fills a slot', `a,b\n"${'\n'.repeat(15)}`, 'TRUNCATED', /unclosed quote in the record at byte 4/],
  [
    'long before the end',
    `a\n"b"\n5" nail\n${'c\n'.repeat(9)}`,
    'STREAM_TOO_LONG',
    /unclosed quote in the record at byte 6/,
  ],
])('an unclosed quote %s is named', async (_, text, name, message) => {
  const pool = fixedPool(1, { slotSize: 16 });
  for (const chunks of [[text], [...text]]) {
    const error = await collect(pool, chunks, CSV).catch((failure) => failure);
    expect([error, error.message, pool.stats().live]).toEqual([code(name), expect.stringMatching(message), 0]);
  }
});

test('UTF-16, and lines that end in a carriage return alone, are named', async () => {
  const pool = fixedPool(1);
  const little = Buffer.from('\ufeffa\nb\n', 'utf16le');
  for (const chunks of [[little], chunked(little, [1]), [Buffer.from(little).swap16()]]) {
    await expect(collect(pool, chunks, CSV)).rejects.toThrow(/UTF-16/);
  }
  await expect(collect(pool, ['a,b\r'.repeat(20)], CSV)).rejects.toThrow(/carriage returns/);
});

test('a field of 8 MiB in small chunks is not scanned again for each', async () => {
  // Scanning it again would take 2^37 steps.
  const pool = fixedPool(1, { slotSize: 2 ** 24 });
  const slots = await collect(pool, ['"', ...Array(2 ** 15).fill(Buffer.alloc(256, 'a\n""')), '"\nb'], CSV);
  expect(slots.map(({ length }) => length)).toEqual([2 ** 23 + 3, 1]);
});
