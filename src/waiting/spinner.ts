import { availableParallelism } from 'node:os';
import { now } from '../core/sync/clock.js';

export const CORES: number = availableParallelism();

/** Milliseconds: about what it costs to sleep and be woken. */
const SLEEP_COST = 0.04;
/** Milliseconds by which earlier spins can lengthen a later one. */
const MOST_SAVED = 0.25;
/** A reading of the clock costs as much as a few looks. */
const LOOKS_A_CLOCK_READING = 8;
const MOST_SKIPPED = 64;

/**
 * Looks again for a moment before a thread sleeps. A spin lasts as long as a sleep would cost, plus the time that earlier
 * spins have saved, which carries it over a pause of the other thread. Spins also fail when that thread is slow or has no
 * core. So with nothing saved, each failure doubles the number of spins that are then left out, and each success halves it.
 */
export class Spinner {
  #saved = 0;
  #toSkip = 0;
  #penalty = 0;

  /** Whether `isReady` came true. It spins for no more than `limit` milliseconds. */
  spin(isReady: () => boolean, limit: number = Number.POSITIVE_INFINITY): boolean {
    if (CORES === 1 || limit === 0 || this.#toSkip-- > 0) return false;
    const longest = Math.min(limit, SLEEP_COST + this.#saved);
    for (let start = 0, spent = 0; spent < longest; ) {
      for (let look = 0; look < LOOKS_A_CLOCK_READING; look++) {
        if (!isReady()) continue;
        this.#saved = Math.min(MOST_SAVED, this.#saved + SLEEP_COST - spent);
        this.#toSkip = 0;
        this.#penalty >>= 1;
        return true;
      }
      const time = now();
      start ||= time;
      spent = time - start;
    }
    this.#toSkip = this.#penalty;
    if (this.#saved < SLEEP_COST) this.#penalty = Math.min(MOST_SKIPPED, 2 * this.#penalty + 1);
    this.#saved = 0;
    return false;
  }
}
