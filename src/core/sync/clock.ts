/*
 * This thread's time, in milliseconds. A reading means nothing to another thread, so never send one.
 *
 * Test tools freeze `performance.now`, and a loop that waited for it to reach a deadline would never end. This clock
 * follows `performance.now` while that runs. When it stands still, this clock moves a little at each reading, and by the
 * length of each sleep or timer that has run out. So every deadline passes.
 *
 * It reads the global `performance`. Vitest's fake timers replace only that one, and a deadline must move with the timers.
 */

/** What a reading adds when `performance.now` has not moved. It is about what one round of a spin takes. */
const FROZEN_STEP = 0.0005;

/** The longest delay that a Node timer keeps. */
export const LONGEST_TIMER: number = 2 ** 31 - 1;

/** V8 updates a number in an object's field in place, but allocates one for each write to a module's variable. */
const clock = { time: 0.5, lastReading: 0.5 };

/** No thread ever notifies this word. */
const NEVER_NOTIFIED = new Int32Array(new SharedArrayBuffer(4));

export function now(): number {
  const reading = performance.now();
  clock.time += reading > clock.lastReading ? reading - clock.lastReading : FROZEN_STEP;
  clock.lastReading = reading;
  return clock.time;
}

/** Notes that the time `at` has come, which only a frozen clock can have missed. */
function reach(at: number, readingBefore: number): void {
  now();
  if (clock.lastReading === readingBefore && clock.time < at) clock.time = at;
}

/** `Atomics.wait`, counted by `now`. Use it for every blocking wait that has a deadline. */
export function sleepOn(words: Int32Array, at: number, expected: number, milliseconds: number): void {
  const [end, reading] = [now() + milliseconds, clock.lastReading];
  if (Atomics.wait(words, at, expected, milliseconds) === 'timed-out') reach(end, reading);
}

/** The global `setTimeout`, counted by `now`. Under a test's fake timers it fires when the test advances them. */
export function setTimer(callback: () => void, milliseconds: number): NodeJS.Timeout {
  const delay = Math.min(milliseconds, LONGEST_TIMER);
  const [end, reading] = [now() + delay, clock.lastReading];
  return setTimeout(() => {
    reach(end, reading);
    callback();
  }, delay);
}

/**
 * Resolves after so much real time, whatever timers a test has faked. It cannot be cancelled, so keep it short, and it
 * does not keep the event loop alive.
 */
export function afterRealTime(milliseconds: number): Promise<void> {
  const [end, reading] = [now() + milliseconds, clock.lastReading];
  const { value } = Atomics.waitAsync(NEVER_NOTIFIED, 0, 0, milliseconds);
  return Promise.resolve(value).then(() => reach(end, reading));
}
