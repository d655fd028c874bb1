import { isClosed } from './gate.js';
import { Header } from './memory-map.js';

/** Calls the controller to work that only it can do. Unlike a message, this needs no stack and no event loop. */
export function ringBell(words: Int32Array): void {
  Atomics.add(words, Header.Bell, 1);
  Atomics.notify(words, Header.Bell);
}

/** Runs `answer` after each ring, or run of rings, until the pool closes. It does not keep the event loop alive. */
export async function answerBell(words: Int32Array, answer: () => void): Promise<void> {
  for (let heard = 0; ; answer()) {
    await Atomics.waitAsync(words, Header.Bell, heard).value;
    heard = Atomics.load(words, Header.Bell);
    if (isClosed(words)) return;
  }
}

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
export class Bell {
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
    const [words, at] = [this.#words, this.#at];
    const seen = Atomics.load(words, at);
    if ((seen & (Bit.Armed | Bit.Owed)) === 0) return;
    const rung = ((seen & -Bit.NextRing) + Bit.NextRing) | Bit.Owed | 0;
    // If this fails the word has changed all the same, so no earlier ticket matches it.
    const isOurs = Atomics.compareExchange(words, at, seen, rung) === seen;
    Atomics.notify(words, at);
    if (isOurs) Atomics.compareExchange(words, at, rung, rung & ~Bit.Owed);
  }

  sleep(ticket: number, milliseconds: number): void {
    Atomics.wait(this.#words, this.#at, ticket, milliseconds);
  }

  /** Null if it has rung already. It does not keep the event loop alive. */
  rung(ticket: number): Promise<unknown> | null {
    const { async, value } = Atomics.waitAsync(this.#words, this.#at, ticket);
    return async ? value : null;
  }
}
