/* Stands in for src/core/sync/clock.ts, on the globals that the machine provides. */
export const LONGEST_TIMER = 2 ** 31 - 1;
export const now = () => performance.now();
export const sleepOn = (words, at, expected, milliseconds) => Atomics.wait(words, at, expected, milliseconds);
export const setTimer = (callback, milliseconds) => setTimeout(callback, milliseconds);
export const afterRealTime = () => new Promise(() => {});
