import type { Block, BlockOwner, Handle } from '../../memory/block.js';
import type { Initializer } from '../../memory/memory.js';
import { Handles, handleOf, slotOf } from '../words/handles.js';
import {
  Class,
  type ClassGeometry,
  type ClassMap,
  freedState,
  isSpareState,
  Seat,
  Slot,
  State,
} from '../words/memory-map.js';
import type { SharedMemory } from '../words/shared-memory.js';
import { SlotStates } from '../words/slot-states.js';
import { type Swap, swapFor } from '../words/swap.js';
import { Debug, type Sites } from './debug.js';
import { fastCreate, fastDestroy } from './fast-paths.js';
import { FreeList } from './free-list.js';
import { FreeSlots } from './free-slots.js';
import { IdleSlots } from './idle-slots.js';
import { Fate, type Pin, type Pins } from './pins.js';
import { ShortPaths, type ThreadParts } from './short-paths.js';
import { Slab, ZEROS } from './slab.js';
import { ThreadCaches } from './thread-caches.js';

/** What the methods that make a handle return when no slot is free. */
export const NO_HANDLE = 0 as Handle;

/** The parts of a `Core` that its size classes use. */
export interface SizeClassHost extends ThreadParts {
  readonly shared: SharedMemory;
  readonly sites: Sites | null;
  readonly pins: Pins;
  onGrowth(): void;
  onCrowded(): void;
}

const classesByOwner = new WeakMap<BlockOwner, SizeClass>();

/** As `SizeClass.pin`, for the slot that a valid block lies in. Null too if it lies in none. */
export function pinSlotOf({ owner, stateAt }: Block): (() => void) | null {
  const sizeClass = classesByOwner.get(owner);
  return sizeClass?.pin((stateAt - sizeClass.slots.slotsAt) / Slot.Size) ?? null;
}

