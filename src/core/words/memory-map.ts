/*
 * All bookkeeping is 32-bit words in one control buffer. Payloads are in the slabs, one for each size class.
 * A pool has one size class, and an allocator many.
 *
 *   header        | version ... | mode ... | events, seats used ... | budget ... |
 *   seats         | thread, activity, waiters, failed, ended, turn ... |  x seats
 *   each class    | head, first idle (64 bits each), listed, idle, trim ... | used, capacity, peak, extent ... |
 *     caches      | version and count, slot, slot ... |             x seats
 *     slot words  | state, link, length, creator |                  x maxCapacity
 *     saved       | generation |                                    x maxCapacity, and one for each group
 *     debug only  | site |                                          x maxCapacity
 *   debug only    | text of the creation sites |
 *
 * `...` pads to a line, so words that different threads write never share one.
 * The constants are `const enum`s because V8 does not fold imported bindings.
 */
import { roundUp } from '../../memory/memory.js';

/** Changes with anything in this file, or with what a word means. */
export const MEMORY_VERSION = 9;

/** Two cache lines, in words: processors fetch lines in pairs. */
const LINE = 32;

/** The controller and 255 attached threads. */
export const SEATS = 256;

/** Slots whose generations are saved together when their words go back to the system. */
export const SAVED_GROUP = 256;

export const SITE_TEXT_WORDS: number = 2 ** 18;

export const enum Header {
  Version = 0,
  Mode = 32,
  /** Counts wake-ups. Waiters sleep on it. */
  FreeEvent = 64,
  /** One more than the highest seat ever taken. */
  SeatsUsed = 65,
  /** Slots freed after their thread's exit. */
  Recovered = 66,
  SiteTextUsed = 67,
  /** A call was cut short inside the gate, so `Listed` slots may be on no list. */
  NeedsRebuild = 68,
  /** Rung when another thread has work for the controller. */
  ControllerEvent = 69,
  /** Goes up before and after a turn is shown, and gives out their numbers. */
  Turns = 70,
  /** What the live slots of an allocator cost together. */
  Spent = 96,
  /** What an allocator's slots that may have pages in memory cost together, and how much of that needs no trim. */
  Resident = 97,
  ResidentLimit = 98,
  Size = 128,
}

/** The bits of `Header.Mode`. The fast paths read it without an atomic. */
export const enum Mode {
  Stopped = 1,
  Closed = 2,
  Draining = 4,
  /** Some thread has waited, so whoever frees a slot must look for waiters. Never cleared. */
  Waited = 8,
  /** Every thread is sure to see `Waited`. */
  Fenced = 16,
}

/** One thread's record. */
export const enum Seat {
  /** `threadId + 1`, or 0 while the seat is free. */
  Thread = 0,
  Activity = 1,
  Waiters = 2,
  FailedCreates = 3,
  EndedLeases = 4,
  /** Not 0 while a request of this thread has a turn. It differs each time. The next three describe that request. */
  Turn = 5,
  TurnRank = 6,
  TurnClass = 7,
  TurnExtra = 8,
  /** Slots sent less slots received. Only the sum over all seats has a meaning. */
  Queued = 9,
  /** Outside the gate, at least the number of the thread's leases, and just that between calls. */
  Leases = 10,
}

/** The bits of `Seat.Activity`. Every write is a read-modify-write, so each one synchronises with all before it. */
export const enum Activity {
  /** Inside the gate: the thread may hold slots that no list or cache shows. */
  Busy = 1,
  /** The controller wants to reset: only a thread with leases may enter. */
  Resetting = 2,
  /** The controller wants to rebuild: nobody may enter. */
  Rebuilding = 4,
  Closed = 8,
  /** Another thread waits for a slot, and this one must wake it. */
  Wanted = 16,
  /** `Seat.Leases` is not 0. */
  HasLeases = 32,
}

export const enum Class {
  Head = 0,
  FirstIdle = 2,
  Listed = 4,
  Idle = 5,
  /** Odd while a trim has free slots in hand. */
  Trim = 6,
  /** Slots from here on have not been handed out since the last reset. */
  Used = 32,
  Capacity = 33,
  /** The high-water mark before the last reset. */
  Peak = 34,
  /** Slots below this may have pages in memory from before the last reset. */
  Extent = 35,
  Size = 64,
}

