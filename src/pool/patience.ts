const FIRST = 2;
const LONGEST = 16;
const REST_FACTOR = 4;

/**
 * How long a commit may keep the gate shut while it waits for threads to come out, and how long to rest after it
 * gave up. A thread that is paused inside therefore costs the others at most a fifth of their time.
 */
export class Patience {
  milliseconds: number = FIRST;

  /** Returns the milliseconds to rest. */
  afterFailure(): number {
    const rest = REST_FACTOR * this.milliseconds;
    this.milliseconds = Math.min(LONGEST, 2 * this.milliseconds);
    return rest;
  }
}
