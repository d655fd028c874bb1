/*
 * Deno's `terminate` reports the worker's exit at once, and the worker's code runs on until it next reaches its event
 * loop. Nothing reports that moment. So the pools are never told that a worker which was ended in a task has exited.
 * To them it is a live thread that has paused, which every protocol allows: it keeps its seat and all that it holds.
 */
import type { Worker } from 'node:worker_threads';
import { neverRecover } from '../pool/thread-watch.js';

let hasWarned = false;

/** Call it before `terminate`, which emits `'exit'` before it returns. */
export function withholdSlotsOf(thread: Worker): void {
  neverRecover(thread);
  if (hasWarned) return;
  hasWarned = true;
  process.emitWarning(
    'A worker was ended in the middle of a task. Deno cannot stop its code, so its slots are withheld for good. ' +
      'A task that needs one of them will wait for ever, and a reset will time out. ' +
      'Pass grace: Infinity, so that a cancelled task keeps its worker, and let tasks finish before you end a runner.',
    'SlabLeakWarning',
  );
}
