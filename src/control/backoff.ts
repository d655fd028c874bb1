/* How the controller keeps trying a job that needs the gate shut, while some other thread stays inside. */
import { clearTimeout, setTimeout } from 'node:timers';
import { afterRealTime, LONGEST_TIMER } from '../core/sync/clock.js';

/** Milliseconds for which the first attempt may keep the gate shut while threads come out. Each failure doubles it. */
export const FIRST_SHUT = 2;
const LONGEST_SHUT = 16;

/** A rest is this many times the failed attempt, so a thread that is paused inside costs the others a fifth of their time. */
const REST_FACTOR = 4;

const shutTime = (failures: number): number => Math.min(LONGEST_SHUT, FIRST_SHUT * 2 ** failures);

/**
 * Calls `attempt` until it returns true, and `rest` after each failure. `attempt` is told for how many milliseconds it may
 * keep the gate shut. With no `failures` so far, the first attempt begins before this returns.
 */
export async function retryShutting(
  attempt: (shutFor: number, failures: number) => boolean | Promise<boolean>,
  rest: (milliseconds: number) => Promise<void>,
  failures = 0,
): Promise<void> {
  for (; ; failures++) {
    if (failures > 0) await rest(REST_FACTOR * shutTime(failures - 1));
    if (await attempt(shutTime(failures), failures)) return;
  }
}

/** As `afterRealTime`, but it keeps the event loop alive, for a job that a caller awaits. */
export async function pause(milliseconds: number): Promise<void> {
  const keepAlive = setTimeout(() => {}, LONGEST_TIMER);
  await afterRealTime(milliseconds);
  clearTimeout(keepAlive);
}
