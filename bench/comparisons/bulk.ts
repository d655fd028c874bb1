import assert from 'node:assert/strict';
import { type BoundedArray, createPool } from 'slabpool';
import { type Comparison, nanosecondsEach, type Sample, sizeLabel } from '../comparison.js';

const GAP = 100_001;

function beside(
  name: string,
  title: string,
  length: number,
  ours: (list: BoundedArray, source: Buffer) => void,
  theirs: (target: Buffer, source: Buffer) => void,
): Comparison {
  const source = Buffer.alloc(length + 3, 5).subarray(3);
  const rounds = 2 ** 29 / length;
  const timed = (step: () => void, last: () => number): Sample => {
    return () => {
      const time = nanosecondsEach(rounds, () => {
        for (let i = 0; i < rounds; i++) step();
      });
      assert.equal(last(), 5);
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
        const list = pool.boundedArray(pool.create());
        list.appendNTimes(5, length + GAP);
        list.resize(length);
        return timed(
          () => ours(list, source),
          () => list.getLast(),
        );
      },
      'unshared memory': () => {
        const target = Buffer.alloc(length + GAP, 5);
        return timed(
          () => theirs(target, source),
          () => target[length],
        );
      },
    },
    targets: [{ beside: ['unshared memory'], within: 1.3 }],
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
  ),
];
