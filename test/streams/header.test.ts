import fc from 'fast-check';
import { fillSlots, t } from 'slabpool';
import { expect, test } from 'vitest';
import { code, fixedPool, makeAllocator, makePool } from '../helpers.js';
import { chunked, chunkSizes, collect, fileOf } from '../stream-helpers.js';

const LINES = { delimiter: 0x0a, header: true };
const CSV = { ...LINES, quote: 0x22 };

test.each([
  [[], []],
  [['id\n'], ['id\n']],
  [['id'], ['id']],
  [
    ['i', 'd\n', '1\n', '2'],
    ['id\n1\n', 'id\n2'],
  ],
  [['id\n1\n2\n3\n4\n'], ['id\n1\n2\n', 'id\n3\n4\n']],
  [
    ['\n', '\r', '\na\n1\n', '2\n'],
    ['\n\r\na\n1\n', '\n\r\na\n2\n'],
  ],
  [['\n', '\n'], ['\n\n']],
])('%j is cut into %j', async (chunks, slots) => {
  expect(await collect(fixedPool(1), chunks, { ...LINES, size: 8 })).toEqual(slots);
});

test('a file is cut in the same way', async () => {
  const file = await fileOf('id\n1\n2\n3\n4\n');
  expect(await collect(fixedPool(1), file, { ...LINES, size: 8 })).toEqual(['id\n1\n2\n', 'id\n3\n4\n']);
});

test('every slot is a whole CSV with its byte-order mark, however the bytes arrive', async () => {
  const pool = fixedPool(1, { slotSize: 128 });
  const headers = fc.constantFrom(
    'a,b\r\n',
    '\r\n\n"a\nb",c\n',
    '"a\n""b",c\n',
    'size 24",\u0a0a\u{12a0a}\n',
    'a "b" c\n',
  );
  const rows = fc.array(fc.constantFrom('1,2\n', '"x\ny",3\n'), { minLength: 1, maxLength: 30 });
  const check = async (header, records, encoding, sizes) => {
    const bytes = Buffer.from(`\ufeff${header}${records.join('')}`, encoding);
    const slots = await collect(pool, chunked(bytes, sizes), CSV);
    const texts = slots.map((slot) => Buffer.from(slot, 'latin1').toString(encoding));
    const bodies = texts.map((text) => text.replace(`\ufeff${header}`, '>'));
    for (const body of bodies) expect(body).toMatch(/^>(1,2\n|"x\ny",3\n)+$/);
    expect(bodies.join('').replaceAll('>', '')).toBe(records.join(''));
  };
  await fc.assert(fc.asyncProperty(headers, rows, fc.constantFrom('utf8', 'utf16le'), chunkSizes, check), { seed: 1 });
});

test("a long header leaves half of an allocator's slot to the records", async () => {
  const chunks = [`${'h'.repeat(99_999)}\n`, '1\n'.repeat(120_000)];
  const slots = await collect(makeAllocator(2 ** 20), chunks, LINES);
  expect(slots.map(({ length }) => length)).toEqual([200_000, 200_000, 140_000]);
});

test.each([
  ['header\n12\n', 'byte 7 has more bytes, with its delimiter and the header of 7 bytes, than the limit of 8'],
  ['headers\n1\n', 'byte 8 has more bytes, with its delimiter and the header of 8 bytes, than the limit of 8'],
  ['a header\n', 'byte 0 has more bytes, with its delimiter, than the limit of 8'],
])('size counts the header of %j', async (text, message) => {
  const pool = makePool();
  await expect(collect(pool, [text], { ...LINES, size: 8 })).rejects.toThrow(message);
  expect(pool.stats().live).toBe(0);
});

test.each(['24 " wide,b\n1,2\n3,"four"\n5,6\n', '24" or "big\n1\n2" x\n3\n'])(
  'records are not repeated as a part of the header of %j',
  async (text) => {
    await expect(collect(makePool(), [text], CSV)).rejects.toEqual(code('DECODE'));
  },
);

test.each([
  [{ header: true }, /^header goes with delimiter/],
  [{ header: true, lengthPrefix: t.u8 }, /^header goes with delimiter/],
  [{ ...LINES, splitLong: true }, /^Give header or splitLong/],
  [{ ...LINES, header: 1 }, /^header must be true or false/],
])('refuses the options of case %#', (options, message) => {
  expect(() => fillSlots(makePool(), [], options)).toThrow(message);
});
