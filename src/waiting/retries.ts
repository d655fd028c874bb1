import type { EventCount } from '../core/sync/event-count.js';
import { abortError, aborts, keepAlive } from './cancellation.js';
import { type Linked, LinkedList } from './linked-list.js';
import { Spinner } from './spinner.js';

/** Undefined while it cannot be done. */
export type Attempt<Result> = () => Result | undefined;

interface Waiter<Result> extends Linked<Waiter<Result>> {
  attempt: Attempt<Result>;
  resolve(result: Result | undefined): void;
  reject(error: unknown): void;
  cancels: (() => void)[];
}

/** One thread's waits on one bell. Each is tried again when it rings, in the order they began. */
export class Retries<Result> {
  readonly #bell: EventCount;
  readonly #line = new LinkedList<Waiter<Result>>();
  readonly #spinner = new Spinner();
  #isListening = false;
  #keepAlive: NodeJS.Timeout | undefined;

  constructor(bell: EventCount) {
    this.#bell = bell;
  }

  get isWaiting(): boolean {
    return this.#line.first !== null;
  }

  /** Serves the waits that it can, and then makes `attempt` if none is left ahead of it. */
  tryNow(attempt: Attempt<Result>): Result | undefined {
    return this.#serve() ? attempt() : undefined;
  }

  /** After a `tryNow` that failed. Undefined after `timeout`. */
  wait(attempt: Attempt<Result>, signal: AbortSignal | undefined, timeout: number): Promise<Result | undefined> {
    const spun = this.#line.first === null && timeout > 0 ? this.#spin(attempt) : undefined;
    if (spun !== undefined) return Promise.resolve(spun);
    return new Promise((resolve, reject) => {
      const waiter: Waiter<Result> = { attempt, resolve, reject, cancels: [], previous: null, next: null };
      if (signal !== undefined)
        waiter.cancels.push(aborts.add(signal, () => this.#end(waiter).reject(abortError(signal))));
      if (timeout !== Number.POSITIVE_INFINITY) {
        const timer = setTimeout(() => this.#end(waiter).resolve(undefined), timeout);
        waiter.cancels.push(() => clearTimeout(timer));
      }
      this.#keepAlive ??= keepAlive();
      this.#line.add(waiter);
      this.#listen();
    });
  }

  /** As `tryNow` and `wait`, but it blocks the thread. */
  waitBlocking(attempt: Attempt<Result>, timeout: number): Result | undefined {
    let result = this.tryNow(attempt);
    if (result !== undefined || timeout === 0) return result;
    const deadline = performance.now() + timeout;
    for (result = this.#spin(() => this.tryNow(attempt)); result === undefined; ) {
      const ticket = this.#bell.arm();
      result = this.tryNow(attempt);
      const left = deadline - performance.now();
      if (result !== undefined || left <= 0) break;
      this.#bell.sleep(ticket, left);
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
    this.#spinner.spin(isDone, Number.POSITIVE_INFINITY);
    return result;
  }

  /** A wait on the bell cannot be taken back, so one that is left over serves again. */
  #listen(): void {
    while (!this.#isListening && !this.#serve()) {
      const ticket = this.#bell.arm();
      const rung = this.#serve() ? null : this.#bell.rung(ticket);
      this.#isListening = rung !== null;
      void rung?.then(() => {
        this.#isListening = false;
        this.#listen();
      });
    }
  }

  /** Whether no wait is left. */
  #serve(): boolean {
    for (let waiter = this.#line.first; waiter !== null; waiter = this.#line.first) {
      try {
        const result = waiter.attempt();
        if (result === undefined) return false;
        this.#end(waiter).resolve(result);
      } catch (error) {
        this.#end(waiter).reject(error);
      }
    }
    return true;
  }

  #end(waiter: Waiter<Result>): Waiter<Result> {
    this.#line.remove(waiter);
    for (const cancel of waiter.cancels) cancel();
    if (this.#line.first === null) {
      clearTimeout(this.#keepAlive);
      this.#keepAlive = undefined;
    }
    return waiter;
  }
}
