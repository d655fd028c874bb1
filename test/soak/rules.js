export const SLOT_SIZE = 200;
export const MAX_CAPACITY = 2000;
const MAILBOXES = 64;

/** Returns whole numbers below its argument. */
export function seeded(seed) {
  let state = seed;
  return (below) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * below);
  };
}

export function stamp(bytes, handle) {
  for (let at = 0; at < SLOT_SIZE; at += 8) bytes.writeDoubleLE(handle, at);
}

export function isIntact(bytes, handle) {
  for (let at = 0; at < SLOT_SIZE; at += 8) if (bytes.readDoubleLE(at) !== handle) return false;
  return true;
}

/** Kept outside the pool: which thread leases each slot, and mailboxes through which items pass between threads. */
export class Ledger {
  constructor(buffer = new SharedArrayBuffer(MAILBOXES * 8 + MAX_CAPACITY * 4)) {
    this.buffer = buffer;
    this.mailboxes = new BigInt64Array(buffer, 0, MAILBOXES);
    this.holders = new Int32Array(buffer, MAILBOXES * 8);
  }

  /** Puts `handle` in a mailbox and returns what was there, or 0. */
  exchange(handle, random) {
    return Number(Atomics.exchange(this.mailboxes, random(MAILBOXES), BigInt(handle)));
  }

  takePublished() {
    const handles = Array.from(this.mailboxes, Number);
    this.mailboxes.fill(0n);
    return handles;
  }

  strikeLeasesOf(threadId) {
    for (let slot = 0; slot < MAX_CAPACITY; slot++) Atomics.compareExchange(this.holders, slot, threadId, 0);
  }
}
