import { type ClassMap, isSpareState, Slot, State } from '../words/memory-map.js';
import type { Seats } from '../words/seats.js';

/** A cache's first word. Its entries follow, oldest first. */
export const enum Cache {
  CountMask = 0xff,
  /** The bits above count the times the owner has made slots available, here or on the free list. */
  NextVersion = 0x100,
  VersionShift = 8,
}

/**
 * A small stack of free slots for each thread. Only its owner writes it, with plain stores. Any thread reads it.
 *
 * Invariant: a slot that is `Cached` by a seat has an entry in that seat's cache. So the entry is written before
 * the state word and removed after it. The reverse need not hold: a thief leaves the entry behind, and the owner
 * drops it when it finds that the state word has moved on.
 *
 * Methods that move slots are for use inside the gate. They take and give slots that are `Listed`.
 */
export class ThreadCaches {
  /** Where this thread's cache starts. */
  readonly ownAt: number;
  readonly capacity: number;
  /** The status and seat of a slot in this thread's cache. */
  readonly cachedHere: number;
  readonly #words: Int32Array;
  readonly #map: ClassMap;
  readonly #seats: Seats;
  readonly #seat: number;

  constructor(words: Int32Array, map: ClassMap, batch: number, seats: Seats, seat: number) {
    this.#words = words;
    this.#map = map;
    this.#seats = seats;
    this.#seat = seat;
    this.capacity = 2 * batch;
    this.cachedHere = State.Cached | seat;
    this.ownAt = this.#cacheAt(seat);
  }

  isFull(): boolean {
    return (this.#words[this.ownAt] & Cache.CountMask) === this.capacity;
  }

  /** The cache must have room. */
  put(slot: number): void {
    const { ownAt } = this;
    const words = this.#words;
    const header = words[ownAt] + 1;
    const stateAt = this.#map.slotsAt + slot * Slot.Size;
    words[ownAt + (header & Cache.CountMask)] = slot;
    words[ownAt] = header;
    // Publishes the slot's bytes. Pairs with the swap in `seize`.
    Atomics.store(words, stateAt, words[stateAt] | this.cachedHere);
  }

  /** Takes this thread's newest slots into `slots[0, need)`. Returns how many. */
  takeNewest(slots: Int32Array, need: number): number {
    const { ownAt } = this;
    const words = this.#words;
    let header = words[ownAt];
    let count = 0;
    while (count < need && (header & Cache.CountMask) > 0) {
      const slot = words[ownAt + (header & Cache.CountMask)];
      if (this.#seize(this.#seat, slot)) slots[count++] = slot;
      words[ownAt] = --header;
    }
    return count;
  }

  /** Takes the slots that have never been live, which are the oldest, into `slots`, newest first. Returns how many. */
  takeSpares(slots: Int32Array): number {
    const { ownAt } = this;
    const words = this.#words;
    const entries = words[ownAt] & Cache.CountMask;
    let entry = 0;
    while (entry < entries && isSpareState(words[this.#map.slotsAt + words[ownAt + entry + 1] * Slot.Size])) entry++;
    let count = 0;
    for (; entry > 0; entry--) {
      const slot = words[ownAt + entry];
      if (this.#seize(this.#seat, slot)) slots[count++] = slot;
    }
    return count;
  }

  /** Takes the older half of a full cache into `slots`. Returns how many of its entries were still free. */
  takeOlderHalf(slots: Int32Array): number {
    const { ownAt } = this;
    const words = this.#words;
    const half = this.capacity >> 1;
    let count = 0;
    for (let entry = 1; entry <= half; entry++) {
      const slot = words[ownAt + entry];
      if (this.#seize(this.#seat, slot)) slots[count++] = slot;
      // A thief that read the old count still finds this entry in its old place.
      words[ownAt + entry] = words[ownAt + entry + half];
    }
    // Atomic, so that no thief sees the new count before the moves.
    Atomics.sub(words, ownAt, half);
    return count;
  }

  /** Takes other threads' slots into `slots[from, need)`. Returns where it stopped. */
  steal(slots: Int32Array, from: number, need: number): number {
    let count = from;
    for (let seat = this.#seats.used() - 1; seat >= 0 && count < need; seat--) {
      if (seat !== this.#seat) count = this.#stealFrom(seat, slots, count, need);
    }
    return count;
  }

  /** Takes the slots that have been live from all caches, into `slots`. Returns how many. */
  takeAllUsed(slots: Int32Array): number {
    let count = 0;
    for (const slot of this.contents()) {
      const state = this.#words[this.#map.slotsAt + slot * Slot.Size];
      if (count < slots.length && !isSpareState(state) && this.#seize(state & State.SeatMask, slot))
        slots[count++] = slot;
    }
    return count;
  }

  /** Empties the cache of a thread that has exited into `slots`. Returns how many. */
  confiscate(seat: number, slots: Int32Array): number {
    const count = this.#stealFrom(seat, slots, 0, this.capacity);
    this.#words[this.#cacheAt(seat)] &= ~Cache.CountMask;
    return count;
  }

  /** Call after making slots available anywhere. */
  bumpVersion(): void {
    this.#words[this.ownAt] += Cache.NextVersion;
  }

  /** The same before and after a search only if no thread finished making a slot available during it. */
  version(): number {
    let sum = 0;
    for (let seat = this.#seats.used() - 1; seat >= 0; seat--) {
      sum += Atomics.load(this.#words, this.#cacheAt(seat)) >>> Cache.VersionShift;
    }
    return sum;
  }

  /** The free slots in all caches. Exact at rest. */
  contents(): Set<number> {
    const slots = new Set<number>();
    for (let seat = this.#seats.used() - 1; seat >= 0; seat--) {
      const cacheAt = this.#cacheAt(seat);
      for (let entry = Atomics.load(this.#words, cacheAt) & Cache.CountMask; entry > 0; entry--) {
        const slot = this.#words[cacheAt + entry];
        const state = this.#words[this.#map.slotsAt + slot * Slot.Size];
        if ((state & State.HolderMask) === (State.Cached | seat)) slots.add(slot);
      }
    }
    return slots;
  }

  #stealFrom(seat: number, slots: Int32Array, from: number, need: number): number {
    const cacheAt = this.#cacheAt(seat);
    let count = from;
    for (let entry = Atomics.load(this.#words, cacheAt) & Cache.CountMask; entry > 0 && count < need; entry--) {
      // Atomic, so that a slot which is missed here is missed before the search reads the versions.
      const slot = Atomics.load(this.#words, cacheAt + entry);
      if (this.#seize(seat, slot)) slots[count++] = slot;
    }
    return count;
  }

  /** Of all who try to take one cached slot, this swap picks the winner. */
  #seize(seat: number, slot: number): boolean {
    const stateAt = this.#map.slotsAt + slot * Slot.Size;
    const cached = seat === this.#seat ? this.#words[stateAt] : Atomics.load(this.#words, stateAt);
    if ((cached & State.HolderMask) !== (State.Cached | seat)) return false;
    return Atomics.compareExchange(this.#words, stateAt, cached, cached & State.GenerationMask) === cached;
  }

  #cacheAt(seat: number): number {
    return this.#map.cachesAt + seat * this.#map.cacheSize;
  }
}
