import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { createAllocator, createPool, t } from 'slabpool';
import { type Comparison, contendersOf } from '../comparison.js';
import { churn, type Slots } from '../support/allocators.js';
import { runTasks, startTasks } from '../support/tasks.js';

const MIB = 2 ** 20;
/** A contender that gets here is stopped, before it takes the machine down. */
const RESIDENT_LIMIT = 4096 * MIB;

function bytesAllocatedBy(work: () => void): number {
  const profiler = new GCProfiler();
  profiler.start();
  const before = getHeapStatistics().used_heap_size;
  work();
  const kept = getHeapStatistics().used_heap_size - before;
  const freed = profiler
    .stop()
    .statistics.map(
      ({ beforeGC, afterGC }) => beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
    );
  return freed.reduce((sum, bytes) => sum + bytes, kept);
}

/** The longest time for which the event loop could not turn, while `work` ran. */
async function longestPause(work: () => Promise<void>): Promise<number> {
  let [longest, last, isDone] = [0, performance.now(), false];
  const done = work().finally(() => {
    isDone = true;
  });
  while (!isDone) {
    await nextTurn();
    longest = Math.max(longest, performance.now() - last);
    last = performance.now();
  }
  await done;
  return longest;
}

export const memory: Comparison[] = [
  {
    id: 'memory/garbage',
    title: 'garbage from one create + destroy, once warm',
    unit: 'B',
    rounds: 1,
    contenders: contendersOf(['16 live', '10,000 live'], (name) => {
      const held = new Float64Array(Number(name.replace(/\D/g, '')));
      const pool = createPool({ slotSize: 256 }) as Slots;
      return () => Math.round(bytesAllocatedBy(() => churn(pool, held, 4e6 / held.length)) / 4e4) / 100;
    }),
    targets: [],
  },
  {
    id: 'memory/view',
    title: 'garbage from moving one view to an item and writing through it, once warm',
    unit: 'B',
    rounds: 1,
    contenders: {
      slabpool: () => {
        const pool = createPool({ item: t.struct({ id: t.u32, samples: t.bounded(t.f32, 4) }) });
        const handles = pool.createMany(new Float64Array(1000));
        const job = pool.item(handles[0]);
        const visitAll = (): void => {
          for (let i = 0; i < 1e6; i++) {
            pool.item(handles[i % 1000], job).id = i;
            job.samples.clear();
            job.samples.append(i);
          }
          assert.deepEqual([job.id, job.samples.toArray()], [999_999, [999_999]]);
        };
        return () => Math.round(bytesAllocatedBy(visitAll) / 1e4) / 100;
      },
    },
    targets: [],
  },
  {
    id: 'memory/bookkeeping',
    title: 'resident memory for each of 10^7 live slots whose bytes are never touched',
    unit: 'B',
    samples: [0, 1],
    rounds: 1,
    contenders: {
      slabpool: () => () => {
        const [pool, out] = [createPool({ slotSize: 8, capacity: 1e7 }), new Float64Array(1000)];
        const before = process.memoryUsage.rss();
        for (let i = 0; i < 1e4; i++) pool.createMany(out);
        assert.equal(pool.stats().live, 1e7);
        return (process.memoryUsage.rss() - before) / 1e7;
      },
    },
    targets: [],
  },
  {
    id: 'memory/resident',
    title: 'peak resident memory over tasks of 1 MiB, stopped at 4,096 MiB',
    unit: 'MiB',
    samples: [0, 1],
    rounds: 1,
    contenders: contendersOf(
      ['slabpool, 50,000 tasks', 'slabpool, 100,000 tasks', 'a new SharedArrayBuffer, 100,000 tasks'],
      (name) => async () => {
        const task = startTasks(name.startsWith('slabpool') ? 'slabpool' : 'a new SharedArrayBuffer', MIB);
        await runTasks(task, Number(name.replace(/\D/g, '')), () => process.memoryUsage.rss() < RESIDENT_LIMIT);
        return process.resourceUsage().maxRSS / 1024;
      },
    ),
    targets: [{ subject: 'slabpool, 100,000 tasks', beside: ['slabpool, 50,000 tasks'], within: 1.1 }],
  },
  {
    id: 'memory/shifting',
    title: 'peak resident memory of an allocator of 256 MiB that is filled with one size after another',
    unit: 'MiB',
    samples: [0, 1],
    rounds: 1,
    contenders: contendersOf(['12 sizes', 'one size'], (name) => () => {
      const maxBytes = 256 * MIB;
      const allocator = createAllocator({ maxBytes });
      const before = process.memoryUsage.rss();
      for (let round = 0; round < 12; round++) {
        const size = name === 'one size' ? MIB : 2 ** (12 + round);
        const items = Array.from({ length: maxBytes / size }, () => allocator.create(size));
        for (const item of items) allocator.bytes(item).fill('ab');
        assert.equal(allocator.stats().liveBytes, maxBytes);
        for (const item of items) allocator.destroy(item);
      }
      return (process.resourceUsage().maxRSS * 1024 - before) / MIB;
    }),
    targets: [{ subject: '12 sizes', beside: ['one size'], within: 2.25 }],
  },
  {
    id: 'memory/trim',
    title: 'longest pause of the event loop in a trim of free slots of 64 B',
    unit: 'ms',
    samples: [1, 3],
    rounds: 1,
    contenders: contendersOf(['100,000 slots', '10,000,000 slots'], (name) => {
      const handles = new Float64Array(Number(name.replace(/\D/g, '')));
      const pool = createPool({ slotSize: 64 });
      return () => {
        const [first] = pool.createMany(handles);
        const slab = Buffer.from(pool.bytes(first).buffer, 0, handles.length * 64).fill('ab');
        pool.destroyMany(handles);
        return longestPause(async () => assert((await pool.trim()) > 0.99 * slab.length));
      };
    }),
    targets: [{ subject: '10,000,000 slots', beside: ['100,000 slots'], within: 5 }],
  },
];
