import type { Arena } from '../core/arena.js';
import { countTable, countThreads } from '../core/census.js';
import type { SlotTable } from '../core/slot-table.js';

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

export function slotStats(table: SlotTable): SlotStats {
  const { slotSize, maxCapacity } = table.geometry;
  const { capacity, live, highWater, bytesReserved } = countTable(table);
  return { slotSize, capacity, maxCapacity, live, free: capacity - live, highWater, bytesReserved };
}

export function poolStats(arena: Arena, classes: SlotStats[]): PoolStats {
  const total = { ...classes[classes.length - 1] };
  for (const key of ['capacity', 'maxCapacity', 'live', 'free', 'highWater', 'bytesReserved'] as const) {
    total[key] = classes.reduce((sum, stats) => sum + stats[key], 0);
  }
  return { ...total, ...countThreads(arena) };
}
