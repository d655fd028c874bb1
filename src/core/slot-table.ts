import { Generation, type Handle } from '../memory/block.js';
import type { Initializer } from '../memory/memory.js';
import type { Arena } from './arena.js';
import { Debug } from './debug.js';
import { FreeList } from './free-list.js';
import type { Gate } from './gate.js';
import { Handles, handleOf, slotOf, stampOf } from './handles.js';
import { freedState, Header, Mode, Seat, Slot, State, type TableGeometry, type TableMap } from './memory-map.js';
import { Slab } from './slab.js';
import { SlotWords } from './slot-words.js';
import { Supply } from './supply.js';
import { Cache, ThreadCaches } from './thread-caches.js';

/** What the methods that make a handle return when no slot is free. */
export const NO_HANDLE = 0 as Handle;

// A pattern fills shared memory at `memcpy` speed, several times that of `fill(0)`.
const ZEROS = Buffer.alloc(4096);

/**
 * One thread's way to change who holds the slots of one size. Every thread has its own instance.
 *
 * `create` and `destroy` each have a fast path: one swap of the state word, outside the gate, and safe to die in
 * at any step. Everything else runs inside the gate, where a `Listed` slot in hand belongs to this thread alone.
 */
export class SlotTable {
  readonly geometry: TableGeometry;
  readonly map: TableMap;
  readonly slots: SlotWords;
  readonly slab: Slab;
  readonly supply: Supply;
  readonly debug: Debug | null;
  private readonly arena: Arena;
  private readonly gate: Gate;
  private readonly initialize: Initializer | null;
  private readonly inHand: Int32Array;
  // Copies for the fast paths, where each load counts.
  private readonly words: Int32Array;
  private readonly slotsAt: number;
  private readonly cacheAt: number;
  private readonly stampBase: number;
  private readonly maxCapacity: number;
  private readonly creator: number;
  private readonly cachedHere: number;
  /** How full the cache may be on the fast path. 0 when every create and destroy has more to do than the swap. */
  private readonly fastLimit: number;

  constructor(arena: Arena, index: number, map: TableMap, initialize: Initializer | null) {
    const { words, seats, seat, gate, storage } = arena;
    const geometry = storage.geometry.tables[index];
    this.geometry = geometry;
    this.map = map;
    this.arena = arena;
    this.gate = gate;
    this.initialize = initialize;
    this.inHand = new Int32Array(geometry.batch);
    this.words = words;
    this.slotsAt = map.slotsAt;
    this.stampBase = (storage.geometry.stampBase + index * Handles.Generations) | 0;
    this.maxCapacity = geometry.maxCapacity | 0;
    this.creator = (arena.threadId + 1) | 0;
    this.cachedHere = State.Cached | seat;
    this.slots = new SlotWords(words, map.slotsAt, this.stampBase, this.maxCapacity, gate, seats);
    this.slab = new Slab(storage.slabs[index], words, geometry, map);
    const caches = new ThreadCaches(words, map, geometry.batch, seats, seat);
    this.supply = new Supply(caches, new FreeList(storage.control, words, map), this.slab, geometry.batch);
    this.debug = arena.sites && new Debug(words, map, this.slab, arena.sites);
    this.cacheAt = caches.ownAt;
    const plain = !storage.geometry.zero && this.debug === null && initialize === null && geometry.cost === 0;
    this.fastLimit = plain ? caches.capacity : 0;
  }

  create(): Handle {
    const { words, cacheAt } = this;
    const header = words[cacheAt];
    const count = header & Cache.CountMask;
    if (count !== 0 && count <= this.fastLimit && (words[Header.Mode] & (Mode.Stopped | Mode.Closed)) === 0) {
      const slot = words[cacheAt + count];
      const at = this.slotsAt + slot * Slot.Size;
      const cached = words[at];
      // After the swap a reset may hand the slot on at any moment, so it must need no write to be ready.
      if (
        (cached & State.HolderMask) === this.cachedHere &&
        words[at + Slot.Creator] === this.creator &&
        words[at + Slot.Length] === 0 &&
        Atomics.compareExchange(words, at, cached, (cached & State.GenerationMask) | State.Item) === cached
      ) {
        words[cacheAt] = header - 1;
        return handleOf(this.stampBase, cached, slot);
      }
    }
    return this.createOne(State.Item);
  }

  destroy(handle: Handle): void {
    const { words, cacheAt } = this;
    const generation = stampOf(handle) - this.stampBase;
    const header = words[cacheAt];
    const count = header & Cache.CountMask;
    if (generation >>> Handles.GenerationBits === 0 && count < this.fastLimit && slotOf(handle) < this.maxCapacity) {
      const slot = slotOf(handle);
      const item = (generation << Generation.Shift) | State.Item;
      const cached = ((generation + 1) << Generation.Shift) | this.cachedHere;
      words[cacheAt + count + 1] = slot;
      words[cacheAt] = header + 1;
      // Publishes the slot's bytes. Pairs with the swap of whoever takes the slot next.
      if (Atomics.compareExchange(words, this.slotsAt + slot * Slot.Size, item, cached) === item) {
        words[cacheAt] = header + 1 + Cache.NextVersion;
        if (words[Header.Mode] !== 0) this.afterFastDestroy();
        return;
      }
      words[cacheAt] = header;
    }
    this.destroySlowly(handle);
  }

  lease(): Handle {
    return this.createOne(this.leasedHere());
  }

  /** Turns an item into this thread's lease. */
  claim(handle: Handle): void {
    const item = this.slots.stateFor(handle, State.Item);
    const found = this.swapHolder(handle, item, this.leasedHere(), 1);
    if (found !== item) throw this.slots.refusal(handle, found);
  }

