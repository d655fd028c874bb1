import { SlabError } from '../errors.js';
import type { Handle } from '../memory/block.js';
import type { Arena } from './arena.js';
import { slotOf } from './handles.js';
import { State } from './memory-map.js';
import type { SlotTable } from './slot-table.js';

const LARGEST_KEPT_SCRATCH = 65_536;

/** Creates and destroys many items in one visit to the gate. They bypass the cache, which saves a swap for each. */
export class Batches {
  private readonly arena: Arena;
  private readonly table: SlotTable;
  private slots: Int32Array;
  private states: Int32Array;
  /** One bit a slot, all clear between calls. */
  private seen = new Int32Array(0);

  constructor(arena: Arena, table: SlotTable) {
    this.arena = arena;
    this.table = table;
    this.slots = new Int32Array(table.geometry.batch);
    this.states = new Int32Array(table.geometry.batch);
  }

  /** Fills `out` wholly, or changes nothing and returns false. */
  create(out: Float64Array): boolean {
    const { table } = this;
    const need = out.length;
    let spare = -1;
    this.arena.gate.enter();
    try {
      if (!table.supply.mayHave(need)) return false;
      const slots = this.scratch(need);
      spare = table.takeReady(slots, need);
      if (spare >= 0) for (let i = 0; i < need; i++) out[i] = table.publish(slots[i], State.Item);
      return spare >= 0;
    } finally {
      table.leave(0, spare > 0);
      this.dropLargeScratch();
    }
  }

  /** Checks every handle first. Only a race with another thread can fail one later, and then the rest are freed. */
  destroy(handles: ArrayLike<Handle>): void {
    const { table } = this;
    const count = handles.length;
    const slots = this.scratch(count);
    const { states } = this;
    this.dropLargeScratch();
    this.validate(handles, slots, states);
    let freed = 0;
    let leasesGained = 0;
    let lost = -1;
    let found = 0;
    this.arena.gate.enter();
    try {
      for (let i = 0; i < count; i++) {
        const state = table.retire(slots[i], states[i]);
        if (state === states[i]) {
          slots[freed++] = slots[i];
          if ((state & State.StatusMask) === State.Leased) leasesGained--;
        } else {
          lost = i;
          found = state;
        }
      }
      table.supply.list.push(slots, freed);
    } finally {
      table.leave(leasesGained, freed > 0);
    }
    if (lost >= 0) throw table.slots.refusal(handles[lost], found);
  }

  private validate(handles: ArrayLike<Handle>, slots: Int32Array, states: Int32Array): void {
    const words = this.table.slots;
    const leasedHere = State.Leased | this.arena.seat;
    let count = 0;
    try {
      for (const end = handles.length; count < end; count++) {
        const handle = handles[count];
        const item = words.stateFor(handle, State.Item);
        const slot = slotOf(handle);
        const state = words.stateOf(slot);
        if (state !== item && state !== (item ^ State.Item ^ leasedHere)) throw words.refusal(handle, state);
        if (slot >> 5 >= this.seen.length) this.growSeen(slot);
        if (this.seen[slot >> 5] & (1 << slot)) {
          throw new SlabError('SLAB_STALE_HANDLE', `The item in slot ${slot} is in the batch twice. List it once.`);
        }
        this.seen[slot >> 5] |= 1 << slot;
        slots[count] = slot;
        states[count] = state;
      }
    } finally {
      for (let i = 0; i < count; i++) this.seen[slots[i] >> 5] = 0;
    }
  }

  private growSeen(slot: number): void {
    const seen = new Int32Array(2 * (slot >> 5) + 1);
    seen.set(this.seen);
    this.seen = seen;
  }

  private scratch(count: number): Int32Array {
    if (count > this.slots.length) this.resizeScratch(count);
    return this.slots;
  }

  private dropLargeScratch(): void {
    if (this.slots.length > LARGEST_KEPT_SCRATCH) this.resizeScratch(this.table.geometry.batch);
  }

  private resizeScratch(count: number): void {
    this.slots = new Int32Array(count);
    this.states = new Int32Array(count);
  }
}
