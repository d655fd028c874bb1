import { execFileSync } from 'node:child_process';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import fc from 'fast-check';
import { fillSlots, t } from 'slabpool';
import { describe, expect, test, vi } from 'vitest';
import { aborted, code, fixedPool, isPending, makeAllocator, tempFolder, until } from '../helpers.js';
import { collect, fileOf } from '../stream-helpers.js';

describe.each([
  ['a Readable', (text) => Readable.from([Buffer.from(text)])],
  ['a FileHandle', fileOf],
  ['a web stream', (text) => new Blob([text]).stream()],
  ['promises', (text) => [...text].map(async (character) => character)],
  ['single characters', (text) => [...text]],
])('from %s', (_, sourceOf) => {
  const cut = async (text, options) => collect(fixedPool(1, { slotSize: 4 }), await sourceOf(text), options);

  test('slots are cut by size', async () => {
    expect([await cut('abcdefghi'), await cut('abcd', { size: 2 }), await cut('')]).toEqual([
      ['abcd', 'efgh', 'i'],
      ['ab', 'cd'],
      [],
    ]);
  });

  test('slots are cut at a delimiter', async () => {
    expect(await cut('ab\ncde\nfghi', { delimiter: 10 })).toEqual(['ab\n', 'cde\n', 'fghi']);
    await expect(cut('abcd\n', { delimiter: 10 })).rejects.toEqual(code('STREAM_TOO_LONG'));
    expect(await cut('abcde\n', { delimiter: 10, splitLong: true })).toEqual(['abcd', 'e\n']);
  });

  test('slots are cut by a length prefix', async () => {
    expect(await cut('\0\x02ab\0\0\0\x04cdef', { lengthPrefix: t.u16 })).toEqual(['ab', '', 'cdef']);
    expect(await cut('\x01\0a', { lengthPrefix: t.u16, endian: 'little' })).toEqual(['a']);
    for (const text of ['\0', '\0\x02a']) {
      await expect(cut(text, { lengthPrefix: t.u16 })).rejects.toEqual(code('TRUNCATED'));
    }
  });
});

test('a file is read straight into the slot', async () => {
  const pool = fixedPool(1, { slotSize: 1000 });
  const file = await fileOf('x'.repeat(1000));
  const read = vi.spyOn(file, 'read');
  await collect(pool, file);
  const lengths = read.mock.calls.map(([target]) => [target.buffer instanceof SharedArrayBuffer, target.length]);
  expect(lengths.filter(([, length]) => length > 1)).toEqual([[true, 999]]);
});

test('a record over its limit fails before the rest arrives, and a claim of 4 GiB takes no slot', async () => {
  const allocator = makeAllocator(4096);
  const [claiming, endless] = [new PassThrough(), new PassThrough()];
  claiming.write(Buffer.of(255, 255, 255, 255));
  endless.write('x'.repeat(65));
  await expect(collect(allocator, claiming, { lengthPrefix: t.u32 })).rejects.toEqual(code('STREAM_TOO_LONG'));
  expect(allocator.stats().bytesReserved).toBe(0);
  await expect(collect(allocator, endless, { delimiter: 0, size: 64 })).rejects.toEqual(code('STREAM_TOO_LONG'));
  await expect(collect(allocator, [Buffer.of(255)], { lengthPrefix: t.i8 })).rejects.toEqual(code('DECODE'));
  expect([allocator.stats().live, claiming.destroyed]).toEqual([0, true]);
});

test('a full pool holds the source back', async () => {
  const pool = fixedPool(2, { slotSize: 1 });
  let pulled = 0;
  const endless = function* () {
    for (;;) yield String(pulled++ % 10);
  };
  const slots = fillSlots(pool, endless());
  const held = [(await slots.next()).value.move(), (await slots.next()).value.move()];
  const third = slots.next();
  expect([await isPending(third), pulled]).toEqual([true, 3]);
  held[0].release();
  expect(pool.boundedArray((await third).value.handle).toString()).toBe('2');
  await slots.return();
  expect(pool.stats().live).toBe(1);
});

