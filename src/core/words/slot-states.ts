import { closedError, SlabError } from '../../errors.js';
import { type BlockOwner, Generation, type Handle } from '../../memory/block.js';
import { Handles, handleOf, slotOf, staleError, stampOf, unknownHandleError } from './handles.js';
import { isLiveState, Slot, State } from './memory-map.js';
import type { Seats } from './seats.js';

/** What the checks of a handle ask of the gate. */
interface GateChecks {
  requireOpen(): void;
  isClosed(): boolean;
}

/** Reads one size class's slot words, and judges handles by them. It changes nothing. */
export class SlotStates implements BlockOwner {
  readonly words: Int32Array;
  readonly slotsAt: number;
  readonly stampBase: number;
  readonly maxCapacity: number;
  readonly #gate: GateChecks;
  readonly #seats: Seats;

  constructor(
    words: Int32Array,
    slotsAt: number,
    stampBase: number,
    maxCapacity: number,
    gate: GateChecks,
    seats: Seats,
  ) {
    this.words = words;
    this.slotsAt = slotsAt;
    this.stampBase = stampBase;
    this.maxCapacity = maxCapacity;
    this.#gate = gate;
    this.#seats = seats;
  }

  stateAt(slot: number): number {
    return this.slotsAt + slot * Slot.Size;
  }

  stateOf(slot: number): number {
    return this.words[this.stateAt(slot)];
  }

  handleIn(slot: number): Handle {
    return handleOf(this.stampBase, this.stateOf(slot), slot);
  }

  /** The generation that `handle` names, or -1 if it is not of this size class. */
  generationOf(handle: unknown): number {
    return typeof handle === 'number' ? this.#generationAt(stampOf(handle), slotOf(handle)) : -1;
  }

  /** The state word that `handle` has while `holder` has it. */
  stateFor(handle: Handle, holder: number): number {
    const generation = this.generationOf(handle);
    if (generation < 0) throw this.refusal(handle);
    return (generation << Generation.Shift) | holder;
  }

  isLive(handle: unknown): boolean {
    return this.liveGeneration(stampOf(handle), typeof handle === 'number' ? slotOf(handle) : 0) >= 0;
  }

  /** The generation of a live handle, given as its two parts, or -1. */
  liveGeneration(stamp: number, slot: number): number {
    const generation = this.#generationAt(stamp, slot);
    const state = generation < 0 ? State.Listed : this.stateOf(slot);
    this.#gate.requireOpen();
    return state >>> Generation.Shift === generation && isLiveState(state) ? generation : -1;
  }

  /** The slot of a live handle. Throws for any other value. */
  liveSlot(handle: Handle): number {
    if (!this.isLive(handle)) throw this.refusal(handle);
    return slotOf(handle);
  }

  /** Why `handle` cannot be used. Pass the state word that a failed swap found. Call it outside the gate. */
  refusal(handle: unknown, found: number = State.Listed): Error {
    this.#gate.requireOpen();
    const generation = this.generationOf(handle);
    if (generation < 0) return unknownHandleError(handle);
    const slot = slotOf(handle as number);
    if (found >>> Generation.Shift !== generation || !isLiveState(found)) return staleError(slot);
    const thread = this.#seats.threadIn(found & State.SeatMask);
    return new SlabError(
      'SLAB_BUSY',
      `Slot ${slot} is leased to thread ${thread}. That thread must release it, or keep it as an item, first.`,
    );
  }

  staleError(stateAt: number): Error {
    if (this.#gate.isClosed()) return closedError();
    this.#gate.requireOpen();
    return staleError((stateAt - this.slotsAt) / Slot.Size);
  }

  #generationAt(stamp: number, slot: number): number {
    const generation = stamp - this.stampBase;
    return generation >>> Handles.GenerationBits === 0 && slot < this.maxCapacity ? generation : -1;
  }
}
