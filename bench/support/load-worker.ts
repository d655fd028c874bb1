import { setTimeout as sleep } from 'node:timers/promises';
import { slotTask } from 'slabpool/piscina';
import { think } from './payload.js';

const NEVER_NOTIFIED = new Int32Array(new SharedArrayBuffer(4));
const bytes = new Uint8Array(256);

/** A fixed amount of work, of about 0.3 ms for each unit. */
function compute(units: number): number {
  think(bytes, 1000 * units);
  return 1;
}

export const nothing = slotTask(() => 1);

export const plainNothing = (): number => 1;

export const computes = slotTask(() => compute(1));

/** As a synchronous read of a slow disk would. */
export const blocks = slotTask(() => Number(Atomics.wait(NEVER_NOTIFIED, 0, 0, 1) === 'timed-out'));

export const waitsThenComputes = slotTask(async () => {
  await sleep(1);
  return compute(10);
});

export const neverEnds = slotTask(() => new Promise(() => {}));
