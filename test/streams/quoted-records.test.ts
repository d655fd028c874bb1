import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { code, fixedPool } from '../helpers.js';
import { chunked, chunkSizes, collect, fileOf } from '../stream-helpers.js';

const CSV = { delimiter: 0x0a, quote: 0x22 };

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
    `a\n"b"\n"5 nail\n${'c\n'.repeat(9)}`,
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

test('a field of 8 MiB in small chunks is not scanned again for each', async () => {
  // Scanning it again would take 2^37 steps.
  const pool = fixedPool(1, { slotSize: 2 ** 24 });
  const slots = await collect(pool, ['"', ...Array(2 ** 15).fill(Buffer.alloc(256, 'a\n""')), '"\nb'], CSV);
  expect(slots.map(({ length }) => length)).toEqual([2 ** 23 + 3, 1]);
});

/** A source of single bytes has each record in a slot of its own. */
async function expectRecords(records, options = CSV, encoding = 'utf8') {
  const pool = fixedPool(1, { slotSize: 256 });
  const bytes = records.map((record) => Buffer.from(record, encoding));
  expect(await collect(pool, chunked(Buffer.concat(bytes), [1]), options)).toEqual(
    bytes.map((record) => record.toString('latin1')),
  );
}

const NOTE = '"one\ntwo"';

test.each([
  '24" monitor',
  '24"',
  '24"x36"',
  '24"x36""',
  '24"" wide',
  '1½" nail',
  'café"',
  'cafe\u0301"',
  '24インチ"',
  '𠮷"',
  'said"no!"',
  '7" single "Help!"',
  '24" or "big',
])('in %s the quotes are data', async (text) => {
  for (const separator of [',', ';', '\t', '|']) {
    const rows = [['a', 'b'], [text], [1, NOTE], [text, NOTE, text], [NOTE, text, text, NOTE], [2]];
    await expectRecords(rows.map((row) => `${row.join(separator)}\n`));
  }
});

test.each(['"said "no"\ntwice"', '"a "b, c" and "été"\n"', '"ends in a space "'])(
  'the field %j is kept whole',
  async (text) => {
    await expectRecords(['a,b\n', `1,${text}\n`, `${text},24" wide,${NOTE}\n`, '2,27"\n', '3,c\n']);
  },
);

test('an inch mark is found in a code page', async () => {
  await expectRecords(['1½" nail\n', `café",${NOTE}\n`, `a§${NOTE}\n`, `aþ${NOTE}\n`, 'b\n'], CSV, 'latin1');
});

test('any other quote opens a field after a letter too', async () => {
  await expectRecords(["(1, N'one\ntwo');\n", "(2, E'it''s\n');\n", 'b\n'], { ...CSV, quote: 0x27 });
});

test.each(['Ç', 'µ', 'x'])('the letter %s can be the separator', async (separator) => {
  for (const row of [
    [1, NOTE, 'z'],
    [1, NOTE],
    [NOTE, NOTE],
    [NOTE, 1, '"a,""b\n"'],
    [1, '"a.\n"', 2],
  ]) {
    for (const encoding of ['utf8', 'latin1']) {
      const record = Buffer.from(`${row.join(separator)}\n`, encoding).toString('latin1');
      for (let size = 2 * record.length; size < 3 * record.length; size++) {
        const slots = await collect(fixedPool(1, { slotSize: 128 }), [Buffer.from(record.repeat(6), 'latin1')], {
          ...CSV,
          size,
        });
        expect(slots).toEqual(Array(3).fill(record.repeat(2)));
      }
    }
  }
});

test.each([' ', ', ', ':', ',=', '§', '¦', 'þ', '→', '\x1f'])('a quote after %j opens a field', async (separator) => {
  const rows = [[`\ufeff${NOTE}`], ['a', NOTE, '"b\n"', '"c,"', 'd'], ['24"', NOTE], ['e']];
  await expectRecords(rows.map((row) => `${row.join(separator)}\n`));
});

test.each(['24 " monitor', `5'"`, '(24)"'])('the stray quote of %s tears no record', async (text) => {
  await expectRecords([`${text},${NOTE}\n`, `${text}\n1,${NOTE}\n`, `${text}\n"é\nb"\n`, '2\n']);
});

/** The offsets at which records end, by the rule that every quote opens or closes a field. */
function endsByParity(text) {
  const ends = [];
  let isOpen = false;
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '"') isOpen = !isOpen;
    if (text[at] === '\n' && !isOpen) ends.push(at + 1);
  }
  return ends;
}

function endsOf(pieces) {
  let end = 0;
  return pieces.map(({ length }) => {
    end += length;
    return end;
  });
}