  /** Turns this thread's lease into an item. */
  keep(handle: Handle): void {
    const leased = this.slots.stateFor(handle, this.leasedHere());
    const found = this.swapHolder(handle, leased, State.Item, -1);
    if (found !== leased) throw this.slots.refusal(handle, found);
  }

  /** Frees this thread's lease. False if it is not one, or is lent. */
  release(handle: Handle): boolean {
    const leased = this.slots.stateFor(handle, this.leasedHere());
    return this.freeOne(slotOf(handle), leased) === leased;
  }

  /** Adds exactly `count` slots, or none. */
  preheat(count: number): boolean {
    this.gate.enter();
    try {
      return this.slab.add(count);
    } finally {
      this.leave(0, true);
    }
  }

  /** Inside the gate. Takes `need` slots into `slots` with their bytes ready, or none and returns -1; else the spare. */
  takeReady(slots: Int32Array, need: number): number {
    const { supply, arena } = this;
    const cost = need * this.geometry.cost;
    if (!arena.budget.allows(cost)) return -1;
    const count = supply.take(slots, need);
    const damage = this.debug && this.repairDamage(this.debug, slots, Math.min(count, need));
    if (count < need || damage !== null || !arena.budget.spend(cost)) {
      supply.list.push(slots, count);
      if (count > 0) this.madeAvailable();
      if (damage !== null) throw damage;
      return -1;
    }
    // The spare slots are made ready too, so that the fast path can take them.
    const ready = this.fastLimit > 0 ? count : need;
    for (let i = 0; i < ready; i++) this.prepare(slots[i]);
    supply.keepSpare(slots, need, count);
    return count - need;
  }

  /** Inside the gate. A plain store is enough: no other thread swaps a `Listed` word. */
  publish(slot: number, holder: number): Handle {
    const at = this.slotsAt + slot * Slot.Size;
    const state = this.words[at] | holder;
    this.words[at] = state;
    return handleOf(this.stampBase, state, slot);
  }

  /** Inside the gate. Ends the life of a slot whose word is `live`, and leaves it in hand. Returns the word it found. */
  retire(slot: number, live: number): number {
    const found = Atomics.compareExchange(this.words, this.slotsAt + slot * Slot.Size, live, freedState(live));
    if (found === live) {
      this.debug?.poison(slot);
      this.arena.budget.refund(this.geometry.cost);
    }
    return found;
  }

  /** Leaves the gate, and reports what the visit did. */
  leave(leasesGained: number, madeAvailable: boolean): void {
    const { arena, slab } = this;
    if (leasesGained < 0) arena.seats.addTo(arena.seat, Seat.EndedLeases, 1);
    this.gate.leave(leasesGained);
    if (madeAvailable || slab.grew) this.madeAvailable();
    if (slab.grew) {
      slab.grew = false;
      arena.onGrowth();
    }
  }

  private createOne(holder: number): Handle {
    let spare = -1;
    this.gate.enter();
    try {
      spare = this.takeReady(this.inHand, 1);
      return spare < 0 ? NO_HANDLE : this.publish(this.inHand[0], holder);
    } finally {
      this.leave(spare >= 0 && holder !== State.Item ? 1 : 0, spare > 0);
    }
  }

  private prepare(slot: number): void {
    const { words, slab, debug } = this;
    const at = this.slotsAt + slot * Slot.Size;
    const untouched = words[at + Slot.Creator] === 0;
    words[at + Slot.Creator] = this.creator;
    words[at + Slot.Length] = 0;
    if (this.fastLimit > 0) return;
    debug?.recordSite(slot, debug.sites.here());
    if (!this.arena.storage.geometry.zero) this.initialize?.(slab.memoryOf(slot), slab.offsetOf(slot));
    else if (!untouched) slab.bytesOf(slot).fill(ZEROS);
  }

  /** Poisons the first damaged slot again, so that it is reported once and stays usable. */
  private repairDamage(debug: Debug, slots: Int32Array, count: number): Error | null {
    for (let i = 0; i < count; i++) {
      const damage = debug.findDamage(slots[i]);
      if (damage === null) continue;
      debug.poison(slots[i]);
      return damage;
    }
    return null;
  }

  private destroySlowly(handle: Handle): void {
    const item = this.slots.stateFor(handle, State.Item);
    const found = this.freeOne(slotOf(handle), item);
    if (found !== item && !this.release(handle)) throw this.slots.refusal(handle, found);
  }

  private afterFastDestroy(): void {
    this.arena.signal.announce();
    this.gate.requireOpen();
  }

  private freeOne(slot: number, live: number): number {
    let freed = false;
    this.gate.enter();
    try {
      const found = this.retire(slot, live);
      freed = found === live;
      if (freed) this.supply.give(slot);
      return found;
    } finally {
      this.leave(freed && (live & State.StatusMask) === State.Leased ? -1 : 0, freed);
    }
  }

  private swapHolder(handle: Handle, from: number, holder: number, leasesGained: number): number {
    const to = (from & State.GenerationMask) | holder;
    this.gate.enter();
    const found = Atomics.compareExchange(this.words, this.slots.stateAt(slotOf(handle)), from, to);
    this.leave(found === from ? leasesGained : 0, false);
    return found;
  }

  private madeAvailable(): void {
    this.supply.caches.bumpVersion();
    this.arena.signal.announce();
  }

  private leasedHere(): number {
    return State.Leased | this.arena.seat;
  }
}
