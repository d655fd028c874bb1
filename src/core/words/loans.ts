/*
 * The controller lends one of its leases to a worker for the length of a task:
 *
 *   Leased by the controller  -- borrow -->  Lent to the worker  -- endLoan -->  Leased by the controller
 *
 * The controller cannot release a lent slot, and a worker cannot borrow a released one, because both swap the same
 * word. So a slot is never freed under a worker that can still write to it. No step needs the gate: the lease stays
 * in the controller's count, which keeps a reset away.
 */
import type { Handle } from '../../memory/block.js';
import { slotOf } from './handles.js';
import { State } from './memory-map.js';
import { CONTROLLER_SEAT } from './seats.js';
import type { SlotStates } from './slot-states.js';

function swapHolder(slots: SlotStates, handle: Handle, from: number, to: number): boolean {
  const expected = slots.stateFor(handle, from);
  const at = slots.stateAt(slotOf(handle));
  return Atomics.compareExchange(slots.words, at, expected, slots.stateFor(handle, to)) === expected;
}

export function borrowerOf(slots: SlotStates, handle: Handle): number | null {
  const state = slots.stateOf(slotOf(handle));
  return (state & State.StatusMask) === State.Lent ? state & State.SeatMask : null;
}

/** Throws if the controller has ended the loan. */
export function borrow(slots: SlotStates, handle: Handle, seat: number): void {
  if (!swapHolder(slots, handle, State.Leased | CONTROLLER_SEAT, State.Lent | seat)) throw slots.refusal(handle);
}

/** By the borrower when it is done, or by the controller after the borrower's exit. False if `seat` did not have it. */
export function endLoan(slots: SlotStates, handle: Handle, seat: number): boolean {
  return swapHolder(slots, handle, State.Lent | seat, State.Leased | CONTROLLER_SEAT);
}
