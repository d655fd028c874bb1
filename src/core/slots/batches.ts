import { SlabError } from '../../errors.js';
import { Generation, type Handle } from '../../memory/block.js';
import { Handles, handleOf, slotOf, stampOf } from '../words/handles.js';
import { freedState, Slot, State } from '../words/memory-map.js';
import type { SizeClass, SizeClassHost } from './size-class.js';

const LARGEST_KEPT_SCRATCH = 65_536;

/**
 * Creates and destroys many items of a pool in one visit to the gate. They bypass the cache, so a slot costs one swap
 * to destroy and none to create. The loops work on the words themselves: a call for each slot would cost more.
 */
export class Batches {
  readonly #core: SizeClassHost;
  readonly #sizeClass: SizeClass;
  #slots: Int32Array;
  #states: Int32Array;
  /** A bit for each slot, all clear between calls. Made on first use. */
  #marks: Int32Array | undefined;

  constructor(core: SizeClassHost, sizeClass: SizeClass) {
    this.#core = core;
    this.#sizeClass = sizeClass;
    this.#slots = new Int32Array(sizeClass.geometry.batch);
    this.#states = new Int32Array(sizeClass.geometry.batch);
  }

  /** Fills `out` wholly, or changes nothing and returns false. */
  create(out: Float64Array): boolean {
    const sizeClass = this.#sizeClass;
    let spare = -1;
    this.#core.gate.enter();
    if (sizeClass.free.mayHave(out.length)) {
      this.#reserveScratch(out.length);
      spare = sizeClass.takeReady(this.#slots, out.length);
      if (spare >= 0) this.#publish(out);
      this.#dropLargeScratch();
    }
    sizeClass.leave(0, spare > 0);
    return spare >= 0;
  }

  /** A bad or repeated handle changes nothing. Only losing a race for one leaves the rest destroyed. */
  destroy(handles: ArrayLike<Handle>): void {
    const sizeClass = this.#sizeClass;
    const count = handles.length;
    // The undoing of a `create` reads the scratch arrays.
    this.#core.gate.repair();
    this.#reserveScratch(count);
    this.#inspect(handles);
    this.#requireDistinct(count);
    if (!this.#core.pins.isEmpty && this.#destroyAroundPins(Array.from(handles))) return;
    const { words, slotsAt } = sizeClass.slots;
    const slots = this.#slots;
    const states = this.#states;
    let won = 0;
    let leases = 0;
    let lost = -1;
    this.#core.gate.enter();
    for (let i = 0; i < count; i++) {
      const live = states[i];
      if (Atomics.compareExchange(words, slotsAt + slots[i] * Slot.Size, live, freedState(live)) === live) {
        slots[won++] = slots[i];
        if ((live & State.HolderMask) !== State.Item) leases++;
      } else if (lost < 0) {
        lost = i;
      }
    }
    if (sizeClass.debug !== null) for (let i = 0; i < won; i++) sizeClass.debug.poison(slots[i]);
    sizeClass.free.giveMany(slots, won);
    sizeClass.leave(0 - leases, true);
    this.#dropLargeScratch();
    if (lost >= 0) throw this.#refusal(handles[lost]);
  }

  /** A pinned lease is not freed yet, so it cannot go with the batch. False if there is none among `handles`. */
  #destroyAroundPins(handles: Handle[]): boolean {
    const isPinned = (handle: Handle): boolean => this.#core.pins.find(handle) !== undefined;
    const others = handles.filter((handle) => !isPinned(handle));
    if (others.length === handles.length) return false;
    for (const handle of handles.filter(isPinned)) this.#sizeClass.release(handle);
    this.destroy(others);
    return true;
  }

  #publish(out: Float64Array): void {
    const { words, slotsAt, stampBase } = this.#sizeClass.slots;
    const slots = this.#slots;
    const states = this.#states;
    const count = out.length;
    this.#core.gate.undo = this.#undoing(slots, states, count);
    for (let i = 0; i < count; i++) {
      const at = slotsAt + slots[i] * Slot.Size;
      const item = words[at] | State.Item;
      states[i] = item;
      words[at] = item;
      out[i] = handleOf(stampBase, item, slots[i]);
    }
  }

  /** A slot that is still in hand has a word that matches no entry of `states`, however old. */
  #undoing(slots: Int32Array, states: Int32Array, count: number): () => void {
    const { words, slotsAt } = this.#sizeClass.slots;
    return () => {
      for (let i = 0; i < count; i++) {
        Atomics.compareExchange(words, slotsAt + slots[i] * Slot.Size, states[i], freedState(states[i]));
      }
    };
  }

  /** Notes each handle's slot and state. Throws for any but items and this thread's leases. */
  #inspect(handles: ArrayLike<Handle>): void {
    const { words, slotsAt, stampBase, maxCapacity } = this.#sizeClass.slots;
    const slots = this.#slots;
    const states = this.#states;
    const leasedHere = State.Leased | this.#core.seat;
    for (let i = 0, count = handles.length; i < count; i++) {
      const handle = handles[i];
      const generation = (stampOf(handle) - stampBase) | 0;
      if (generation >>> Handles.GenerationBits !== 0 || slotOf(handle) >= maxCapacity) throw this.#refusal(handles[i]);
      const state = words[slotsAt + slotOf(handle) * Slot.Size];
      const holder = state ^ (generation << Generation.Shift);
      if (holder !== State.Item && holder !== leasedHere) throw this.#refusal(handles[i]);
      slots[i] = slotOf(handle);
      states[i] = state;
    }
  }

  #requireDistinct(count: number): void {
    const marks = this.#marks ?? new Int32Array(Math.ceil(this.#sizeClass.geometry.maxCapacity / 32));
    const slots = this.#slots;
    // If this is cut short, the next call makes clear ones.
    this.#marks = undefined;
    let distinct = 0;
    for (; distinct < count; distinct++) {
      const slot = slots[distinct];
      const bit = 1 << (slot & 31);
      if ((marks[slot >> 5] & bit) !== 0) break;
      marks[slot >> 5] |= bit;
    }
    for (let i = 0; i < distinct; i++) marks[slots[i] >> 5] = 0;
    this.#marks = marks;
    if (distinct === count) return;
    const slot = slots[distinct];
    throw new SlabError('SLAB_STALE_HANDLE', `The item in slot ${slot} is in the batch twice. List it once.`);
  }

  #refusal(handle: Handle): Error {
    const { slots } = this.#sizeClass;
    return slots.refusal(handle, slots.generationOf(handle) < 0 ? State.Listed : slots.stateOf(slotOf(handle)));
  }

  #reserveScratch(count: number): void {
    if (count > this.#slots.length) this.#resizeScratch(count);
  }

  #dropLargeScratch(): void {
    if (this.#slots.length > LARGEST_KEPT_SCRATCH) this.#resizeScratch(this.#sizeClass.geometry.batch);
  }

  #resizeScratch(count: number): void {
    this.#slots = new Int32Array(count);
    this.#states = new Int32Array(count);
  }
}
