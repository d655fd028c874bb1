import type { Arena } from '../core/arena.js';
import { Seat } from '../core/memory-map.js';
import { NO_HANDLE, type SlotTable } from '../core/slot-table.js';
import type { Handle } from '../memory/block.js';
import type { Admission, WaitKind } from './admission.js';
import { abortError, aborts, LONGEST_TIMER } from './cancellation.js';
import { Line, type Linked } from './line.js';

interface Waiter extends Linked<Waiter> {
  table: SlotTable;
  order: number;
  /** The thread held a slot when this began, so that slot may not come back until this is served. */
  mayBeNested: boolean;
  /** Ends the wait. */
  grant(handle: Handle): void;
  fail(error: unknown): void;
}

const KINDS: WaitKind[] = ['acquire', 'task'];

/** Milliseconds for which an allocator's queue stands still before a holder's request may overtake. */
const STALL = 250;

/** This thread's asynchronous waits for a slot, served first come, first served. */
export class WaitQueue {
  private readonly arena: Arena;
  private readonly admission: Admission;
  /** Two lines, because a draining reset can hold back one kind and not the other. */
  private readonly lines = { acquire: new Line<Waiter>(), task: new Line<Waiter>() };
  private length = 0;
  private arrivals = 0;
  private grants = 0;
  private listening = false;
  private scheduled = false;
  /** `Atomics.waitAsync` alone would let the event loop end. */
  private keepAlive: NodeJS.Timeout | undefined;
  private stallTimer: NodeJS.Timeout | undefined;
  private stall = STALL;
  private overtakers: Handle[] = [];

  constructor(arena: Arena, admission: Admission) {
    this.arena = arena;
    this.admission = admission;
    arena.signal.onLocalFree = () => this.schedule();
  }

  /** A lease, if one is to be had without passing anyone. */
  tryLease(table: SlotTable, kind: WaitKind): Handle {
    this.arena.gate.requireOpen();
    return this.length === 0 && this.admission.admits(kind) ? this.lease(table) : NO_HANDLE;
  }

  /** Resolves to `NO_HANDLE` after `timeout`. None of `signals` has aborted yet. */
  wait(table: SlotTable, kind: WaitKind, signals: (AbortSignal | undefined)[], timeout: number): Promise<Handle> {
    const line = this.lines[kind];
    return new Promise((resolve, reject) => {
      const cancels: (() => void)[] = [];
      const ending = <T>(settle: (outcome: T) => void) => {
        return (outcome: T): void => {
          line.remove(waiter);
          this.count(-1);
          for (const cancel of cancels) cancel();
          settle(outcome);
          // A smaller request behind this one may fit.
          if (this.arena.tables.length > 1) this.schedule();
        };
      };
      const waiter: Waiter = {
        table,
        order: this.arrivals++,
        mayBeNested: this.admission.holdsAny(),
        grant: ending(resolve),
        fail: ending(reject),
        previous: null,
        next: null,
      };
      for (const signal of signals) {
        if (signal) cancels.push(aborts.add(signal, () => waiter.fail(abortError(signal))));
      }
      if (timeout !== Number.POSITIVE_INFINITY) {
        const timer = setTimeout(waiter.grant, timeout, NO_HANDLE);
        cancels.push(() => clearTimeout(timer));
      }
      line.add(waiter);
      this.count(1);
      if (line.first === waiter || waiter.mayBeNested) this.pump();
    });
  }

  /** Serves whom it can, and arranges to be called again when that may have changed. */
  readonly pump = (): void => {
    this.serveInOrder();
    if (this.length > 0 && !this.listening) {
      this.listening = true;
      void this.arena.signal.woken(this.arena.arm()).then(() => {
        this.listening = false;
        this.pump();
      });
      this.serveInOrder();
    }
    for (const kind of KINDS) if (this.lines[kind].first !== null) this.admission.scheduleGrace(kind, this.pump);
    if (this.length > 1 && this.arena.tables.length > 1) this.watchForStall();
  };

  private serveInOrder(): void {
    for (;;) {
      const [acquire, task] = [this.firstAdmitted('acquire'), this.firstAdmitted('task')];
      const waiter = acquire === null || (task !== null && task.order < acquire.order) ? task : acquire;
      if (waiter === null || this.serve(waiter) === NO_HANDLE) return;
    }
  }

  /** On a closed pool everyone is served, with the error. */
  private firstAdmitted(kind: WaitKind): Waiter | null {
    const { first } = this.lines[kind];
    return first !== null && (this.admission.admits(kind) || this.arena.gate.isClosed()) ? first : null;
  }

  /** Null if the wait has ended with an error. */
  private serve(waiter: Waiter): Handle | null {
    try {
      const handle = this.lease(waiter.table);
      if (handle !== NO_HANDLE) waiter.grant(handle);
      return handle;
    } catch (error) {
      waiter.fail(error);
      return null;
    }
  }

  /** A large request can be waiting for the slot of a holder whose small request is behind it. */
  private watchForStall(): void {
    if (this.stallTimer !== undefined || !this.admission.holdsAny()) return;
    const { grants } = this;
    this.stallTimer = setTimeout(() => {
      this.stallTimer = undefined;
      const stalled = this.grants === grants && this.length > 1 && !this.arena.gate.isClosed();
      if (stalled && this.admission.holdsAny()) this.overtake();
      this.pump();
    }, this.stall).unref();
  }

  /** The period doubles while earlier overtakers are still live, so a stream of them cannot starve the large request. */
  private overtake(): void {
    const { arena } = this;
    const stillLive = this.overtakers.some((handle) => arena.tableOf(handle).slots.isLive(handle));
    this.stall = stillLive ? Math.min(LONGEST_TIMER, 2 * this.stall) : STALL;
    this.overtakers = [];
    for (const kind of KINDS) {
      for (let waiter = this.firstAdmitted(kind); waiter !== null; waiter = waiter.next) {
        const handle = waiter.mayBeNested ? this.serve(waiter) : null;
        if (handle) this.overtakers.push(handle);
      }
    }
  }

  private lease(table: SlotTable): Handle {
    const handle = table.lease();
    if (handle === NO_HANDLE) return handle;
    this.grants++;
    this.admission.granted(handle);
    return handle;
  }

  private schedule(): void {
    if (this.scheduled || this.length === 0) return;
    this.scheduled = true;
    queueMicrotask(() => {
      this.scheduled = false;
      this.pump();
    });
  }

  private count(change: number): void {
    if (this.length === 0) this.keepAlive = setInterval(() => {}, LONGEST_TIMER);
    this.length += change;
    if (this.length === 0) clearInterval(this.keepAlive);
    this.arena.seats.addTo(this.arena.seat, Seat.Waiters, change);
  }
}
