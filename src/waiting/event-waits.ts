import { now } from '../core/sync/clock.js';
import type { EventCount } from '../core/sync/event-count.js';
import { LinkedList } from './linked-list.js';
import { Spinner } from './spinner.js';
import { type WaiterList, Waiters } from './waiters.js';

/** Returns undefined while it cannot be done. */
export type Attempt<Result> = () => Result | undefined;

/** One thread's waits on one event count. Each is attempted again when the event rings, in the order they began. */
export class EventWaits<Result> {
  readonly #event: EventCount;
  readonly #list: WaiterList<Attempt<Result>, Result | undefined> = new LinkedList();
  readonly #waiters: Waiters<Attempt<Result>, Result | undefined>;
  readonly #spinner = new Spinner();

  constructor(event: EventCount) {
    this.#event = event;
    this.#waiters = new Waiters<Attempt<Result>, Result | undefined>(
      { serve: () => this.#serve(), arm: () => event.arm(), listener: (onWoken) => event.listener(onWoken) },
      undefined,
    );
  }

  get isWaiting(): boolean {
    return this.#list.first !== null;
  }

  /** Serves the waits that it can, and then makes `attempt` if none is left ahead of it. */
  tryNow(attempt: Attempt<Result>): Result | undefined {
    return this.#serve() ? attempt() : undefined;
  }

  /** Call it after a `tryNow` that failed. It resolves to undefined after `timeout`. */
  wait(attempt: Attempt<Result>, signal: AbortSignal | undefined, timeout: number): Promise<Result | undefined> {
    const spun = this.#list.first === null && timeout > 0 ? this.#spin(attempt) : undefined;
    return spun === undefined ? this.#waiters.wait(this.#list, attempt, [signal], timeout) : Promise.resolve(spun);
  }

  /** As `tryNow` and `wait`, but it blocks the thread. `beforeSleep` may throw, if the sleep could never end. */
  waitBlocking(attempt: Attempt<Result>, timeout: number, beforeSleep?: () => void): Result | undefined {
    let result = this.tryNow(attempt);
    if (result !== undefined || timeout === 0) return result;
    const deadline = now() + timeout;
    for (result = this.#spin(() => this.tryNow(attempt)); result === undefined; ) {
      const ticket = this.#event.arm();
      result = this.tryNow(attempt);
      const left = deadline - now();
      if (result !== undefined || left <= 0) break;
      beforeSleep?.();
      this.#event.sleep(ticket, left);
      result = this.tryNow(attempt);
    }
    return result;
  }

  #spin(attempt: Attempt<Result>): Result | undefined {
    let result: Result | undefined;
    const isDone = (): boolean => {
      result = attempt();
      return result !== undefined;
    };
    this.#spinner.spin(isDone);
    return result;
  }

  /** Says whether no wait is left. */
  #serve(): boolean {
    for (let waiter = this.#list.first; waiter !== null; waiter = this.#list.first) {
      try {
        const result = waiter.request();
        if (result === undefined) return false;
        waiter.resolve(result);
      } catch (error) {
        waiter.reject(error);
      }
    }
    return true;
  }
}
