import { parentPort, workerData } from 'node:worker_threads';
import { attach, type Handle } from 'slabpool';
import { Walk } from '../docs/examples/walk.js';

const pool = attach(workerData, Walk);

function walkFrom(start: number): Handle {
  const handle = pool.create();
  const walk = pool.item(handle);
  walk.start = start;
  for (let n = start; n !== 1; walk.steps.append(n)) n = n % 2 === 0 ? n / 2 : 3 * n + 1;
  return handle;
}

parentPort?.on('message', (first: number) => {
  let best = walkFrom(first);
  for (let start = first + 1; start < first + 1000; start++) {
    let other = walkFrom(start);
    if (pool.item(other).steps.length > pool.item(best).steps.length) [best, other] = [other, best];
    pool.destroy(other);
  }
  parentPort?.postMessage(best);
});
