import type { Arena } from '../core/arena.js';
import type { Handle } from '../memory/block.js';

const FIRST_GRACE = 4;

/**
 * Decides which of this thread's waits may take a slot while a reset drains. Work that holds a slot may need another
 * to finish, and new work must wait, but on one thread the two cannot be told apart.
 *
 * So a thread passes freely while it has work from before the drain. After that, while it still holds something,
 * it passes at intervals that double. No holder is stuck, and a steady stream soon leaves the gap that a reset needs.
 */
export class Admission {
  /** The leases that a `SlotRunner` holds for its tasks. Their workers need nothing from this thread. */
  readonly loans = new Set<Handle>();
  /** The slots whose handler, fill function or `read` is running on this thread. */
  readonly working = new Set<Handle>();
  /** Set during the synchronous part of a fill function or `read`, where a task is part of running work. */
  nested = false;
  private readonly arena: Arena;
  /** Leases granted during this drain. */
  private readonly late = new Set<Handle>();
  private grace = FIRST_GRACE;
  private graceTimer: NodeJS.Timeout | null = null;
  private graceOpen = false;

  constructor(arena: Arena) {
    this.arena = arena;
  }

  /** Whether a wait that is not a new task may take a slot. */
  admitsAcquire(): boolean {
    if (!this.arena.gate.isDraining()) return true;
    return this.hasEarlyWork() || (this.graceOpen && this.holdsAny());
  }

  holdsAny(): boolean {
    return this.working.size > 0 || this.ownLeases() > 0;
  }

  granted(handle: Handle): void {
    if (this.arena.gate.isDraining()) {
      this.late.add(handle);
    } else {
      if (this.late.size > 0) this.late.clear();
      this.grace = FIRST_GRACE;
    }
  }

  ended(handle: Handle): void {
    if (this.late.size > 0) this.late.delete(handle);
  }

  /** Calls `serve` at the next interval, if a wait of a holder may be stuck. */
  scheduleGrace(serve: () => void): void {
    if (this.graceTimer !== null || !this.arena.gate.isDraining() || !this.holdsAny()) return;
    this.graceTimer = setTimeout(() => {
      this.graceTimer = null;
      this.grace *= 2;
      this.graceOpen = true;
      serve();
      this.graceOpen = false;
    }, this.grace).unref();
  }

  private hasEarlyWork(): boolean {
    for (const handle of this.working) if (!this.late.has(handle)) return true;
    let lateLoans = 0;
    for (const handle of this.loans) if (this.late.has(handle)) lateLoans++;
    return this.ownLeases() > this.late.size - lateLoans;
  }

  private ownLeases(): number {
    return this.arena.seats.leasesOf(this.arena.seat) - this.loans.size;
  }
}
