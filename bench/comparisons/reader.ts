import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { Reader, t } from 'slabpool';
import { type Comparison, milliseconds, nanosecondsEach, type Sample } from '../comparison.js';
import { LINES_A_BLOCK, logBlock } from '../support/corpus.js';

const BLOCKS = 32;
const LINES = BLOCKS * LINES_A_BLOCK;
const CHUNK = 65_536;
const INTEGERS = 2 ** 20;

/** `split` gets the text in chunks, as from a file, and returns the total length of the lines. */
function splitting(split: (chunks: Buffer[]) => number | Promise<number>): Sample {
  const text = Buffer.concat(Array(BLOCKS).fill(logBlock()));
  const chunks = Array.from({ length: text.length / CHUNK }, (_, i) => text.subarray(i * CHUNK, (i + 1) * CHUNK));
  return async () =>
    (1e6 * (await milliseconds(async () => assert.equal(await split(chunks), text.length - LINES)))) / LINES;
}

function lineLengths(chunks: Buffer[], next: (reader: Reader) => { length: number } | null): number {
  let index = 0;
  const reader = new Reader((buffer) => (index < chunks.length ? chunks[index++].copy(buffer) : 0));
  let total = 0;
  for (let line = next(reader); line !== null; line = next(reader)) total += line.length;
  return total;
}

function summing(sum: (bytes: Buffer) => number): Sample {
  const bytes = Buffer.alloc(4 * INTEGERS, Buffer.of(0, 0, 1, 2));
  return () =>
    nanosecondsEach(8 * INTEGERS, () => {
      for (let i = 0; i < 8; i++) assert.equal(sum(bytes), 258 * INTEGERS);
    });
}

export const reader: Comparison[] = [
  {
    id: 'reader/lines',
    title: 'splitting 64-byte lines',
    unit: 'ns',
    contenders: {
      slabpool: () => {
        const line = Buffer.alloc(1024);
        return splitting((chunks) => lineLengths(chunks, (source) => source.readUntilDelimiterOrEof(line, 10)));
      },
      'slabpool, a new Buffer a line': () =>
        splitting((chunks) => lineLengths(chunks, (source) => source.readUntilDelimiterOrEofAlloc(10, 1024))),
      "readline, 'line' events": () =>
        splitting(async (chunks) => {
          let total = 0;
          const lines = createInterface({ input: Readable.from(chunks), crlfDelay: Number.POSITIVE_INFINITY });
          await once(
            lines.on('line', (line) => (total += line.length)),
            'close',
          );
          return total;
        }),
      'readline, for await': () =>
        splitting(async (chunks) => {
          let total = 0;
          for await (const line of createInterface({ input: Readable.from(chunks) })) total += line.length;
          return total;
        }),
    },
    targets: [{ beside: ["readline, 'line' events", 'readline, for await'], atLeast: 2 }],
  },
  {
    id: 'reader/int',
    title: 'reading a big-endian u32',
    unit: 'ns',
    contenders: {
      slabpool: () =>
        summing((bytes) => {
          const source = Reader.fromBytes(bytes);
          let sum = 0;
          for (let i = 0; i < INTEGERS; i++) sum += source.readInt(t.u32, 'big');
          return sum;
        }),
      'Buffer.readUInt32BE': () =>
        summing((bytes) => {
          let sum = 0;
          for (let i = 0; i < INTEGERS; i++) sum += bytes.readUInt32BE(4 * i);
          return sum;
        }),
    },
    targets: [{ beside: ['Buffer.readUInt32BE'], within: 2 }],
  },
];
