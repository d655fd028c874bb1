import type { Handle } from '../memory/block.js';
import type { Initializer } from '../memory/memory.js';
import type { Arena } from './arena.js';
import { Debug } from './debug.js';
import { fastCreate, fastDestroy } from './fast-paths.js';
import { FreeList } from './free-list.js';
import type { Gate } from './gate.js';
import { Handles, handleOf, slotOf } from './handles.js';
import { freedState, Seat, Slot, State, type TableGeometry, type TableMap } from './memory-map.js';
import { Slab } from './slab.js';
import { SlotWords } from './slot-words.js';
import { Supply } from './supply.js';
import { ThreadCaches } from './thread-caches.js';

/** What the methods that make a handle return when no slot is free. */
export const NO_HANDLE = 0 as Handle;

// A pattern fills shared memory at `memcpy` speed, several times that of `fill(0)`.
const ZEROS = Buffer.alloc(4096);

/**
 * One thread's way to change who holds the slots of one size. Every thread has its own instance.
 *
 * All but the fast paths runs inside the gate, where a `Listed` slot in hand belongs to this thread alone.
 */
export class SlotTable {
  readonly geometry: TableGeometry;
  readonly map: TableMap;
  readonly slots: SlotWords;
  readonly slab: Slab;
  readonly supply: Supply;
  readonly debug: Debug | null;
  /** `threadId + 1`, as the creator word holds it. */
  readonly creator: number;
  /** Whether a create or a destroy can be just the swap: no bytes to prepare or poison, and no budget. */
  readonly isPlain: boolean;
  readonly create: () => Handle;
  /** Frees an item, or this thread's lease. */
  readonly destroy: (handle: Handle) => void;
  private readonly arena: Arena;
  private readonly gate: Gate;
  private readonly initialize: Initializer | null;
  private readonly inHand: Int32Array;
  private readonly words: Int32Array;
  private readonly slotsAt: number;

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
    this.creator = (arena.threadId + 1) | 0;
    const stampBase = (storage.geometry.stampBase + index * Handles.Generations) | 0;
    this.slots = new SlotWords(words, map.slotsAt, stampBase, geometry.maxCapacity | 0, gate, seats);
    this.slab = new Slab(storage.slabs[index], words, geometry, map);
    const caches = new ThreadCaches(words, map, geometry.batch, seats, seat);
    this.supply = new Supply(caches, new FreeList(storage.control, words, map), this.slab, geometry.batch);
    this.debug = arena.sites && new Debug(words, map, this.slab, arena.sites);
    this.isPlain = !storage.geometry.zero && this.debug === null && initialize === null && geometry.cost === 0;
    this.create = fastCreate(arena, this, () => this.createInGate());
    this.destroy = fastDestroy(arena, this);
  }

  createInGate(): Handle {
    return this.createOne(State.Item);
  }

  destroyInGate(handle: Handle): void {
    const item = this.slots.stateFor(handle, State.Item);
    const found = this.freeOne(slotOf(handle), item);
    if (found !== item && !this.release(handle)) throw this.slots.refusal(handle, found);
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

  /**
   * Inside the gate. Takes `need` ready slots into `slots`. Returns how many more it cached, or -1 having taken none.
   */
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
    if (!this.isPlain) for (let i = 0; i < need; i++) this.prepareBytes(slots[i]);
    // The spare slots are made ready too, so that the fast path can take them.
    this.prepareWords(slots, this.isPlain ? count : need);
    supply.keepSpare(slots, need, count);
    return count - need;
  }

  /**
   * Inside the gate. Ends the life of a slot whose word is `live`, and leaves it in hand. Returns the word it found.
   */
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

  /** A plain store is enough: no other thread swaps a `Listed` word. */
  private publish(slot: number, holder: number): Handle {
    const at = this.slotsAt + slot * Slot.Size;
    const state = this.words[at] | holder;
    this.words[at] = state;
    return handleOf(this.slots.stampBase, state, slot);
  }

  private prepareWords(slots: Int32Array, count: number): void {
    const { words, slotsAt, creator } = this;
    for (let i = 0; i < count; i++) {
      const at = slotsAt + slots[i] * Slot.Size;
      words[at + Slot.Creator] = creator;
      words[at + Slot.Length] = 0;
    }
  }

  private prepareBytes(slot: number): void {
    const { slab, debug } = this;
    const untouched = this.words[this.slotsAt + slot * Slot.Size + Slot.Creator] === 0;
    debug?.revive(slot);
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
