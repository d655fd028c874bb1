import { performance } from 'node:perf_hooks';
import { setImmediate, setTimeout } from 'node:timers';
import { callbackify } from 'node:util';
import type { EventCount } from '../core/sync/event-count.js';
import { Spinner } from './spinner.js';

/** Milliseconds for which a busy thread may go without a turn of its event loop. */
export const SLICE = 0.5;

/** In milliseconds. */
const NAP = 1;

const SETTLED = Promise.resolve();

/** A promise job and then Node's own `nextTick`, which Jest's fake timers cannot hold back. */
const afterJobs = callbackify(() => SETTLED);

export interface Polled {
  /** Settles what has finished, and says whether there was any. */
  collect(): boolean;
  isExpecting(): boolean;
  /** The most milliseconds that a spin is worth now. */
  spinLimit(): number;
  isPeerWaking(): boolean;
  /** If `mayNap`, it can return true for a sleep that ends after a millisecond, whether or not the bell rings. */
  beforeSleep(mayNap: boolean): boolean;
}

/** Collects what other threads finish. While they keep finishing it needs no wake-up, and they make no system call. */
export class Poller {
  readonly #bell: EventCount;
  readonly #polled: Polled;
  readonly #spinner = new Spinner();
  #isScheduled = false;
  /** A wait cannot be taken back, so one that is left over serves again. */
  #isListening = false;
  #turnAt = 0;
  /** Results have led straight to more work, so this thread has little else to do. */
  #isInStep = false;
  /** Since the last result. */
  #hasNapped = false;
  #napTimer: NodeJS.Timeout | undefined;

  constructor(bell: EventCount, polled: Polled) {
    this.#bell = bell;
    this.#polled = polled;
  }

  /** Call it when there is more to expect. */
  start(): void {
    if (this.#isScheduled) return;
    this.#isInStep = false;
    this.#hasNapped = false;
    this.#lookAgain();
  }

  /** After the promise jobs that the last look set off, which may well bring new work. */
  #lookAgain(): void {
    this.#isScheduled = true;
    if (performance.now() < this.#turnAt) afterJobs(this.#look);
    else setImmediate(this.#beginSlice);
  }

  readonly #beginSlice = (): void => {
    this.#turnAt = performance.now() + SLICE;
    this.#look();
  };

  readonly #wake = (): void => {
    if (!this.#isScheduled) this.#beginSlice();
  };

  readonly #look = (): void => {
    const polled = this.#polled;
    this.#isScheduled = polled.isExpecting();
    if (!this.#isScheduled) return;
    const isPeerWaking = this.#isInStep ? polled.isPeerWaking : undefined;
    this.#isInStep = this.#collect() || this.#spinner.spin(this.#collect, polled.spinLimit(), isPeerWaking);
    this.#isScheduled = false;
    if (this.#isInStep || !this.#sleep()) this.#lookAgain();
  };

  readonly #collect = (): boolean => {
    if (!this.#polled.collect()) return false;
    this.#hasNapped = false;
    return true;
  };

  /** False if there is something to look at already. */
  #sleep(): boolean {
    if (this.#polled.beforeSleep(!this.#hasNapped)) {
      this.#hasNapped = true;
      this.#napTimer ??= setTimeout(this.#wake, NAP).unref();
      this.#napTimer.refresh();
    }
    const ticket = this.#bell.arm();
    if (this.#collect()) return false;
    if (this.#isListening) return true;
    const rung = this.#bell.rung(ticket);
    this.#isListening = rung !== null;
    void rung?.then(() => {
      this.#isListening = false;
      this.#wake();
    });
    return this.#isListening;
  }
}
