/* Figures read from the structures themselves, so the fast paths keep no counters. */
import type { Core } from '../core.js';
import type { SizeClass } from '../slots/size-class.js';
import { Header, Seat } from '../words/memory-map.js';

/** The slots of one size. */
export interface SlotStats {
  /** Usable bytes a slot. */
  slotSize: number;
  /** Slots that exist now. */
  capacity: number;
  /** The ceiling of `capacity`. */
  maxCapacity: number;
  /** Items and leases. */
  live: number;
  /** `capacity - live`. */
  free: number;
  /** The most slots that have been in use. It is the peak of `live`, plus slots that idled in other threads' caches. */
  highWater: number;
  /** The length of the slab. Only the pages that have been written are resident. */
  bytesReserved: number;
}

/** A pool's figures, over all threads. They are exact when the pool is at rest. */
export interface PoolStats extends SlotStats {
  /** The part of `live` that is leases and runner tasks. */
  leased: number;
  /** The part of `live` that is in channels. */
  queued: number;
  /** Attached threads, the controller's among them. */
  threads: number;
  /** Calls that are waiting for a slot. */
  waiters: number;
  /** Calls that found no slot, or timed out waiting for one. */
  failedCreates: number;
  /** Leases and cached slots taken back from threads that exited. */
  recovered: number;
}

/** An allocator's figures: those of a pool, summed over the size classes. `slotSize` is that of the largest. */
export interface AllocatorStats extends PoolStats {
  /** The budget. */
  maxBytes: number;
  /** What live items take of it. */
  liveBytes: number;
  /** Each size class, smallest first. */
  classes: SlotStats[];
}

export function slotStats(sizeClass: SizeClass): SlotStats {
  const { geometry, slab, free } = sizeClass;
  const { slotSize, maxCapacity } = geometry;
  const taken = free.taken();
  const capacity = slab.capacity();
  const live = Math.min(capacity, Math.max(0, taken));
  return {
    slotSize,
    capacity,
    maxCapacity,
    live,
    free: capacity - live,
    highWater: sizeClass.highWater(),
    bytesReserved: slab.buffer.byteLength,
  };
}

export function poolStats({ seats, words }: Core, classes: SlotStats[]): PoolStats {
  const recovered = Atomics.load(words, Header.Recovered) >>> 0;
  const queued = Math.max(0, seats.total(Seat.Queued));
  const total = {
    ...classes[classes.length - 1],
    threads: 0,
    leased: 0,
    queued,
    waiters: 0,
    failedCreates: 0,
    recovered,
  };
  for (const key of ['capacity', 'maxCapacity', 'live', 'free', 'highWater', 'bytesReserved'] as const) {
    total[key] = classes.reduce((sum, stats) => sum + stats[key], 0);
  }
  for (let seat = seats.used() - 1; seat >= 0; seat--) {
    if (seats.threadIn(seat) >= 0) total.threads++;
    total.leased += seats.leasesOf(seat);
    total.waiters += seats.counter(seat, Seat.Waiters);
    total.failedCreates += seats.counter(seat, Seat.FailedCreates);
  }
  return total;
}
