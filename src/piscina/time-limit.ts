import { readClock } from '../core/queues/start-clock.js';
import { SlabError } from '../errors.js';
import { aborts } from '../waiting/cancellation.js';
import type { Dispatch, Task } from './dispatch.js';

/** Milliseconds between looks at a task that has not started, at the least. */
const SHORTEST_WAIT = 10;

/** No message says that a handler has started. A timer reads its clock, and is set again for the time that is left. */
export async function runWithin(timeout: number, dispatch: Dispatch, task: Task): Promise<unknown> {
  const [{ signal }, stop] = [task, new AbortController()];
  const stopListening = signal && aborts.add(signal, () => stop.abort(signal.reason));
  let isOverdue = false;
  const look = (): void => {
    const elapsed = task.clock === null ? -1 : readClock(task.clock);
    isOverdue = elapsed >= timeout && !stop.signal.aborted;
    if (isOverdue) stop.abort();
    else timer = setTimeout(look, elapsed < 0 ? Math.max(SHORTEST_WAIT, timeout) : timeout - elapsed);
  };
  let timer = setTimeout(look, timeout);
  task.signal = stop.signal;
  task.isTimed = true;
  try {
    return await dispatch.run(task);
  } catch (error) {
    if (!isOverdue) throw error;
    throw new SlabError(
      'SLAB_TIMEOUT',
      `The task ran for more than its timeout of ${timeout} ms, and its worker was ended.`,
    );
  } finally {
    clearTimeout(timer);
    stopListening?.();
  }
}