/** One slot's words. */
export const enum Slot {
  State = 0,
  /** The next slot on the free list, plus 1. */
  Link = 1,
  Length = 2,
  /** `threadId + 1` of the thread that created the item, and the bit `Creator.HasNote`. */
  Creator = 3,
  Size = 4,
}

/** In the creator word of a live slot. */
export const enum Creator {
  /**
   * The controller has a note about this item. The generation cannot tell that, because a send raises it as a free does.
   * Every create rewrites the word, or takes the fast path only if it is right already, so the bit ends with the item.
   */
  HasNote = 0x40000000,
}

/** In the length word of a free slot. */
export const enum Bytes {
  /** Set last and cleared first, so a thread that dies in mid-write raises no alarm. */
  Poisoned = -1,
  /** Its pages, or some of them, have gone back to the system. */
  Returned = -2,
}

/**
 * The state word is the truth about a slot. Lists and caches only say where to look.
 *
 *   | generation: 21 bits | status: 3 bits | seat: 8 bits |
 *
 * The generation goes up each time a live slot is freed. It is 0 only in a blank word, so no view matches one.
 * It is 1 only until the slot is first freed: after the last comes 2.
 */
export const enum State {
  /** On the free list, not yet used, or in the hands of one thread inside the gate. */
  Listed = 0x000,
  /** Free, and set aside by a trim. Any thread may take it. Its status is that of `Listed`. */
  Idle = 0x001,
  /** Free, with an entry in the cache of `seat`. Any thread may take it. */
  Cached = 0x100,
  Item = 0x200,
  /** Held by `seat`. */
  Leased = 0x300,
  /** A lease of the controller that the thread in `seat` is working on. */
  Lent = 0x400,
  /** Sent to a channel, and held by no thread. */
  Queued = 0x500,
  SeatMask = 0x0ff,
  StatusMask = 0x700,
  /** Status and seat. */
  HolderMask = 0x7ff,
  GenerationMask = ~0x7ff,
  NextGeneration = 0x800,
}

/** The state word of a live slot once it is freed. */
export const freedState = (state: number): number =>
  (state + State.NextGeneration) & State.GenerationMask || 2 * State.NextGeneration;

/** Whether a free slot has never been live. */
export const isSpareState = (state: number): boolean => (state & State.GenerationMask) === State.NextGeneration;

export const isLiveState = (state: number): boolean => (state & State.StatusMask) >= State.Item;

export interface ClassGeometry {
  slotSize: number;
  /** Bytes from one slot to the next. */
  stride: number;
  maxCapacity: number;
  growable: boolean;
  /** Slots moved between a cache and the free list at once. A cache holds two batches. */
  batch: number;
  /** What a live slot takes from the budget. 0 without one. */
  cost: number;
}

/** What every thread must agree on. It never changes. */
export interface Geometry {
  seats: number;
  /** Makes this pool's handles differ from another's. */
  stampBase: number;
  budget: number;
  zero: boolean;
  debug: boolean;
  classes: ClassGeometry[];
}

export interface ClassMap {
  headerAt: number;
  cachesAt: number;
  cacheSize: number;
  slotsAt: number;
  groupsAt: number;
  savedAt: number;
  sitesAt: number;
}

export interface MemoryMap {
  classes: ClassMap[];
  siteTextAt: number;
  size: number;
}

export function seatAt(seat: number): number {
  return Header.Size + seat * LINE;
}

export function mapMemory({ seats, debug, classes }: Geometry): MemoryMap {
  let end = seatAt(seats);
  const reserve = (words: number): number => {
    const start = end;
    end += roundUp(words, LINE);
    return start;
  };
  const maps = classes.map(({ batch, maxCapacity }): ClassMap => {
    const cacheSize = roundUp(1 + 2 * batch, LINE) | 0;
    return {
      headerAt: reserve(Class.Size) | 0,
      cachesAt: reserve(seats * cacheSize) | 0,
      cacheSize,
      slotsAt: reserve(maxCapacity * Slot.Size) | 0,
      groupsAt: reserve(Math.ceil(maxCapacity / SAVED_GROUP)) | 0,
      savedAt: reserve(maxCapacity) | 0,
      sitesAt: reserve(debug ? maxCapacity : 0) | 0,
    };
  });
  return { classes: maps, siteTextAt: reserve(debug ? SITE_TEXT_WORDS : 0), size: end };
}