/**
 * One thread's way to change who holds the slots of one size. Every thread has its own instance.
 *
 * All but the fast and the short paths runs inside the gate, where a `Listed` slot in hand belongs to this thread alone.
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
  /** Whether a create can be just the swap: no bytes to prepare, and no budget. */
  readonly #isPlain: boolean;
  readonly create: () => Handle;
  /** Frees an item, or this thread's lease. */
  readonly destroy: (handle: Handle) => void;
  readonly #core: SizeClassHost;
  readonly #initialize: Initializer | null;
  readonly #inHand: Int32Array;
  readonly #swap: Swap;
  /** Null in debug mode, where every call has more to do. */
  readonly #short: ShortPaths | null;

  constructor(core: SizeClassHost, index: number, map: ClassMap, initialize: Initializer | null) {
    const { words, seats, seat, gate, shared } = core;
    const geometry = shared.geometry.classes[index];
    this.geometry = geometry;
    this.map = map;
    this.#core = core;
    this.#initialize = initialize;
    this.#inHand = new Int32Array(geometry.batch);
    this.#swap = swapFor(words, shared.swapMemory);
    this.#creator = (core.threadId + 1) | 0;
    const stampBase = (shared.geometry.stampBase + index * Handles.Generations) | 0;
    this.slots = new SlotStates(words, map.slotsAt, stampBase, geometry.maxCapacity | 0, gate, seats);
    classesByOwner.set(this.slots, this);
    this.slab = new Slab(shared.slabs[index], words, geometry, map);
    const caches = new ThreadCaches(words, map, geometry.batch, seats, seat);
    const [list, idle] = [new FreeList(shared.control, words, map), new IdleSlots(shared.control, words, map)];
    this.free = new FreeSlots(caches, list, idle, this.slab, this.slots);
    this.debug = core.sites && new Debug(words, map, this.slab, core.sites);
    this.#isPlain = !shared.geometry.zero && this.debug === null && initialize === null && geometry.cost === 0;
    const fill = shared.geometry.zero || initialize !== null ? (slot: number): void => this.#fill(slot) : null;
    this.#short = this.debug ? null : new ShortPaths(core, this.slots, caches, this.slab, geometry.cost, fill);
    this.create = this.createOr(() => NO_HANDLE);
    const destroy = (handle: Handle): void => {
      const item = this.slots.stateFor(handle, State.Item);
      const slot = slotOf(handle);
      if (geometry.cost > 0 && this.#short?.free(slot, item)) return;
      if ((this.slots.stateOf(slot) & State.HolderMask) === this.#leasedHere() && this.release(handle)) return;
      const found = this.#freeOne(slot, item);
      if (found !== item) throw this.slots.refusal(handle, found);
    };
    const isOneSwap = this.debug === null && geometry.cost === 0;
    this.destroy = isOneSwap ? fastDestroy(this.slots, caches, this.#swap, core.freeEvent, gate, destroy) : destroy;
  }

  /** A `create` that calls `whenFull` if no slot is free. */
  createOr(whenFull: () => Handle): () => Handle {
    const create = (): Handle => (this.#short?.take(false) as Handle) || this.#createOne(State.Item) || whenFull();
    return this.#isPlain ? fastCreate(this.slots, this.free.caches, this.#swap, this.#creator, create) : create;
  }

  lease(): Handle {
    return (this.#short?.take(true) as Handle) || this.#createOne(this.#leasedHere());
  }

  /** Turns an item into this thread's lease. */
  claim(handle: Handle): void {
    const pin = this.#core.pins.find(handle);
    if (pin?.fate === Fate.Keep) {
      this.#core.gate.requireOpen();
      pin.fate = Fate.Stay;
      return;
    }
    const item = this.slots.stateFor(handle, State.Item);
    const found = this.#swapHolder(handle, item, this.#leasedHere(), 1);
    if (found !== item) throw this.slots.refusal(handle, found);
  }

  /** Turns this thread's lease into an item. Any thread could free that, so a pinned one stays a lease for now. */
  keep(handle: Handle): void {
    const pin = this.#core.pins.find(handle);
    if (pin !== undefined) {
      pin.fate = Fate.Keep;
      return;
    }
    const leased = this.slots.stateFor(handle, this.#leasedHere());
    const found = this.#swapHolder(handle, leased, State.Item, -1);
    if (found !== leased) throw this.slots.refusal(handle, found);
  }

  /** Frees this thread's lease. False if it is not one, or is lent. */
  release(handle: Handle): boolean {
    const leased = this.slots.stateFor(handle, this.#leasedHere());
    if (!this.#core.pins.isEmpty) {
      const pin = this.#core.pins.find(handle);
      if (pin !== undefined) return this.#passToPin(pin, leased);
    }
    return this.#short?.free(slotOf(handle), leased) || this.#freeOne(slotOf(handle), leased) === leased;
  }

  /**
   * Keeps a slot from its next holder until the function that it returns is called. Null unless this thread has leased
   * or borrowed the slot, since nothing stops another thread from freeing an item.
   */
  pin(slot: number): (() => void) | null {
    const { pins, seat } = this.#core;
    const holder = this.slots.stateOf(slot) & State.HolderMask;
    if (holder !== this.#leasedHere() && holder !== (State.Lent | seat)) return null;
    return pins.add(this.slots.handleIn(slot), this.#settlePin);
  }

  /** Whether `handle` names a lease of this thread that no worker has borrowed. */
  isLeasedHere(handle: Handle): boolean {
    return this.slots.isLive(handle) && (this.slots.stateOf(slotOf(handle)) & State.HolderMask) === this.#leasedHere();
  }

  /** The most slots that have been in use, before a reset too. */
  highWater(): number {
    const { slots } = this;
    let used = this.slab.used();
    for (const slot of this.free.caches.contents()) if (isSpareState(slots.stateOf(slot))) used--;
    return Math.max(used, slots.words[this.map.headerAt + Class.Peak]);
  }

  /** Adds exactly `count` slots, or none. */
  preheat(count: number): boolean {
    this.#core.gate.enter();
    const added = this.slab.add(count);
    this.leave(0, true);
    return added;
  }

  /**
   * Inside the gate. Takes `need` ready slots into `slots`. Returns how many more it cached, or -1 having taken none.
   * For a write after free it leaves the gate and throws.
   */
  takeReady(slots: Int32Array, need: number): number {
    const { free } = this;
    const core = this.#core;
    const cost = need * this.geometry.cost;
    if (!core.budget.allows(cost)) return -1;
    const count = free.take(slots, need);
    const damage = this.debug && this.#repairDamage(this.debug, slots, Math.min(count, need));
    if (count < need || damage !== null || !core.budget.spend(cost)) {
      free.putBack(slots, count);
      if (count > 0) this.#madeAvailable();
      if (damage === null) return -1;
      this.leave(0, true);
      throw damage;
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
    const core = this.#core;
    if (leasesGained < 0) core.seats.addTo(core.seat, Seat.EndedLeases, 1);
    core.gate.stepOut(leasesGained);
    this.report(madeAvailable);
    core.gate.finish();
  }

  /** Outside the gate. Tells waiters of new free slots, and the controller of growth. */
  report(madeAvailable: boolean): void {
    const { slab } = this;
    if (madeAvailable || slab.grew) this.#madeAvailable();
    if (slab.grew) {
      this.#core.onGrowth();
      slab.grew = false;
    }
  }

  /** The lease goes on in the next generation, so its holder's handle and views go stale as at any release. */
  #passToPin(pin: Pin, leased: number): boolean {
    const { gate } = this.#core;
    const slot = slotOf(pin.handle);
    const next = freedState(leased) | this.#leasedHere();
    const heir = handleOf(this.slots.stampBase, next, slot);
    gate.enter();
    const isPassed = Atomics.compareExchange(this.slots.words, this.slots.stateAt(slot), leased, next) === leased;
    if (isPassed) {
      pin.handle = heir;
      pin.fate = Fate.Release;
    }
    gate.leave(0);
    return isPassed;
  }

  readonly #settlePin = ({ handle, fate }: Pin): void => {
    try {
      if (fate === Fate.Keep) this.keep(handle);
      else if (fate === Fate.Release) this.release(handle);
    } catch (error) {
      if (!this.#core.gate.isClosed()) throw error;
    }
  };

  #createOne(holder: number): Handle {
    this.#core.gate.enter();
    const spare = this.takeReady(this.#inHand, 1);
    const handle = spare < 0 ? NO_HANDLE : this.#publish(this.#inHand[0], holder);
    this.leave(spare >= 0 && holder !== State.Item ? 1 : 0, spare > 0);
    return handle;
  }

  /** A plain store is enough: no other thread swaps a `Listed` word. */
  #publish(slot: number, holder: number): Handle {
    const { gate } = this.#core;
    const at = this.slots.stateAt(slot);
    const state = this.slots.words[at] | holder;
    gate.noteChange(at, state, freedState(state));
    gate.undo = gate.swapBack;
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
    const { budget } = this.#core;
    if (this.geometry.cost > 0 && !slab.isResident(slot)) {
      budget.addResident(this.geometry.cost);
      if (budget.isCrowded()) this.#core.onCrowded();
    }
    debug?.revive(slot);
    this.#fill(slot);
  }

  #fill(slot: number): void {
    const { slab } = this;
    const untouched = this.slots.words[this.slots.stateAt(slot) + Slot.Creator] === 0;
    if (!this.#core.shared.geometry.zero) this.#initialize?.(slab.memoryOf(slot), slab.offsetOf(slot));
    else if (!untouched) slab.bytesOf(slot).fill(ZEROS);
  }

  /** Poisons the first damaged slot again, so that it is reported once and stays usable. */
  #repairDamage(debug: Debug, slots: Int32Array, count: number): Error | null {
    for (let i = 0; i < count; i++) {
      const damage = debug.findDamage(slots[i]);
      if (damage === null) continue;
      if (!this.slab.isResident(slots[i])) this.#core.budget.addResident(this.geometry.cost);
      debug.poison(slots[i]);
      return damage;
    }
    return null;
  }

  #freeOne(slot: number, live: number): number {
    this.#core.gate.enter();
    const found = this.retire(slot, live);
    const freed = found === live;
    if (freed) this.free.give(slot);
    this.leave(freed && (live & State.StatusMask) === State.Leased ? -1 : 0, freed);
    return found;
  }

  #swapHolder(handle: Handle, from: number, holder: number, leasesGained: number): number {
    const { gate } = this.#core;
    const at = this.slots.stateAt(slotOf(handle));
    const to = (from & State.GenerationMask) | holder;
    gate.enter();
    gate.noteChange(at, to, from);
    const found = Atomics.compareExchange(this.slots.words, at, from, to);
    // Only after a swap that won: one that lost may have found the very word that it meant to write.
    if (found === from) gate.undo = gate.swapBack;
    this.leave(found === from ? leasesGained : 0, false);
    return found;
  }

  #madeAvailable(): void {
    this.free.caches.bumpVersion();
    this.#core.freeEvent.announce();
  }

  #leasedHere(): number {
    return State.Leased | this.#core.seat;
  }
}