/** Tables whose unquoted fields are made of `parts`. The text has a character for each byte. */
function untidyTable(parts) {
  const textOf = (...some) => fc.array(fc.constantFrom(...some), { maxLength: 5 }).map((all) => all.join(''));
  return fc.constantFrom(',', ';', '\t', '|').chain((separator) => {
    const quoted = textOf('a', ' ', '""', '\n', '!', separator).map((text) => `"${text}"`);
    const unquoted = textOf(...parts).filter((text) => !text.startsWith('"'));
    const row = fc.array(fc.oneof(quoted, unquoted), { minLength: 1, maxLength: 4 });
    const rows = fc.array(
      row.map((fields) => Buffer.from(`${fields.join(separator)}\n`).toString('latin1')),
      { minLength: 1, maxLength: 4 },
    );
    return fc.record({ rows: rows.map((all) => [`a${separator}b\n`, ...all]), separator: fc.constant(separator) });
  });
}

async function expectCutBetween({ rows, separator }, sizes, pool) {
  const bytes = Buffer.from(rows.join(''), 'latin1');
  const dialect = { delimiter: separator, record_delimiter: '\n', relax_quotes: true, relax_column_count: true };
  expect(parse(bytes, dialect)).toHaveLength(rows.length);
  expect(await collect(pool, chunked(bytes, [1]), CSV)).toEqual(rows);
  // Each chunk gives a slot that ends with the last record that the chunk completes.
  const chunks = chunked(bytes, sizes);
  const ends = endsOf(chunks).map((arrived) => endsOf(rows).findLast((end) => end <= arrived));
  expect(endsOf(await collect(pool, chunks, CSV))).toEqual([...new Set(ends.filter(Boolean))]);
}

test('text that the parity of its quotes cuts correctly is cut in the same places', async () => {
  const pool = fixedPool(1, { slotSize: 1024 });
  const tables = untidyTable(['a', '1', 'é', ' ', '!', '"', '"', '"']).filter(
    ({ rows }) => String(endsByParity(rows.join(''))) === String(endsOf(rows)),
  );
  const property = fc.asyncProperty(tables, chunkSizes, (table, sizes) => expectCutBetween(table, sizes, pool));
  await fc.assert(property, { seed: 21, numRuns: 1000 });
});

test('inch marks anywhere in unquoted fields move no end of a record', async () => {
  const pool = fixedPool(1, { slotSize: 1024 });
  const tables = untidyTable(['a', ' ', '!', '1"', 'a"', 'é"', '½"', '1""']);
  const property = fc.asyncProperty(tables, chunkSizes, (table, sizes) => expectCutBetween(table, sizes, pool));
  await fc.assert(property, { seed: 22, numRuns: 500 });
});

test('with splitLong, a quote is judged by a letter in the piece before', async () => {
  const slots = await collect(fixedPool(1, { slotSize: 4 }), ['abcé"\nd\n'], { ...CSV, splitLong: true });
  expect(slots).toEqual(['abc\xc3', '\xa9"\n', 'd\n']);
});

/** Cuts `records` with every size of slot from the longest record's to twice that, and expects whole records in each. */
async function expectNoneTorn(records) {
  const [pool, bytes] = [fixedPool(1, { slotSize: 256 }), Buffer.from(records.join(''))];
  const ends = endsOf(records.map((record) => Buffer.from(record)));
  const longest = Math.max(...records.map((record) => Buffer.byteLength(record)));
  for (let size = longest; size <= 2 * longest; size++) {
    for (const chunks of [[bytes], chunked(bytes, [1]), chunked(bytes, [7])]) {
      const cuts = endsOf(await collect(pool, chunks, { ...CSV, size }));
      expect([cuts.filter((cut) => !ends.includes(cut)), cuts.at(-1)]).toEqual([[], bytes.length]);
    }
  }
}

describe.each([' ', ':', '§'])('with the separator %j, a field after an inch mark keeps its lines', (separator) => {
  test.each([
    [NOTE, '27"'],
    [NOTE],
    [NOTE, NOTE, 1],
    ['"one,\ntwo."', 1],
    ['"a\n""b""\nc"', '27"'],
    ['"one\ntwo\n"', '27"'],
  ])('in %j, %j', async (...fields) => {
    await expectNoneTorn(Array(5).fill(`${[1, '24"', ...fields].join(separator)}\n`));
  });
});

test('a series of fields that end with a line feed, each after an inch mark, is cut between them', async () => {
  const record = '24" "one\n"\n';
  const slots = await collect(fixedPool(1, { slotSize: 32 }), [record.repeat(6)], CSV);
  expect(slots.map((slot) => slot.replaceAll(record, ''))).toEqual(slots.map(() => ''));
});

test.each(['a\n', '27"\n', '27" or "small\n', `${NOTE}\n`, '"\nb"\n', '" a\nb"\n', '""\n'])(
  'in a single column, a record that looks like the start of such a field is whole before %j',
  async (next) => {
    await expectNoneTorn(['24" or "big\n', next, ...Array(20).fill('b\n'), '24" or "big\n']);
  },
);

test('letters before inch marks are not taken for the separator of text that has a usual one', async () => {
  const records = ['1;a""a"\n', '"aa""\n ";b\n', '2;c\n'];
  await expectNoneTorn(['a;b\n', ...records]);
});
