import type { Arena } from '../core/arena.js';
import type { Handle } from '../memory/block.js';

/** A task is nearly always new work, so it is held back much longer before it is taken for a holder's. */
const FIRST_GRACE = { acquire: 4, task: 500 };

export type WaitKind = keyof typeof FIRST_GRACE;

/**
 * Decides which of this thread's waits may take a slot while a reset drains. Work that holds a slot may need another
 * to finish, and new work must wait, but on one thread the two cannot be told apart.
 *
 * So `acquire` passes while the thread has early work, from before the drain. When waits are held back for a period of
 * grace and the thread still holds something, all it holds becomes early, and the period doubles. No holder is stuck,
 * and a steady stream soon leaves the gap that a reset needs.
 */
export class Admission {
  /** The leases that a `SlotRunner` holds for its tasks. Their workers need nothing from this thread. */
  readonly loans = new Set<Handle>();
  /** The slots whose handler, fill function or `read` is running on this thread. */
  readonly working = new Set<Handle>();
  /** Set during the synchronous part of a fill function or `read`, where a task is part of running work. */
  nested = false;
  private readonly arena: Arena;
  private readonly lateLeases = new Set<Handle>();
  private readonly lateLoans = new Set<Handle>();
  private readonly graceTimers: { [Kind in WaitKind]?: NodeJS.Timeout } = {};
  private graces = FIRST_GRACE;
  /** Early work has outlasted a task's grace, so it may be waiting for one. */
  private tasksPass = false;

  constructor(arena: Arena) {
    this.arena = arena;
  }

  admits(kind: WaitKind): boolean {
    if (!this.arena.gate.isDraining()) return true;
    if (kind === 'acquire') return this.hasEarlyWork();
    this.tasksPass &&= this.hasEarlyWork();
    return this.tasksPass;
  }

  holdsAny(): boolean {
    return this.working.size > 0 || this.ownLeases() > 0;
  }

  granted(handle: Handle): void {
    if (this.arena.gate.isDraining()) {
      this.lateLeases.add(handle);
    } else {
      this.makeAllEarly();
      this.graces = FIRST_GRACE;
      this.tasksPass = false;
    }
  }

  lent(handle: Handle): void {
    this.loans.add(handle);
    if (this.lateLeases.delete(handle)) this.lateLoans.add(handle);
  }

  ended(handle: Handle): void {
    if (this.lateLeases.size > 0) this.lateLeases.delete(handle);
    if (this.lateLoans.size > 0) this.lateLoans.delete(handle);
  }

  /** Calls `serve` after the period of grace, if a wait of this kind is held back and may be a holder's. */
  scheduleGrace(kind: WaitKind, serve: () => void): void {
    if (this.graceTimers[kind] !== undefined || this.admits(kind) || !this.holdsAny()) return;
    this.graceTimers[kind] = setTimeout(() => {
      this.graceTimers[kind] = undefined;
      if (!this.arena.gate.isDraining() || !this.holdsAny()) return;
      this.graces = { ...this.graces, [kind]: 2 * this.graces[kind] };
      this.tasksPass ||= kind === 'task';
      this.makeAllEarly();
      serve();
    }, this.graces[kind]).unref();
  }

  private hasEarlyWork(): boolean {
    if (this.ownLeases() > this.lateLeases.size || this.working.size > this.lateLoans.size) return true;
    for (const handle of this.working) if (!this.lateLoans.has(handle)) return true;
    return false;
  }

  private makeAllEarly(): void {
    if (this.lateLeases.size > 0) this.lateLeases.clear();
    if (this.lateLoans.size > 0) this.lateLoans.clear();
  }

  private ownLeases(): number {
    return this.arena.seats.leasesOf(this.arena.seat) - this.loans.size;
  }
}
