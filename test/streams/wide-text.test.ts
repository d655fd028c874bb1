import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { fillSlots } from 'slabpool';
import { describe, expect, test } from 'vitest';
import { code, fixedPool, makeAllocator } from '../helpers.js';
import { chunked, chunkSizes, collect, fileOf } from '../stream-helpers.js';

const LINES = { delimiter: 0x0a };
const CSV = { ...LINES, quote: 0x22 };

const utf16 = (text) => Buffer.from(text, 'utf16le');
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (character) => character.codePointAt(0)).buffer);

/** Each has a byte that is a line feed or a quote, or makes one out of its half and a neighbour's. */
const characters = ['a', '\u010a', '\u0a41', '\u0100', '\u0122', '\u2200', '\u0a0a', '\u{1f40a}', '\u{12822}'];
const textOf = (...more) => fc.string({ unit: fc.constantFrom(...characters, ...more), maxLength: 4 });

describe.each([
  ['UTF-16LE', utf16],
  ['UTF-16BE', (text) => utf16(text).swap16()],
  ['UTF-32LE', utf32],
  ['UTF-32BE', (text) => utf32(text).swap32()],
])('%s with a byte-order mark', (_, encode) => {
  const encoded = (text) => encode(text).toString('latin1');

  const line = textOf('"', '\r').map((text) => `${text}\n`);
  const field = fc.oneof(
    textOf().map((text) => `${text}1"`),
    textOf('\n', ',', '""').map((text) => `"${text}"`),
  );
  const row = fc.tuple(field, field).map((fields) => `${fields}\r\n`);

  test.each([
    [LINES, line],
    [CSV, row],
  ])('is cut between its records, with %o', async (options, record) => {
    const pool = fixedPool(1, { slotSize: 128 });
    const property = fc.asyncProperty(
      fc.array(record, { minLength: 1 }),
      chunkSizes,
      fc.integer({ min: 96, max: 128 }),
      async ([first, ...others], sizes, size) => {
        const records = [`\ufeff${first}`, ...others, 'last'].map(encoded);
        const bytes = Buffer.from(records.join(''), 'latin1');
        expect(await collect(pool, chunked(bytes, [1]), { ...options, size })).toEqual(records);
        const starts = records.map((_, count) => records.slice(0, count + 1).join(''));
        for (const source of [chunked(bytes, sizes), await fileOf(bytes)]) {
          const slots = await collect(pool, source, { ...options, size });
          expect(starts).toEqual(expect.arrayContaining(slots.map((_, count) => slots.slice(0, count + 1).join(''))));
          expect(slots.join('')).toBe(starts.at(-1));
        }
      },
    );
    await fc.assert(property, { seed: 16, numRuns: 30 });
  });

  test.each([LINES, CSV])('is split between its characters, with %o', async (options) => {
    const pool = fixedPool(1);
    const text = '\ufeffa,"\u{1f40a}\u{1f40a}\nb\u{12822}"\n\u{1f40a}c\u{1f40a}';
    const starts = [...text].map((_, count, all) => encoded(all.slice(0, count + 1).join('')));
    for (let size = 4; size < 12; size++) {
      for (const sizes of [[1], [3], [100]]) {
        const slots = await collect(pool, chunked(encode(text), sizes), { ...options, size, splitLong: true });
        expect(starts).toEqual(expect.arrayContaining(slots.map((_, count) => slots.slice(0, count + 1).join(''))));
        expect(slots.join('')).toBe(encoded(text));
      }
    }
  });

  test('has its carriage returns named, and can be cut at them', async () => {
    const pool = fixedPool(1);
    const bytes = encode(`\ufeff${'"a"\r'.repeat(20)}`);
    await expect(collect(pool, [bytes], CSV)).rejects.toThrow(/carriage returns/);
    const slots = await collect(pool, chunked(bytes, [1]), { ...CSV, delimiter: 0x0d });
    expect(slots).toEqual([encoded('\ufeff"a"\r'), ...Array(19).fill(encoded('"a"\r'))]);
  });

  test('has an unclosed quote named by its offset in bytes', async () => {
    const offset = encode('\ufeffa\n').length;
    await expect(collect(fixedPool(1), [encode('\ufeffa\n"b\n')], CSV)).rejects.toThrow(`record at byte ${offset}.`);
  });

  test('gets a larger slot for a long record', async () => {
    const text = `\ufeff"${'\u{1f40a}\n'.repeat(30_000)}"\n`;
    expect((await collect(makeAllocator(2 ** 20), [encode(text)], CSV)).join('|') === encoded(text)).toBe(true);
  });
});

test('a file that ends in half a character loses no byte', async () => {
  for (const options of [LINES, { ...LINES, splitLong: true }]) {
    expect(await collect(fixedPool(1), [utf16('\ufeff\na'), 'b'], options)).toEqual(['\xff\xfe\n\0', 'a\0b']);
    expect(await collect(fixedPool(1), [Buffer.of(0xff)], options)).toEqual(['\xff']);
  }
});

test('a slot that is too small for one character is refused', async () => {
  const slots = collect(fixedPool(1), [utf16('\ufeff\u{1f40a}')], { ...LINES, size: 3, splitLong: true });
  await expect(slots).rejects.toEqual(code('STREAM_TOO_LONG'));
});

test('bytes that only look like a mark are cut as bytes', async () => {
  const cut = (text, options) => collect(fixedPool(1), chunked(Buffer.from(text, 'latin1'), [1]), options);
  expect(await cut('\xff\xfea\0b\0', { delimiter: 0 })).toEqual(['\xff\xfea\0', 'b\0']);
  expect(await cut('\xff\n\xff\xfe\nb', LINES)).toEqual(['\xff\n', '\xff\xfe\n', 'b']);
});

test.each([
  ['\n', LINES],
  ['\0', { delimiter: 0, quote: 0x22 }],
  ['\xfe\xff\0\n', LINES],
])('a first record of %j does not wait for more bytes', async (text, options) => {
  const source = new PassThrough();
  source.write(text, 'latin1');
  const slots = fillSlots(fixedPool(1), source, options);
  expect((await slots.next()).value.payload.toString('latin1')).toBe(text);
  await slots.return();
});
