import { availableParallelism } from 'node:os';
import { now } from '../core/sync/clock.js';

export const CORES: number = availableParallelism();

/** Milliseconds: about what it costs to sleep and be woken, so a longer spin could not pay. */
const LONGEST_SPIN = 0.04;
/** A reading of the clock costs as much as a few looks. */
const LOOKS_A_CLOCK_READING = 8;
const MOST_SKIPPED = 64;

/**
 * Looks again for a moment before a thread sleeps. Spins fail when the other thread is slow or has no core, so this backs
 * off exponentially: each spin that fails doubles the number that are then left out, and each that succeeds halves it.
 */
export class Spinner {
  #toSkip = 0;
  #penalty = 0;

  /** Whether `isReady` came true within `limit` milliseconds. */
  spin(isReady: () => boolean, limit: number = LONGEST_SPIN): boolean {
    if (CORES === 1 || limit === 0 || this.#toSkip-- > 0) return false;
    for (let end = 0; ; ) {
      for (let look = 0; look < LOOKS_A_CLOCK_READING; look++) {
        if (!isReady()) continue;
        this.#toSkip = 0;
        this.#penalty >>= 1;
        return true;
      }
      const time = now();
      end ||= time + Math.min(limit, LONGEST_SPIN);
      if (time >= end) break;
    }
    this.#toSkip = this.#penalty;
    this.#penalty = Math.min(MOST_SKIPPED, 2 * this.#penalty + 1);
    return false;
  }
}
