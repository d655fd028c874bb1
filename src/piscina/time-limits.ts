import { afterRealTime } from '../core/sync/clock.js';
import type { Task } from './task.js';

/** Milliseconds between two looks at the real time, which matters only under a test's fake timers. */
const REAL_TICK = 250;

/**
 * The timers of the tasks whose handlers are running with a `timeout`, or in their `grace`. A task that waits has none.
 *
 * A timer starts when the caller hears that the handler has started, so no clock of the worker's is involved, and it is
 * never early. Fake timers that a test does not advance would let a hung handler run for ever, so real time counts too.
 */
export class TimeLimits {
  readonly #onOverdue: (task: Task) => void;
  readonly #running = new Map<Task, { timer: NodeJS.Timeout; ticksLeft: number }>();
  #isTicking = false;

  constructor(onOverdue: (task: Task) => void) {
    this.#onOverdue = onOverdue;
  }

  /** It does nothing for a task whose timer is running. */
  start(task: Task, timeout: number): void {
    if (this.#running.has(task)) return;
    // The first tick may come at once, so it does not count.
    const ticksLeft = Math.ceil(timeout / REAL_TICK) + 1;
    this.#running.set(task, { timer: setTimeout(() => this.#expire(task), timeout), ticksLeft });
    if (!this.#isTicking) void this.#tick();
  }

  stop(task: Task): void {
    clearTimeout(this.#running.get(task)?.timer);
    this.#running.delete(task);
  }

  #expire(task: Task): void {
    this.stop(task);
    this.#onOverdue(task);
  }

  async #tick(): Promise<void> {
    this.#isTicking = true;
    while (this.#running.size > 0) {
      await afterRealTime(REAL_TICK);
      for (const [task, limit] of this.#running) if (--limit.ticksLeft === 0) this.#expire(task);
    }
    this.#isTicking = false;
  }
}
