import { borrowerOf, endLoan, offer, wasBorrowed } from '../core/loans.js';
import type { SlotWords } from '../core/slot-words.js';
import type { Handle } from '../memory/block.js';
import type { Member } from './member.js';

/** The controller's side of the leases that runner tasks hold. Each is freed once, and only when no worker has it. */
export class Lender {
  private readonly member: Member;
  /** Slots of tasks that have failed while their worker may still be writing, each with who waits for it. */
  private readonly withheld = new Map<Handle, () => void>();

  constructor(member: Member) {
    this.member = member;
  }

  /** Takes a lease of this thread over. */
  take(handle: Handle): void {
    this.member.admission.lent(handle);
    offer(this.slotsOf(handle), handle);
  }

  wasBorrowed(handle: Handle): boolean {
    return wasBorrowed(this.slotsOf(handle), handle);
  }

  /** Frees the slot now, or returns a promise and frees it after its worker's exit. */
  finish(handle: Handle): Promise<void> | undefined {
    if (this.tryFree(handle)) return undefined;
    return new Promise((resolve) => this.withheld.set(handle, resolve));
  }

  /** Call after the exit of the thread in `seat`, and before the seat is reused. Returns how many slots it freed. */
  takeBackFrom(seat: number): number {
    for (const handle of this.member.admission.loans) endLoan(this.slotsOf(handle), handle, seat);
    return this.freeWithheld();
  }

  freeWithheld(): number {
    const before = this.withheld.size;
    for (const [handle, resolve] of this.withheld) {
      if (!this.tryFree(handle)) continue;
      this.withheld.delete(handle);
      resolve();
    }
    return before - this.withheld.size;
  }

  /** The seats of the workers that have a task's slot now. */
  borrowers(): Set<number> {
    const seats = Array.from(this.member.admission.loans, (handle) => borrowerOf(this.slotsOf(handle), handle));
    return new Set(seats.filter((seat) => seat !== null));
  }

  private tryFree(handle: Handle): boolean {
    const freed = this.member.release(handle) || !this.slotsOf(handle).isLive(handle);
    if (freed) this.member.admission.loans.delete(handle);
    return freed;
  }

  private slotsOf(handle: Handle): SlotWords {
    return this.member.arena.tableOf(handle).slots;
  }
}