test('a break, a failing source and an abort each free the slot and end the source', async () => {
  const pool = fixedPool(1);
  const sources = Array.from({ length: 3 }, () => new PassThrough());
  for (const source of sources) source.write('a\npartial');
  for await (const _ of fillSlots(pool, sources[0], { delimiter: 10 })) break;
  const abort = new AbortController();
  const enders = [() => sources[1].destroy(new Error('broken')), () => abort.abort()];
  for (const [i, error] of [expect.objectContaining({ message: 'broken' }), aborted].entries()) {
    const reading = collect(pool, sources[i + 1], { delimiter: 10, signal: abort.signal });
    expect([await isPending(reading), pool.stats().live]).toEqual([true, 1]);
    enders[i]();
    await expect(reading).rejects.toEqual(error);
  }
  expect([pool.stats().live, ...sources.map(({ destroyed }) => destroyed)]).toEqual([0, true, true, true]);
});

test('an abort does not free a slot that a read can still write to', async () => {
  const pool = fixedPool(1);
  const path = join(tempFolder(), 'fifo');
  execFileSync('mkfifo', [path]);
  const [input, output] = await Promise.all([open(path), open(path, 'w')]);
  const read = vi.spyOn(input, 'read');
  await output.write('a');
  const abort = new AbortController();
  const reading = collect(pool, input, { signal: abort.signal });
  await until(() => read.mock.calls.length === 2);
  abort.abort();
  await expect(reading).rejects.toEqual(aborted);
  expect(pool.stats().live).toBe(1);
  await output.close();
  await until(() => pool.stats().live === 0);
  await input.close();
});

test('wrong arguments are refused at the call', () => {
  const pool = fixedPool(1);
  for (const source of ['path', Buffer.alloc(1), {}, null]) {
    expect(() => fillSlots(pool, source)).toThrow(/source must be/);
  }
  const wrong = [
    { size: 65 },
    { delimiter: '\n' },
    { delimiter: 1, lengthPrefix: t.u8 },
    { splitLong: true },
    { quote: 34 },
    { quote: 10, delimiter: 10 },
    { quote: '"', delimiter: 10 },
    { limit: 1 },
  ];
  for (const options of wrong) expect(() => fillSlots(pool, [], options)).toThrow(Object.keys(options)[0]);
});

test('random bytes in random chunks are framed as a model frames them, and stay inside their slot', async () => {
  const pool = fixedPool(3, { slotSize: 8 });
  const [before, middle, after] = pool.createMany(new Float64Array(3));
  for (const canary of [before, after]) pool.bytes(canary).fill(0xee);
  pool.destroy(middle);
  const outcome = (chunks, options) => collect(pool, chunks, options).catch((error) => error.code);
  const property = fc.asyncProperty(fc.array(fc.uint8Array({ max: 9 }), { maxLength: 6 }), async (chunks) => {
    const text = Buffer.concat(chunks).toString('latin1');
    const lines = await outcome(chunks, { delimiter: 0 });
    if (text.split(/(?<=\0)/).some((line) => line.length > 8)) expect(lines).toBe('SLAB_STREAM_TOO_LONG');
    else expect([lines.join(''), lines.slice(0, -1).every((slot) => slot.endsWith('\0'))]).toEqual([text, true]);
    let records = [];
    for (let at = 0; at < text.length && Array.isArray(records); at += 1 + text.charCodeAt(at)) {
      const length = text.charCodeAt(at);
      if (length > 8) records = 'SLAB_STREAM_TOO_LONG';
      else records = at + length < text.length ? [...records, text.slice(at + 1, at + 1 + length)] : 'SLAB_TRUNCATED';
    }
    expect(await outcome(chunks, { lengthPrefix: t.u8 })).toEqual(records);
    expect([pool.stats().live, pool.copy(before), pool.copy(after)]).toEqual([
      2,
      ...Array(2).fill(Buffer.alloc(8, 0xee)),
    ]);
  });
  await fc.assert(property, { seed: 5, numRuns: 400 });
});
