import assert from 'node:assert/strict';
import { createPool } from 'slabpool';
import { type Comparison, contendersOf, median, milliseconds, nanosecondsEach, sizeLabel } from '../comparison.js';

const TOTAL = 25_000_000;

function fill(slotSize: number): Comparison {
  const count = Math.ceil(TOTAL / slotSize);
  const item = Buffer.alloc(slotSize, 1);
  return {
    id: `preheat/${slotSize}`,
    title: `make a pool, then create and write 25,000,000 bytes of ${sizeLabel(slotSize)} items`,
    unit: 'ms',
    samples: slotSize === 1 ? [0, 1] : [5, 15],
    contenders: contendersOf(['slabpool', 'growing on demand'], (name) => async () => {
      globalThis.gc?.();
      return milliseconds(() => {
        const pool = createPool({ slotSize, alignment: 1, capacity: name === 'slabpool' ? count : 0 });
        for (let i = 0; i < count; i++) pool.write(pool.create(), item);
        assert.equal(pool.stats().live, count);
      });
    }),
    targets: [{ beside: ['growing on demand'], atLeast: 1 }],
  };
}

export const preheat: Comparison[] = [
  ...[1, 8192, 2 ** 20].map(fill),
  {
    id: 'preheat/alone',
    title: 'one call of preheat',
    unit: 'µs',
    contenders: contendersOf(['25 slots', '25,000,000 slots'], (name) => () => {
      const count = Number(name.replace(/\D/g, ''));
      const times = Array.from({ length: 20 }, () => {
        const pool = createPool({ slotSize: 1 });
        const time = nanosecondsEach(1000, () => pool.preheat(count));
        assert.equal(pool.stats().capacity, count);
        return time;
      });
      return median(times);
    }),
    targets: [{ subject: '25,000,000 slots', beside: ['25 slots'], within: 2 }],
  },
];
