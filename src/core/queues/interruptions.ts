/*
 * How a caller asks a running handler to stop, without ending its worker. Both dispatches use it.
 *
 * Each task has a word that says why it should stop, and a handler may read that word at any moment, even in a synchronous
 * loop. One event count for the whole runner wakes the workers whose handlers are waiting for something else.
 */
import { EventCount } from '../sync/event-count.js';

export const enum Interruption {
  None = 0,
  Aborted = 1,
  TimedOut = 2,
  /** The caller has stopped reading the task's stream. */
  Left = 3,
}

/** One thread's access to a row of such words, `stride` words apart. */
export class Interruptions {
  readonly event: EventCount;
  readonly #words: Int32Array;
  readonly #first: number;
  readonly #stride: number;

  constructor(words: Int32Array, eventAt: number, first: number, stride: number) {
    this.event = new EventCount(words, eventAt);
    this.#words = words;
    this.#first = first;
    this.#stride = stride;
  }

  of(index: number): Interruption {
    return Atomics.load(this.#words, this.#at(index));
  }

  /** By the caller. */
  raise(index: number, why: Interruption): void {
    Atomics.store(this.#words, this.#at(index), why);
    this.event.ring();
  }

  /** By the caller, before another task gets the word. */
  clear(index: number): void {
    Atomics.store(this.#words, this.#at(index), Interruption.None);
  }

  #at(index: number): number {
    return this.#first + index * this.#stride;
  }
}
