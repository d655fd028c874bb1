/** When a task's handler started, in one word of shared memory. It is 0 before the handler, and after it. */
export type StartClock = BigInt64Array;

export function newStartClock(): StartClock {
  return new BigInt64Array(new SharedArrayBuffer(8));
}

export function startClock(clock: StartClock): void {
  Atomics.store(clock, 0, process.hrtime.bigint());
}

export function stopClock(clock: StartClock): void {
  Atomics.store(clock, 0, 0n);
}

/** Milliseconds for which the handler has run, or -1 if it is not running. */
export function readClock(clock: StartClock): number {
  const start = Atomics.load(clock, 0);
  return start === 0n ? -1 : Number(process.hrtime.bigint() - start) / 1e6;
}
