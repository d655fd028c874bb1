import { now, setTimer } from '../core/sync/clock.js';
import type { WordListener } from '../core/sync/word-listener.js';
import { abortError, aborts } from './cancellation.js';
import type { Linked, LinkedList } from './linked-list.js';

/** One asynchronous wait. Either method ends it, and takes it out of its line. */
export interface Waiter<Request, Result> extends Linked<Waiter<Request, Result>> {
  readonly request: Request;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** Waiters that are served in the order in which they came. */
export type WaiterList<Request, Result> = LinkedList<Waiter<Request, Result>>;

/** What the waits are for. */
export interface WaitSource {
  /** Ends every wait that can end now. */
  serve(): void;
  /** Asks other threads for a wake-up, and returns the ticket to listen with. */
  arm(): number;
  listener(onWoken: () => void): WordListener;
  /** Called when waits are left after serving. Returns the time at which to serve again if no wake-up comes. */
  review?(): number;
  onCount?(waiters: number): void;
}

/**
 * One thread's asynchronous waits on one source, in one list or several. It ends a wait at its abort or its timeout, has
 * the source serve the rest whenever that may help, and keeps the event loop alive while any is left.
 */
export class Waiters<Request, Result> {
  readonly #source: WaitSource;
  readonly #timedOut: Result;
  readonly #listener: WordListener;
  #count = 0;
  #isScheduled = false;
  /** Set whenever a call waits, because `Atomics.waitAsync` alone would let the event loop end. */
  #alarm: NodeJS.Timeout | undefined;
  #alarmAt = 0;

  /** A wait resolves to `timedOut` when its time is up. */
  constructor(source: WaitSource, timedOut: Result) {
    this.#source = source;
    this.#timedOut = timedOut;
    this.#listener = source.listener(this.pump);
  }

  get count(): number {
    return this.#count;
  }

  /** Adds a waiter to the end of `list`. None of `signals` has aborted yet. */
  wait(
    list: WaiterList<Request, Result>,
    request: Request,
    signals: (AbortSignal | undefined)[],
    timeout: number,
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      const cancels: (() => void)[] = [];
      let isListed = false;
      const ending = <Outcome>(settle: (outcome: Outcome) => void) => {
        return (outcome: Outcome): void => {
          for (const cancel of cancels) cancel();
          if (isListed) this.#remove(list, waiter);
          settle(outcome);
        };
      };
      const waiter: Waiter<Request, Result> = {
        request,
        resolve: ending(resolve),
        reject: ending(reject),
        previous: null,
        next: null,
      };
      // A waiter that gives up at the front may have been holding others back.
      const giveUp = (end: () => void) => (): void => {
        if (list.first === waiter) this.schedule();
        end();
      };
      for (const signal of signals) {
        if (signal === undefined) continue;
        const abort = giveUp(() => waiter.reject(abortError(signal)));
        cancels.push(aborts.add(signal, abort));
      }
      if (timeout !== Number.POSITIVE_INFINITY) {
        const expire = giveUp(() => waiter.resolve(this.#timedOut));
        const timer = setTimer(expire, timeout);
        cancels.push(() => clearTimeout(timer));
      }
      // Others are served from an empty stack, and this one joins last, so an overflow here harms nobody.
      if (list.first === null) this.schedule();
      this.#source.onCount?.(this.#count + 1);
      list.add(waiter);
      this.#count++;
      isListed = true;
    });
  }

  /** Serves whom it can, and arranges to be called again when that may have changed. */
  readonly pump = (): void => {
    const source = this.#source;
    source.serve();
    if (this.#count > 0 && !this.#listener.isPending) {
      const ticket = source.arm();
      // What came before `arm` brings no wake-up, so the source must look once more.
      source.serve();
      if (this.#count > 0 && !this.#listener.listen(ticket)) this.schedule();
    }
    if (this.#count > 0) this.#setAlarm(source.review?.() ?? Number.POSITIVE_INFINITY);
  };

  /** Calls `pump` soon, from an empty stack. */
  schedule(): void {
    if (this.#isScheduled) return;
    // Jest's fake timers would hold `queueMicrotask` back.
    void Promise.resolve().then(() => {
      this.#isScheduled = false;
      this.pump();
    });
    this.#isScheduled = true;
  }

  #remove(list: WaiterList<Request, Result>, waiter: Waiter<Request, Result>): void {
    list.remove(waiter);
    this.#count--;
    this.#source.onCount?.(this.#count);
    if (this.#count > 0) return;
    clearTimeout(this.#alarm);
    this.#alarm = undefined;
  }

  /** An alarm that is too early costs less than a new one for each waiter. */
  #setAlarm(at: number): void {
    if (this.#alarm !== undefined && this.#alarmAt <= at) return;
    clearTimeout(this.#alarm);
    this.#alarmAt = at;
    const onAlarm = (): void => {
      this.#alarm = undefined;
      this.pump();
    };
    this.#alarm = setTimer(onAlarm, Math.max(1, Math.ceil(at - now())));
  }
}
