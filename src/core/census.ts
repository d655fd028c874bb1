/* Figures read from the structures themselves, so the fast paths keep no counters. Each is exact at rest. */
import { Generation, type Handle } from '../memory/block.js';
import type { Arena } from './arena.js';
import { Header, isLiveState, Seat, Slot, State, Table } from './memory-map.js';
import type { SlotTable } from './slot-table.js';

export interface TableCounts {
  capacity: number;
  live: number;
  highWater: number;
  bytesReserved: number;
}

export interface ThreadCounts {
  threads: number;
  leased: number;
  waiters: number;
  failedCreates: number;
  recovered: number;
}

export interface LiveSlot {
  table: SlotTable;
  slot: number;
  handle: Handle;
  leased: boolean;
  creator: number;
}

/** The most slots that have held an item. A cached slot of generation 0 was only taken as a spare. */
export function highWaterOf({ slots, slab, supply, map }: SlotTable): number {
  let used = slab.used();
  for (const slot of supply.caches.contents()) if (slots.stateOf(slot) >>> Generation.Shift === 0) used--;
  return Math.max(used, slots.words[map.headerAt + Table.Peak]);
}

export function countTable(table: SlotTable): TableCounts {
  const taken = table.supply.taken();
  const capacity = table.slab.capacity();
  return {
    capacity,
    live: Math.min(capacity, Math.max(0, taken)),
    highWater: highWaterOf(table),
    bytesReserved: table.slab.buffer.byteLength,
  };
}

export function countThreads({ seats, words }: Arena): ThreadCounts {
  const recovered = Atomics.load(words, Header.Recovered) >>> 0;
  const counts: ThreadCounts = { threads: 0, leased: 0, waiters: 0, failedCreates: 0, recovered };
  for (let seat = seats.used() - 1; seat >= 0; seat--) {
    if (seats.threadIn(seat) >= 0) counts.threads++;
    counts.leased += seats.leasesOf(seat);
    counts.waiters += seats.counter(seat, Seat.Waiters);
    counts.failedCreates += seats.counter(seat, Seat.FailedCreates);
  }
  return counts;
}

/** Visits every used slot. */
export function* liveSlots({ tables, words }: Arena): Generator<LiveSlot> {
  for (const table of tables) {
    const { slots } = table;
    for (let slot = 0, end = table.slab.used(); slot < end; slot++) {
      const state = Atomics.load(words, slots.stateAt(slot));
      if (!isLiveState(state)) continue;
      const creator = words[slots.stateAt(slot) + Slot.Creator] - 1;
      const handle = slots.handleIn(slot);
      // If the word has moved on, the creator and the handle may be of different items.
      if (Atomics.load(words, slots.stateAt(slot)) !== state) continue;
      yield { table, slot, handle, creator, leased: (state & State.StatusMask) !== State.Item };
    }
  }
}

/** Items whose creator has no seat. Thread numbers are never reused, so no slot needs marking at an exit. */
export function findOrphans(arena: Arena): Handle[] {
  const { seats } = arena;
  const attached = new Map<number, boolean>();
  const orphans: Handle[] = [];
  for (const { handle, creator, leased } of liveSlots(arena)) {
    // Looked up after the item is seen, so that a thread which attaches during the walk is not taken for gone.
    if (!attached.has(creator)) {
      attached.set(
        creator,
        seats.taken().some((seat) => seats.threadIn(seat) === creator),
      );
    }
    if (!leased && !attached.get(creator)) orphans.push(handle);
  }
  return orphans;
}
