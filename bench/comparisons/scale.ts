import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { createPool, type PoolController } from 'slabpool';
import { type Comparison, contendersOf, milliseconds, nanosecondsEach, type Sample } from '../comparison.js';
import { churn, type Slots } from '../support/allocators.js';

const SIZES = ['10^5 slots', '10^6 slots', '10^7 slots'];
const SPARE = 1000;

function fillTo(pool: PoolController, spare: number): PoolController {
  const out = new Float64Array(1000);
  for (let left = pool.stats().free - spare; left > 0; left -= out.length) pool.createMany(out);
  return pool;
}

function across(
  name: string,
  title: string,
  unit: string,
  flat: boolean,
  make: (pool: PoolController) => Sample,
): Comparison {
  return {
    id: `scale/${name}`,
    title,
    unit,
    rounds: 2,
    samples: [2, 7],
    contenders: contendersOf(SIZES, (size) =>
      make(createPool({ slotSize: 8, capacity: 10 ** Number(size[3]), growable: false })),
    ),
    targets: flat ? [{ subject: SIZES[2], beside: [SIZES[0]], within: 1.5 }] : [],
  };
}

/** The time from a worker's 'exit' to the end of its recovery, in which the event loop does nothing else. */
function recovery(state: 'idle' | 'leasing' | 'busy', scale: number): (pool: PoolController) => Sample {
  return (pool) => {
    fillTo(pool, SPARE);
    return async () => {
      const workerData = { shared: pool.share(), state };
      const worker = new Worker(new URL('../support/doomed-worker.js', import.meta.url), { workerData });
      await once(worker, 'message');
      let [start, end] = [0, 0];
      worker.prependListener('exit', () => {
        start = performance.now();
      });
      pool.once('recover', () => {
        end = performance.now();
      });
      await worker.terminate();
      assert.equal(pool.stats().leased, 0);
      return (end - start) * scale;
    };
  };
}

export const scale: Comparison[] = [
  across('create', 'create + destroy in a nearly full pool', 'ns', true, (pool) => {
    const [slots, held] = [fillTo(pool, SPARE) as Slots, new Float64Array(SPARE)];
    return () => nanosecondsEach(1e6, () => churn(slots, held, 1e6 / SPARE));
  }),
  across('full', 'a failed create on a full pool', 'ns', true, (pool) => {
    fillTo(pool, 0);
    return () =>
      nanosecondsEach(2e5, () => {
        for (let i = 0; i < 2e5; i++) assert(pool.tryCreate() === null);
      });
  }),
  across('exit', "recovery after an idle worker's exit", 'µs', true, recovery('idle', 1000)),
  across('lease', 'the pause after a worker dies holding a lease', 'ms', false, recovery('leasing', 1)),
  across('rebuild', 'the pause after a worker dies in mid-call', 'ms', false, recovery('busy', 1)),
  across('reset', 'the pause of a reset with every slot live', 'ms', false, (pool) => () => {
    fillTo(pool, 0);
    return milliseconds(() => pool.reset());
  }),
];
