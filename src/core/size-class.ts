import type { Handle } from '../memory/block.js';
import type { Initializer } from '../memory/memory.js';
import type { Budget } from './budget.js';
import { Debug, type Sites } from './debug.js';
import { fastCreate, fastDestroy } from './fast-paths.js';
import { FreeList } from './free-list.js';
import { FreeSlots } from './free-slots.js';
import type { Gate } from './gate.js';
import { Handles, handleOf, slotOf } from './handles.js';
import { type ClassGeometry, type ClassMap, freedState, Seat, Slot, State } from './memory-map.js';
import type { Seats } from './seats.js';
import type { SharedMemory } from './shared-memory.js';
import type { Signal } from './signal.js';
import { Slab } from './slab.js';
import { SlotStates } from './slot-states.js';
import { ThreadCaches } from './thread-caches.js';

/** What the methods that make a handle return when no slot is free. */
export const NO_HANDLE = 0 as Handle;

// A pattern fills shared memory at `memcpy` speed, several times that of `fill(0)`.
const ZEROS = Buffer.alloc(4096);

/** The parts of a `Core` that its size classes use. */
interface CoreParts {
  readonly shared: SharedMemory;
  readonly threadId: number;
  readonly words: Int32Array;
  readonly seats: Seats;
  readonly seat: number;
  readonly gate: Gate;
  readonly signal: Signal;
  readonly budget: Budget;
  readonly sites: Sites | null;
  onGrowth(): void;
}

/**
 * One thread's way to change who holds the slots of one size. Every thread has its own instance.
 *
 * All but the fast paths runs inside the gate, where a `Listed` slot in hand belongs to this thread alone.
 */
export class SizeClass {
  readonly geometry: ClassGeometry;
  readonly map: ClassMap;
  readonly slots: SlotStates;
  readonly slab: Slab;
  readonly free: FreeSlots;
  readonly debug: Debug | null;
  /** `threadId + 1`, as the creator word holds it. */
  readonly #creator: number;
  /** Whether a create or a destroy can be just the swap: no bytes to prepare or poison, and no budget. */
  readonly #isPlain: boolean;
  readonly create: () => Handle;
  /** Frees an item, or this thread's lease. */
  readonly destroy: (handle: Handle) => void;
  readonly #core: CoreParts;
  readonly #initialize: Initializer | null;
  readonly #inHand: Int32Array;

  constructor(core: CoreParts, index: number, map: ClassMap, initialize: Initializer | null) {
    const { words, seats, seat, gate, shared } = core;
    const geometry = shared.geometry.classes[index];
    this.geometry = geometry;
    this.map = map;
    this.#core = core;
    this.#initialize = initialize;
    this.#inHand = new Int32Array(geometry.batch);
    this.#creator = (core.threadId + 1) | 0;
    const stampBase = (shared.geometry.stampBase + index * Handles.Generations) | 0;
    this.slots = new SlotStates(words, map.slotsAt, stampBase, geometry.maxCapacity | 0, gate, seats);
    this.slab = new Slab(shared.slabs[index], words, geometry, map);
    const caches = new ThreadCaches(words, map, geometry.batch, seats, seat);
    this.free = new FreeSlots(caches, new FreeList(shared.control, words, map), this.slab, geometry.batch);
    this.debug = core.sites && new Debug(words, map, this.slab, core.sites);
    this.#isPlain = !shared.geometry.zero && this.debug === null && initialize === null && geometry.cost === 0;
    this.create = this.createOr(() => NO_HANDLE);
    const destroy = (handle: Handle): void => {
      const item = this.slots.stateFor(handle, State.Item);
      const found = this.#freeOne(slotOf(handle), item);
      if (found !== item && !this.release(handle)) throw this.slots.refusal(handle, found);
    };
    this.destroy = this.#isPlain ? fastDestroy(this.slots, caches, core.signal, gate, destroy) : destroy;
  }

  /** A `create` that calls `whenFull` if no slot is free. */
  createOr(whenFull: () => Handle): () => Handle {
    const create = (): Handle => this.#createOne(State.Item) || whenFull();
    return this.#isPlain ? fastCreate(this.slots, this.free.caches, this.#creator, create) : create;
  }

  lease(): Handle {
    return this.#createOne(this.#leasedHere());
  }

  /** Turns an item into this thread's lease. */
  claim(handle: Handle): void {
    const item = this.slots.stateFor(handle, State.Item);
    const found = this.#swapHolder(handle, item, this.#leasedHere(), 1);
    if (found !== item) throw this.slots.refusal(handle, found);
  }

