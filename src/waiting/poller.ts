import { scheduler } from 'node:timers/promises';
import { callbackify } from 'node:util';
import type { EventCount } from '../core/sync/event-count.js';
import type { WordListener } from '../core/sync/word-listener.js';
import { Spinner } from './spinner.js';
import { TimeSlice, yieldToEventLoop } from './time-slice.js';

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
  /** If `mayNap`, it can return true for a sleep that ends within two milliseconds, whether or not the event count is rung. */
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
  #isTickDue = false;
  #hasFallback = false;
  /** Since the last result. */
  #hasNapped = false;
  /** Since the timer was set, or 0 if it is not. */
  #naps = 0;

  constructor(event: EventCount, polled: Polled) {
    this.#event = event;
    this.#listener = event.listener(() => this.#wake());
    this.#polled = polled;
  }

  /** Call it when there is more to expect. */
  start(): void {
    if (this.#isScheduled) return;
    this.#hasNapped = false;
    this.#lookAgain();
  }

  /** After the promise jobs that the last look set off, which may well bring new work. */
  #lookAgain(): void {
    this.#isScheduled = true;
    if (this.#slice.isOver()) void this.#slice.yield().then(this.#look);
    else this.#lookAfterJobs();
  }

  /** Sinon's fake timers hold back even Node's own `nextTick`. So the event loop makes the look if no tick has. */
  #lookAfterJobs(): void {
    this.#isTickDue = true;
    afterJobs(this.#onTick);
    if (this.#hasFallback) return;
    this.#hasFallback = true;
    void yieldToEventLoop().then(() => {
      this.#hasFallback = false;
      this.#onTick();
    });
  }

  readonly #onTick = (): void => {
    if (!this.#isTickDue) return;
    this.#isTickDue = false;
    this.#look();
  };

  #wake(): void {
    if (this.#isScheduled) return;
    this.#slice.restart();
    this.#look();
  }

  readonly #look = (): void => {
    const polled = this.#polled;
    this.#isScheduled = polled.isExpecting();
    if (!this.#isScheduled) return;
    const hasCollected = this.#collect() || this.#spinner.spin(this.#collect, polled.spinLimit());
    this.#isScheduled = false;
    if ((hasCollected || !this.#sleep()) && polled.isExpecting()) this.#lookAgain();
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
      if (this.#naps++ === 0) void this.#timeNaps();
    }
    const ticket = this.#event.arm();
    if (this.#collect()) return false;
    return this.#listener.listen(ticket);
  }

  /** One timer serves a whole series of naps, and ends only the last. Fake timers do not replace `scheduler.wait`. */
  async #timeNaps(): Promise<void> {
    for (let seen = 0; seen !== this.#naps; await scheduler.wait(NAP)) seen = this.#naps;
    this.#naps = 0;
    this.#wake();
  }
}
