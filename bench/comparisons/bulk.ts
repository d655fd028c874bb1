import assert from 'node:assert/strict';
import { type BoundedArray, createPool } from 'slabpool';
import { type Comparison, nanosecondsEach, type Sample, sizeLabel } from '../comparison.js';

const GAP = 100_001;

/** Bytes that differ from their neighbours, so that a copy to the wrong place, or none, shows. */
function pattern(length: number, first: number): Buffer {
  return Buffer.alloc(
    length,
    Uint8Array.from({ length: 251 }, (_, i) => first + i),
  );
}

/** `origin` is where, before a step, the bytes are that the step leaves from offset 1 on. */
function beside(
  name: string,
  title: string,
  length: number,
  ours: (list: BoundedArray, source: Buffer) => void,
  theirs: (target: Buffer, source: Buffer) => void,
  origin: (before: Buffer, source: Buffer) => Buffer,
): Comparison {
  const source = pattern(length + 3, 100).subarray(3);
  const rounds = 2 ** 26 / length;
  const timed = (step: () => void, bytes: Buffer): Sample => {
    const before = pattern(bytes.length, 0);
    return () => {
      const time = nanosecondsEach(rounds, () => {
        for (let i = 0; i < rounds; i++) step();
      });
      bytes.set(before);
      step();
      assert(bytes.subarray(1, length).equals(origin(before, source).subarray(0, length - 1)), 'wrong bytes');
      return time;
    };
  };
  return {
    id: `list/${name}/${length}`,
    title: `${title}, ${sizeLabel(length)}`,
    unit: 'ns',
    contenders: {
      slabpool: () => {
        const pool = createPool({ slotSize: length + GAP });
        const handle = pool.create();
        const list = pool.boundedArray(handle);
        list.appendNTimes(5, length + GAP);
        list.resize(length);
        return timed(() => ours(list, source), pool.bytes(handle));
      },
      'unshared memory': () => {
        const target = Buffer.alloc(length + GAP, 5);
        return timed(() => theirs(target, source), target);
      },
      "V8's own copy, in shared memory": () => {
        const target = Buffer.from(new SharedArrayBuffer(length + GAP)).fill(5);
        return timed(() => theirs(target, source), target);
      },
    },
    targets: [{ beside: ["V8's own copy, in shared memory"], atLeast: 2 }],
  };
}

export const bulk: Comparison[] = [
  ...[4096, 16_384, 65_536, 2 ** 20].map((length) =>
    beside(
      'copy',
      'appendSlice into a slot, with the two sides aligned differently',
      length,
      (list, source) => {
        list.resize(1);
        list.appendSlice(source);
      },
      (target, source) => target.set(source, 1),
      (_, source) => source,
    ),
  ),
  ...[65_536, 2 ** 20].map((length) =>
    beside(
      'shift',
      'insert at the front of a slot, which shifts it by one byte',
      length,
      (list) => {
        list.insert(0, 5);
        list.discardLast();
      },
      (target) => target.copyWithin(1, 0, length),
      (before) => before,
    ),
  ),
  beside(
    'gap',
    'removal of 100,001 bytes from the front of a slot, which shifts the rest',
    2 ** 20,
    (list) => {
      list.resize(2 ** 20 + GAP);
      list.replaceRange(0, GAP, []);
    },
    (target) => target.copyWithin(0, GAP),
    (before) => before.subarray(GAP + 1),
  ),
];