  /** Turns this thread's lease into an item. */
  keep(handle: Handle): void {
    const leased = this.slots.stateFor(handle, this.#leasedHere());
    const found = this.#swapHolder(handle, leased, State.Item, -1);
    if (found !== leased) throw this.slots.refusal(handle, found);
  }

  /** Frees this thread's lease. False if it is not one, or is lent. */
  release(handle: Handle): boolean {
    const leased = this.slots.stateFor(handle, this.#leasedHere());
    return this.#freeOne(slotOf(handle), leased) === leased;
  }

  /** Adds exactly `count` slots, or none. */
  preheat(count: number): boolean {
    this.#core.gate.enter();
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
    const { free } = this;
    const core = this.#core;
    const cost = need * this.geometry.cost;
    if (!core.budget.allows(cost)) return -1;
    const count = free.take(slots, need);
    const damage = this.debug && this.#repairDamage(this.debug, slots, Math.min(count, need));
    if (count < need || damage !== null || !core.budget.spend(cost)) {
      free.list.push(slots, count);
      if (count > 0) this.#madeAvailable();
      if (damage !== null) throw damage;
      return -1;
    }
    if (!this.#isPlain) for (let i = 0; i < need; i++) this.#prepareBytes(slots[i]);
    // The spare slots are made ready too, so that the fast path can take them.
    this.#prepareWords(slots, this.#isPlain ? count : need);
    free.keepSpare(slots, need, count);
    return count - need;
  }

  /**
   * Inside the gate. Ends the life of a slot whose word is `live`, and leaves it in hand. Returns the word it found.
   */
  retire(slot: number, live: number): number {
    const found = Atomics.compareExchange(this.slots.words, this.slots.stateAt(slot), live, freedState(live));
    if (found === live) {
      this.debug?.poison(slot);
      this.#core.budget.refund(this.geometry.cost);
    }
    return found;
  }

  /** Leaves the gate, and reports what the visit did. */
  leave(leasesGained: number, madeAvailable: boolean): void {
    const { slab } = this;
    const core = this.#core;
    if (leasesGained < 0) core.seats.addTo(core.seat, Seat.EndedLeases, 1);
    this.#core.gate.leave(leasesGained);
    if (madeAvailable || slab.grew) this.#madeAvailable();
    if (slab.grew) {
      slab.grew = false;
      core.onGrowth();
    }
  }

  #createOne(holder: number): Handle {
    let spare = -1;
    this.#core.gate.enter();
    try {
      spare = this.takeReady(this.#inHand, 1);
      return spare < 0 ? NO_HANDLE : this.#publish(this.#inHand[0], holder);
    } finally {
      this.leave(spare >= 0 && holder !== State.Item ? 1 : 0, spare > 0);
    }
  }

  /** A plain store is enough: no other thread swaps a `Listed` word. */
  #publish(slot: number, holder: number): Handle {
    const at = this.slots.stateAt(slot);
    const state = this.slots.words[at] | holder;
    this.slots.words[at] = state;
    return handleOf(this.slots.stampBase, state, slot);
  }

  #prepareWords(slots: Int32Array, count: number): void {
    const { words, slotsAt } = this.slots;
    for (let i = 0; i < count; i++) {
      const at = slotsAt + slots[i] * Slot.Size;
      words[at + Slot.Creator] = this.#creator;
      words[at + Slot.Length] = 0;
    }
  }

  #prepareBytes(slot: number): void {
    const { slab, debug } = this;
    const untouched = this.slots.words[this.slots.stateAt(slot) + Slot.Creator] === 0;
    debug?.revive(slot);
    if (!this.#core.shared.geometry.zero) this.#initialize?.(slab.memoryOf(slot), slab.offsetOf(slot));
    else if (!untouched) slab.bytesOf(slot).fill(ZEROS);
  }

  /** Poisons the first damaged slot again, so that it is reported once and stays usable. */
  #repairDamage(debug: Debug, slots: Int32Array, count: number): Error | null {
    for (let i = 0; i < count; i++) {
      const damage = debug.findDamage(slots[i]);
      if (damage === null) continue;
      debug.poison(slots[i]);
      return damage;
    }
    return null;
  }

  #freeOne(slot: number, live: number): number {
    let freed = false;
    this.#core.gate.enter();
    try {
      const found = this.retire(slot, live);
      freed = found === live;
      if (freed) this.free.give(slot);
      return found;
    } finally {
      this.leave(freed && (live & State.StatusMask) === State.Leased ? -1 : 0, freed);
    }
  }

  #swapHolder(handle: Handle, from: number, holder: number, leasesGained: number): number {
    const to = (from & State.GenerationMask) | holder;
    this.#core.gate.enter();
    const found = Atomics.compareExchange(this.slots.words, this.slots.stateAt(slotOf(handle)), from, to);
    this.leave(found === from ? leasesGained : 0, false);
    return found;
  }

  #madeAvailable(): void {
    this.free.caches.bumpVersion();
    this.#core.signal.announce();
  }

  #leasedHere(): number {
    return State.Leased | this.#core.seat;
  }
}
