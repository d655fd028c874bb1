import assert from 'node:assert/strict';
import { type Allocator, createAllocator, createPool, type Handle, type Lease, type Pool, t } from 'slabpool';
import { type Comparison, type Contender, contendersOf, nanosecondsEach, type Sample } from '../comparison.js';
import { bareSwaps, churn, SLOT_SIZE, type Slots } from '../support/allocators.js';

const PAIRS = 2_000_000;
const FLOOR = 'two bare compareExchange calls';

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
    contenders: seasoned({
      slabpool: () => {
        const [slots, held] = [pool(), new Float64Array(size)];
        return () =>
          nanosecondsEach(2 ** 21, () => {
            for (let done = 0; done < 2 ** 21; done += size) slots.destroyMany(slots.createMany(held));
          });
      },
      'single calls': () => churning(pool() as Slots, size, 2 ** 21),
    }),
    targets: [{ beside: ['single calls'], atLeast: 1 }],
  };
}

/** As in a real program: V8 has seen a second pool, and calls that throw. */
function seasoned(contenders: Record<string, Contender>): Record<string, Contender> {
  return contendersOf(Object.keys(contenders), (name) => {
    const other = createPool({ slotSize: 64, maxCapacity: 200 });
    for (let i = 0; i < 1000; i++) {
      for (const handle of Array.from({ length: 200 }, other.create)) other.destroy(handle);
      other.lease().release();
    }
    const stale = other.create();
    other.destroy(stale);
    assert.throws(() => other.destroy(stale));
    assert.throws(() => other.createMany(new Float64Array(201)));
    return contenders[name]();
  });
}

function leasing(lease: () => Lease): Sample {
  const held = new Array<Lease>(16);
  const round = (): void => {
    for (let i = 0; i < 16; i++) held[i] = lease();
    for (let i = 15; i >= 0; i--) held[i].release();
  };
  return () =>
    nanosecondsEach(PAIRS / 4, () => {
      for (let done = 0; done < PAIRS / 4; done += 16) round();
    });
}

/** The time of the use itself, on items that stay live, is taken off. */
function withLengthUsed(): Sample {
  const pool = createPool({ slotSize: SLOT_SIZE });
  const use = (handle: Handle): Handle => {
    pool.boundedArray(handle).resize(1);
    return handle;
  };
  const kept = pool.create();
  const whole = churning({ create: () => use(pool.create()), destroy: pool.destroy } as Slots, 16, PAIRS / 4);
  const useAlone = churning({ create: () => use(kept), destroy: () => {} }, 16, PAIRS / 4);
  return async () => (await whole()) - (await useAlone());
}

const allocator = (): Allocator => createAllocator({ maxBytes: 2 ** 20 });

/** The calls that have more to do than the swap. */
const gated: Comparison = {
  id: 'create/gated',
  title: 'create + destroy off the fast path, 16 live',
  unit: 'ns',
  contenders: seasoned({
    'a lease': () => {
      const pool = createPool({ slotSize: SLOT_SIZE });
      return leasing(() => pool.lease());
    },
    'an item whose length was used': withLengthUsed,
    'an item with a list in it': () =>
      churning(createPool({ item: t.bounded(t.u8, SLOT_SIZE) }) as Slots, 16, PAIRS / 4),
    'an item of an allocator': () => {
      const source = allocator();
      return churning({ create: () => source.create(SLOT_SIZE), destroy: source.destroy } as Slots, 16, PAIRS / 4);
    },
    'a lease of an allocator': () => {
      const source = allocator();
      return leasing(() => source.lease(SLOT_SIZE));
    },
    [FLOOR]: () => churning(bareSwaps(16), 16),
  }),
  targets: [
    { subject: 'a lease', beside: [FLOOR], within: 2.5 },
    { subject: 'an item whose length was used', beside: [FLOOR], within: 2 },
    { subject: 'an item with a list in it', beside: [FLOOR], within: 2 },
    { subject: 'an item of an allocator', beside: [FLOOR], within: 2.5 },
  ],
};

export const create: Comparison[] = [
  ...[1, 16, 10_000].map(
    (live): Comparison => ({
      id: `create/${live}`,
      title: `create + destroy of ${SLOT_SIZE} B on one thread, ${live.toLocaleString('en-US')} live`,
      unit: 'ns',
      contenders: seasoned({
        slabpool: () => churning(createPool({ slotSize: SLOT_SIZE, capacity: 16_384 }) as Slots, live),
        [FLOOR]: () => churning(bareSwaps(live), live),
        '@thi.ng/malloc': () => thing(live),
        'Buffer.allocUnsafe': () => collected(() => Buffer.allocUnsafe(SLOT_SIZE), live, PAIRS / 4),
        'new SharedArrayBuffer': () => collected(() => new SharedArrayBuffer(SLOT_SIZE), live, PAIRS / 40),
      }),
      targets: [
        ...(live === 16 ? [0.75, 1.25, 1.4].map((within) => ({ beside: [FLOOR], within })) : []),
        ...(live === 10_000 ? [{ beside: [FLOOR], within: 1.5 }] : []),
        { beside: ['@thi.ng/malloc', 'Buffer.allocUnsafe', 'new SharedArrayBuffer'], atLeast: 1 },
      ],
    }),
  ),
  gated,
  ...[16, 256, 4096].map(batches),
];
