// Replays what Zig's standard library returned on random operations. The recordings are kept outside the project.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ArrayList, BoundedArray, Decoder, Reader, t } from 'slabpool';
import { expect, test } from 'vitest';
import { makeAllocator, makePool, root, trickle } from '../helpers.js';

const folder = process.env.ZIG_VECTORS ?? join(root, '../shared/vectors');

const CODES = {
  Overflow: 'SLAB_OVERFLOW',
  EndOfStream: 'SLAB_END_OF_STREAM',
  StreamTooLong: 'SLAB_STREAM_TOO_LONG',
  TlsDecodeError: 'SLAB_DECODE',
};

function argumentOf(recorded) {
  if (Array.isArray(recorded)) return Uint8Array.from(recorded);
  if (recorded?.type) return t[recorded.type];
  if (recorded?.buffer !== undefined) return new Uint8Array(recorded.buffer);
  return recorded?.bigint ? BigInt(recorded.bigint) : recorded;
}

function outcomeOf(call) {
  try {
    const result = call() ?? null;
    if (typeof result === 'bigint') return { returns: { bigint: String(result) } };
    const value = result instanceof Decoder ? result.rest() : result;
    return { returns: value instanceof Uint8Array ? [...value] : value };
  } catch (error) {
    return { error: error.code ?? error.message };
  }
}

function inSlot(capacity, bytes = []) {
  const pool = makePool({ slotSize: capacity || 1, maxCapacity: 1 });
  const list = pool.boundedArray(pool.create());
  list.appendSlice(bytes);
  return list;
}

function asField(capacity) {
  const pool = makePool({ item: t.struct({ before: t.u8, list: t.bounded(t.u8, capacity) }), maxCapacity: 1 });
  return pool.item(pool.create()).list;
}

test.for([
  ['bounded-array', 'on its own', ({ capacity }) => BoundedArray.init(t.u8, capacity)],
  ['bounded-array', 'as a slot', ({ capacity }) => inSlot(capacity)],
  ['bounded-array', 'as a field', ({ capacity }) => asField(capacity)],
  ['array-list', 'on the heap', () => ArrayList.init(t.u8)],
  ['array-list', 'in an allocator', () => ArrayList.init(t.u8, makeAllocator(2 ** 16))],
  ['reader', 'over bytes', ({ input }) => Reader.fromBytes(Uint8Array.from(input))],
  ['reader', 'over a slot', ({ input }) => Reader.fromBytes(inSlot(input.length + 9, input))],
  ['reader', 'one byte a read', ({ input }) => trickle(Uint8Array.from(input), 1)],
  ['reader', 'five bytes a read', ({ input }) => trickle(Uint8Array.from(input), 5)],
  ['decoder', 'over bytes', ({ input }) => Decoder.fromTheirSlice(Uint8Array.from(input))],
  ['decoder', 'over a slot', ({ input }) => Decoder.fromTheirSlice(inSlot(input.length + 9, input))],
])("%s, %s, gives Zig's answers", ([name, , make], { skip }) => {
  skip(!existsSync(folder), 'skipped: the recordings are absent');
  const lines = readFileSync(join(folder, `${name}.jsonl`), 'utf8')
    .trim()
    .split('\n');
  expect(lines.length).toBeGreaterThan(0);
  for (const [index, line] of lines.entries()) {
    const recording = JSON.parse(line);
    const subject = make(recording);
    const actual = recording.steps.map(({ call, args }) => outcomeOf(() => subject[call](...args.map(argumentOf))));
    const expected = recording.steps.map(({ returns, error }) => (error ? { error: CODES[error] } : { returns }));
    expect(actual, `line ${index + 1}`).toEqual(expected);
  }
});
