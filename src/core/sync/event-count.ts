import { sleepOn } from './clock.js';
import { WordListener } from './word-listener.js';

const enum Bit {
  /** A thread sleeps, or is about to. */
  Armed = 1,
  /** A thread has begun to wake the sleepers, and may have stopped since. */
  Owed = 2,
  NextRing = 4,
}

/**
 * One word on which threads sleep until some condition may hold. A waiter calls `arm`, looks once more, and sleeps on its
 * ticket. Whoever makes the condition hold calls `ring`, which costs one load while nobody sleeps.
 */
export class EventCount {
  readonly #words: Int32Array;
  readonly #at: number;

  constructor(words: Int32Array, at: number) {
    this.#words = words;
    this.#at = at;
  }

  arm(): number {
    return Atomics.or(this.#words, this.#at, Bit.Armed) | Bit.Armed;
  }

  ring(): void {
    const words = this.#words;
    const at = this.#at;
    const seen = Atomics.load(words, at);
    if ((seen & (Bit.Armed | Bit.Owed)) === 0) return;
    const rung = ((seen & -Bit.NextRing) + Bit.NextRing) | Bit.Owed | 0;
    // If this fails the word has changed all the same, so no earlier ticket matches it.
    const isOurs = Atomics.compareExchange(words, at, seen, rung) === seen;
    Atomics.notify(words, at);
    if (isOurs) Atomics.compareExchange(words, at, rung, rung & ~Bit.Owed);
  }

  sleep(ticket: number, milliseconds: number): void {
    sleepOn(this.#words, this.#at, ticket, milliseconds);
  }

  /** The way to sleep on a ticket without blocking: pass the ticket to the listener's `listen`. */
  listener(onRung: () => void): WordListener {
    return new WordListener(this.#words, this.#at, onRung);
  }
}
