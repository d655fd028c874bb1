import { availableParallelism } from 'node:os';
import { now as readClock } from '../core/sync/clock.js';

export const CORES: number = availableParallelism();

/** In milliseconds, as the next two: about what it costs to sleep and be woken. */
const SLEEP = 0.04;
const MOST_SAVED = 0.25;
const LONGEST_WAKING = 0.2;
const LOOKS_A_CLOCK_READING = 8;
const MOST_SKIPPED = 64;

/**
 * Looks again before a thread sleeps, for as long as a sleep costs and what earlier spins have saved. That carries it
 * over a peer's pause. With nothing saved, each spin that fails doubles the number that are left out.
 */
export class Spinner {
  #saved = 0;
  #toSkip = 0;
  #penalty = 0;

  /**
   * Whether `isReady` came true. The time for which `isPeerWaking` does not count, within a bound. Otherwise two threads
   * that had each slept once would both find that spinning never pays.
   */
  spin(isReady: () => boolean, limit: number, isPeerWaking?: () => boolean): boolean {
    if (CORES === 1 || limit === 0 || this.#toSkip-- > 0) return false;
    const [start, longest] = [readClock(), Math.min(limit, SLEEP + this.#saved)];
    for (let now = start, since = start; now - since < longest; now = readClock()) {
      for (let look = 0; look < LOOKS_A_CLOCK_READING; look++) {
        if (!isReady()) continue;
        this.#saved = Math.min(MOST_SAVED, this.#saved + SLEEP - (now - since));
        this.#toSkip = 0;
        this.#penalty >>= 1;
        return true;
      }
      if (now - start < LONGEST_WAKING && isPeerWaking?.()) since = now;
    }
    this.#toSkip = this.#penalty;
    if (this.#saved < SLEEP) this.#penalty = Math.min(MOST_SKIPPED, 2 * this.#penalty + 1);
    this.#saved = 0;
    return false;
  }
}
