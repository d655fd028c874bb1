// Plain worker_threads: workers create and destroy typed items at once, and the controller resets between batches.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { createPool, type Handle } from 'slabpool';
import { Walk } from './walk.js';

const pool = createPool({ item: Walk, capacity: 64 });
const file = new URL('../../workers/longest-walk.js', import.meta.url);
const workers = Array.from({ length: 4 }, () => new Worker(file, { workerData: pool.share() }));

for (const batch of [0, 1, 2]) {
  const handles = await Promise.all(
    workers.map(async (worker, i): Promise<Handle> => {
      worker.postMessage(1 + 1000 * (4 * batch + i));
      return (await once(worker, 'message'))[0];
    }),
  );
  const [longest] = handles.map((handle) => pool.item(handle)).sort((a, b) => b.steps.length - a.steps.length);
  console.log(`batch ${batch}: ${longest.start} takes ${longest.steps.length} steps, ${pool.stats().live} items live`);
  // One call frees whatever the batch left.
  await pool.reset();
}

await Promise.all(workers.map((worker) => worker.terminate()));
await pool.close();
