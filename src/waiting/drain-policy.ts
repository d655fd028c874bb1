import type { Core } from '../core/core.js';
import { now, setTimer } from '../core/sync/clock.js';
import type { Handle } from '../memory/block.js';
import { Patience } from './patience.js';

/** A task is nearly always new work, so it is held back much longer before it is taken for a holder's. */
const GRACE = { acquire: 4, task: 500 };

export type WaitKind = keyof typeof GRACE;

/**
 * Decides which of this thread's waits may take a slot while a reset drains. Work that holds a slot may need another
 * to finish, and new work must wait, but on one thread the two cannot be told apart.
 *
 * So `acquire` passes while the thread has early work, from before the drain. When waits are held back for a period of
 * grace and the thread still holds something, all it holds becomes early. No holder is stuck. The period grows by
 * the same patience as a turn's, so a steady stream soon leaves the gap that a reset needs.
 */
export class DrainPolicy {
  /** True during the synchronous part of a fill function or `read`, where a task is part of running work. */
  isNested = false;
  /** What `admits` last saw. */
  isDraining = false;
  /** Leases that are lent to tasks. Their workers need nothing from this thread. */
  #loans = 0;
  /** Handlers, fill functions and `read`s that are running on this thread. */
  #working = 0;
  readonly #core: Core;
  readonly #lateLeases = new Set<Handle>();
  readonly #lateLoans = new Set<Handle>();
  readonly #lateWork = new Set<Handle>();
  readonly #graceTimers: { [Kind in WaitKind]?: NodeJS.Timeout } = {};
  #patience = new Patience();
  /** When a period of grace last ran out in this drain, and when early work last ended. */
  #passedAt: number | null = null;
  #earlyEndedAt = 0;
  /** Early work has outlasted a task's grace, so it may be waiting for one. */
  #tasksPass = false;

  constructor(core: Core) {
    this.#core = core;
  }

  admits(kind: WaitKind): boolean {
    const isDraining = this.#core.gate.isDraining();
    if (this.isDraining && !isDraining) this.#forgetDrain();
    this.isDraining = isDraining;
    if (!isDraining) return true;
    if (kind === 'acquire') return this.#hasEarlyWork();
    this.#tasksPass &&= this.#hasEarlyWork();
    return this.#tasksPass;
  }

  holdsAny(): boolean {
    return this.#working > 0 || this.ownLeases() > 0;
  }

  grantedLate(handle: Handle): void {
    this.#lateLeases.add(handle);
  }

  lent(handle: Handle): void {
    this.#loans++;
    if (this.#lateLeases.size > 0 && this.#lateLeases.delete(handle)) this.#lateLoans.add(handle);
  }

  loanEnded(handle: Handle): void {
    this.#loans--;
    if (this.#lateLoans.size > 0 && this.#lateLoans.delete(handle)) this.#lateLeases.add(handle);
  }

  workBegan(handle: Handle): void {
    this.#working++;
    if (this.#lateLoans.size > 0 && this.#lateLoans.has(handle)) this.#lateWork.add(handle);
  }

  workEnded(handle: Handle): void {
    this.#working--;
    if (this.isDraining && !this.#lateWork.delete(handle)) this.#earlyEndedAt = now();
  }

  ended(handle: Handle): void {
    if (!this.isDraining || this.#lateLeases.delete(handle) || this.#lateLoans.delete(handle)) return;
    this.#earlyEndedAt = now();
  }

  /** Calls `serve` after the period of grace, if a wait of this kind is held back and may be a holder's. */
  scheduleGrace(kind: WaitKind, serve: () => void): void {
    if (this.#graceTimers[kind] !== undefined || this.admits(kind) || !this.holdsAny()) return;
    if (this.#passedAt !== null) this.#patience.learn(Math.max(0, this.#earlyEndedAt - this.#passedAt));
    this.#passedAt = null;
    this.#graceTimers[kind] = setTimer(() => {
      this.#graceTimers[kind] = undefined;
      if (!this.#core.gate.isDraining() || !this.holdsAny()) return;
      this.#passedAt = now();
      this.#tasksPass ||= kind === 'task';
      this.#makeAllEarly();
      serve();
    }, GRACE[kind] + this.#patience.extra).unref();
  }

  #hasEarlyWork(): boolean {
    return this.ownLeases() > this.#lateLeases.size || this.#working > this.#lateWork.size;
  }

  #forgetDrain(): void {
    this.#makeAllEarly();
    this.#patience = new Patience();
    this.#passedAt = null;
    this.#tasksPass = false;
  }

  #makeAllEarly(): void {
    this.#lateLeases.clear();
    this.#lateLoans.clear();
    this.#lateWork.clear();
  }

  /** This thread's leases that are lent to no task. */
  ownLeases(): number {
    return this.#core.seats.leasesOf(this.#core.seat) - this.#loans;
  }
}
