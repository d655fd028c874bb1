import { SlabError } from '../errors.js';
import { Generation, type Handle } from '../memory/block.js';
import type { Arena } from './arena.js';
import { Handles, handleOf, slotOf, stampOf } from './handles.js';
import { freedState, Slot, State } from './memory-map.js';
import type { SlotTable } from './slot-table.js';

const LARGEST_KEPT_SCRATCH = 65_536;

/**
 * Creates and destroys many items of a pool in one visit to the gate. They bypass the cache, so a slot costs one swap
 * to destroy and none to create. The loops work on the words themselves: a call for each slot would cost more.
 */
export class Batches {
  private readonly arena: Arena;
  private readonly table: SlotTable;
  private slots: Int32Array;
  private states: Int32Array;
  /** A bit for each slot, all clear between calls. Made on first use. */
  private marks: Int32Array | undefined;

  constructor(arena: Arena, table: SlotTable) {
    this.arena = arena;
    this.table = table;
    this.slots = new Int32Array(table.geometry.batch);
    this.states = new Int32Array(table.geometry.batch);
  }

  /** Fills `out` wholly, or changes nothing and returns false. */
  create(out: Float64Array): boolean {
    const { table } = this;
    let spare = -1;
    this.arena.gate.enter();
    try {
      if (!table.supply.mayHave(out.length)) return false;
      this.reserveScratch(out.length);
      spare = table.takeReady(this.slots, out.length);
      if (spare >= 0) this.publish(out);
      return spare >= 0;
    } finally {
      table.leave(0, spare > 0);
      this.dropLargeScratch();
    }
  }

  /** A bad or repeated handle changes nothing. Only losing a race for one leaves the rest destroyed. */
  destroy(handles: ArrayLike<Handle>): void {
    const { table } = this;
    this.reserveScratch(handles.length);
    const leases = this.inspect(handles);
    this.requireDistinct(handles.length);
    let lost = -1;
    this.arena.gate.enter();
    let freedLeases = 0;
    try {
      lost = this.retire(0, handles.length);
      const count = lost < 0 ? handles.length : this.settleLosses(lost, handles.length);
      if (leases > 0) {
        for (let i = 0; i < count; i++) if ((this.states[i] & State.HolderMask) !== State.Item) freedLeases++;
      }
      if (table.debug !== null) for (let i = 0; i < count; i++) table.debug.poison(this.slots[i]);
      table.supply.list.push(this.slots, count);
    } finally {
      table.leave(0 - freedLeases, true);
      this.dropLargeScratch();
    }
    if (lost >= 0) throw this.refusal(handles[lost]);
  }

  private publish(out: Float64Array): void {
    const { words, slotsAt, stampBase } = this.table.slots;
    const { slots } = this;
    for (let i = 0, count = out.length; i < count; i++) {
      const at = slotsAt + slots[i] * Slot.Size;
      const item = words[at] | State.Item;
      words[at] = item;
      out[i] = handleOf(stampBase, item, slots[i]);
    }
  }

  /**
   * Notes each handle's slot and state, and returns how many are this thread's leases. Throws for any but those and
   * items.
   */
  private inspect(handles: ArrayLike<Handle>): number {
    const { words, slotsAt, stampBase } = this.table.slots;
    const { maxCapacity } = this.table.geometry;
    const { slots, states } = this;
    const leasedHere = State.Leased | this.arena.seat;
    let leases = 0;
    for (let i = 0, count = handles.length; i < count; i++) {
      const handle = handles[i];
      const generation = (stampOf(handle) - stampBase) | 0;
      if (generation >>> Handles.GenerationBits !== 0 || slotOf(handle) >= maxCapacity) throw this.refusal(handles[i]);
      const state = words[slotsAt + slotOf(handle) * Slot.Size];
      const holder = state ^ (generation << Generation.Shift);
      if (holder !== State.Item) {
        if (holder !== leasedHere) throw this.refusal(handles[i]);
        leases++;
      }
      slots[i] = slotOf(handle);
      states[i] = state;
    }
    return leases;
  }

  private requireDistinct(count: number): void {
    this.marks ??= new Int32Array(Math.ceil(this.table.geometry.maxCapacity / 32));
    const { slots, marks } = this;
    let distinct = 0;
    for (; distinct < count; distinct++) {
      const slot = slots[distinct];
      const bit = 1 << (slot & 31);
      if ((marks[slot >> 5] & bit) !== 0) break;
      marks[slot >> 5] |= bit;
    }
    for (let i = 0; i < distinct; i++) marks[slots[i] >> 5] = 0;
    if (distinct === count) return;
    throw new SlabError(
      'SLAB_STALE_HANDLE',
      `The item in slot ${slots[distinct]} is in the batch twice. List it once.`,
    );
  }

  /** Takes the noted slots in hand. Returns the position of the first whose word has changed, or -1. */
  private retire(from: number, to: number): number {
    const { words, slotsAt } = this.table.slots;
    const { slots, states } = this;
    for (let i = from; i < to; i++) {
      const live = states[i];
      if (Atomics.compareExchange(words, slotsAt + slots[i] * Slot.Size, live, freedState(live)) !== live) return i;
    }
    return -1;
  }

  /** Leaves at the start of the scratch the slots that are in hand for good, and returns how many. */
  private settleLosses(firstLoss: number, count: number): number {
    const { slots, states } = this;
    let won = firstLoss;
    for (let i = firstLoss + 1; i < count; i++) {
      if (this.retire(i, i + 1) >= 0) continue;
      slots[won] = slots[i];
      states[won++] = states[i];
    }
    return won;
  }

  private refusal(handle: Handle): Error {
    const { slots } = this.table;
    return slots.refusal(handle, slots.generationOf(handle) < 0 ? State.Listed : slots.stateOf(slotOf(handle)));
  }

  private reserveScratch(count: number): void {
    if (count > this.slots.length) this.resizeScratch(count);
  }

  private dropLargeScratch(): void {
    if (this.slots.length > LARGEST_KEPT_SCRATCH) this.resizeScratch(this.table.geometry.batch);
  }

  private resizeScratch(count: number): void {
    this.slots = new Int32Array(count);
    this.states = new Int32Array(count);
  }
}
