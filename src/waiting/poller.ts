import { callbackify } from 'node:util';
import { afterRealTime } from '../core/sync/clock.js';
import type { EventCount } from '../core/sync/event-count.js';
import type { WordListener } from '../core/sync/word-listener.js';
import { Spinner } from './spinner.js';
import { TimeSlice } from './time-slice.js';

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
  /** If `mayNap`, it can return true for a sleep that ends after a millisecond, whether or not the event count is rung. */
  beforeSleep(mayNap: boolean): boolean;
}

/** Collects what other threads finish. While they keep finishing it needs no wake-up, and they make no system call. */
export class Poller {
  readonly #event: EventCount;
  readonly #listener: WordListener;
  readonly #polled: Polled;
  readonly #spinner = new Spinner();
  readonly #slice = new TimeSlice();
  #isScheduled = false;
  /** Results have led straight to more work, so this thread has little else to do. */
  #isInStep = false;
  /** Since the last result. */
  #hasNapped = false;
  #isNapTimerSet = false;

  constructor(event: EventCount, polled: Polled) {
    this.#event = event;
    this.#listener = event.listener(() => this.#wake());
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
    if (this.#slice.isOver()) void this.#slice.yield().then(this.#look);
    else afterJobs(this.#look);
  }

  #wake(): void {
    if (this.#isScheduled) return;
    this.#slice.restart();
    this.#look();
  }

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
    if (this.#polled.beforeSleep(!this.#hasNapped)) this.#setNapTimer();
    const ticket = this.#event.arm();
    if (this.#collect()) return false;
    return this.#listener.listen(ticket);
  }

  #setNapTimer(): void {
    this.#hasNapped = true;
    if (this.#isNapTimerSet) return;
    this.#isNapTimerSet = true;
    void afterRealTime(NAP).then(() => {
      this.#isNapTimerSet = false;
      this.#wake();
    });
  }
}
