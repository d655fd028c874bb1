import assert from 'node:assert/strict';
import { createAllocator, createPool, type Handle, type Pool, t } from 'slabpool';
import { type Comparison, nanosecondsEach, type Sample } from '../comparison.js';
import { bareSwaps, churn, SLOT_SIZE, type Slots } from '../support/allocators.js';

const PAIRS = 2_000_000;

function churning(slots: Slots, live: number, pairs = PAIRS): Sample {
  const held = new Float64Array(live);
  return () => nanosecondsEach(pairs, () => churn(slots, held, pairs / live));
}

/** For memory that the collector frees. It is kept for as long as a slot would be, then dropped. */
function collected(allocate: () => unknown, live: number, pairs: number): Sample {
  const held = new Array<unknown>(live).fill(null);
  const round = (): void => {
    for (let i = 0; i < live; i++) held[i] = allocate();
    assert(held[0] !== null);
    for (let i = live - 1; i >= 0; i--) held[i] = null;
  };
  return () =>
    nanosecondsEach(pairs, () => {
      for (let done = 0; done < pairs; done += live) round();
    });
}

async function thing(live: number): Promise<Sample> {
  const { MemPool } = await import('@thi.ng/malloc');
  // Compacting keeps its free list empty under this pattern. Without it, it walks the list on every free.
  const heap = new MemPool({ size: 2 ** 23, compact: true, split: false });
  return churning({ create: () => heap.malloc(SLOT_SIZE), destroy: (address) => heap.free(address) }, live);
}

function batches(size: number): Comparison {
  const pool = (): Pool => createPool({ slotSize: SLOT_SIZE, capacity: 2 * size });
  return {
    id: `batch/${size}`,
    title: `createMany + destroyMany of ${size}, for each slot`,
    unit: 'ns',
    contenders: {
      slabpool: () => {
        const [slots, held] = [pool(), new Float64Array(size)];
        return () =>
          nanosecondsEach(2 ** 21, () => {
            for (let done = 0; done < 2 ** 21; done += size) slots.destroyMany(slots.createMany(held));
          });
      },
      'single calls': () => churning(pool() as Slots, size, 2 ** 21),
    },
    targets: [{ beside: ['single calls'], atLeast: 1 }],
  };
}

/** The calls that have more to do than the swap, and so pass through the gate. */
const gated: Comparison = {
  id: 'create/gated',
  title: 'create + destroy off the fast path, 16 live',
  unit: 'ns',
  contenders: {
    'a lease': () => {
      const pool = createPool({ slotSize: SLOT_SIZE });
      return churning({ create: () => pool.lease().handle, destroy: pool.destroy } as Slots, 16);
    },
    'an item with a list in it': () => churning(createPool({ item: t.bounded(t.u8, SLOT_SIZE) }) as Slots, 16),
    'an item of an allocator': () => {
      const allocator = createAllocator({ maxBytes: 2 ** 20 });
      return churning({ create: (): Handle => allocator.create(SLOT_SIZE), destroy: allocator.destroy } as Slots, 16);
    },
  },
  targets: [],
};

export const create: Comparison[] = [
  ...[1, 16, 10_000].map(
    (live): Comparison => ({
      id: `create/${live}`,
      title: `create + destroy of ${SLOT_SIZE} B on one thread, ${live.toLocaleString('en-US')} live`,
      unit: 'ns',
      contenders: {
        slabpool: () => churning(createPool({ slotSize: SLOT_SIZE, capacity: 16_384 }) as Slots, live),
        'two bare compareExchange calls': () => churning(bareSwaps(live), live),
        '@thi.ng/malloc': () => thing(live),
        'Buffer.allocUnsafe': () => collected(() => Buffer.allocUnsafe(SLOT_SIZE), live, PAIRS / 4),
        'new SharedArrayBuffer': () => collected(() => new SharedArrayBuffer(SLOT_SIZE), live, PAIRS / 40),
      },
      targets: [
        ...(live === 16 ? [1.25, 1.4].map((within) => ({ beside: ['two bare compareExchange calls'], within })) : []),
        { beside: ['@thi.ng/malloc', 'Buffer.allocUnsafe', 'new SharedArrayBuffer'], atLeast: 1 },
      ],
    }),
  ),
  gated,
  ...[16, 256, 4096].map(batches),
];
