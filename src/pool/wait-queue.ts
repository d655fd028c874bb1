import type { Arena } from '../core/arena.js';
import { Seat } from '../core/memory-map.js';
import { NO_HANDLE, type SlotTable } from '../core/slot-table.js';
import type { Handle } from '../memory/block.js';
import type { Admission } from './admission.js';
import { abortError, aborts, LONGEST_TIMER } from './cancellation.js';

interface Waiter {
  table: SlotTable;
  order: number;
  /** Ends the wait. */
  grant(handle: Handle): void;
  fail(error: unknown): void;
  previous: Waiter | null;
  next: Waiter | null;
}

/** A linked list, so that serving the first of 100,000 and aborting any one both take constant time. */
class Line {
  first: Waiter | null = null;
  private last: Waiter | null = null;

  add(waiter: Waiter): void {
    waiter.previous = this.last;
    if (this.last === null) this.first = waiter;
    else this.last.next = waiter;
    this.last = waiter;
  }

  remove({ previous, next }: Waiter): void {
    if (previous === null) this.first = next;
    else previous.next = next;
    if (next === null) this.last = previous;
    else next.previous = previous;
  }
}

/** This thread's asynchronous waits for a slot, served first come, first served. */
export class WaitQueue {
  private readonly arena: Arena;
  private readonly admission: Admission;
  /** Two lines, because a draining reset can hold back one kind and not the other. */
  private readonly acquires = new Line();
  private readonly tasks = new Line();
  private length = 0;
  private arrivals = 0;
  private listening = false;
  private scheduled = false;
  /** `Atomics.waitAsync` alone would let the event loop end. */
  private keepAlive: NodeJS.Timeout | undefined;

  constructor(arena: Arena, admission: Admission) {
    this.arena = arena;
    this.admission = admission;
    arena.signal.onLocalFree = () => this.schedule();
  }

  /** A lease, if one is to be had without passing anyone. */
  tryLease(table: SlotTable, isTask: boolean): Handle {
    this.arena.gate.requireOpen();
    return this.length === 0 && this.admits(isTask) ? this.lease(table) : NO_HANDLE;
  }

  /** Resolves to `NO_HANDLE` after `timeout`. None of `signals` has aborted yet. */
  wait(table: SlotTable, isTask: boolean, signals: (AbortSignal | undefined)[], timeout: number): Promise<Handle> {
    const line = isTask ? this.tasks : this.acquires;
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
      const order = this.arrivals++;
      const waiter: Waiter = { table, order, grant: ending(resolve), fail: ending(reject), previous: null, next: null };
      for (const signal of signals) if (signal) cancels.push(aborts.add(signal, () => waiter.fail(abortError(signal))));
      if (timeout !== Number.POSITIVE_INFINITY) {
        const timer = setTimeout(waiter.grant, timeout, NO_HANDLE);
        cancels.push(() => clearTimeout(timer));
      }
      line.add(waiter);
      this.count(1);
      if (line.first === waiter) this.pump();
    });
  }

  /** Serves whom it can, and arranges to be called again when that may have changed. */
  pump(): void {
    this.serve();
    if (this.length > 0 && !this.listening) {
      this.listening = true;
      void this.arena.signal.woken(this.arena.arm()).then(() => {
        this.listening = false;
        this.pump();
      });
      this.serve();
    }
    if (this.acquires.first !== null) this.admission.scheduleGrace(() => this.pump());
  }

  private serve(): void {
    for (let waiter = this.nextToServe(); waiter !== null; waiter = this.nextToServe()) {
      try {
        const handle = this.lease(waiter.table);
        if (handle === NO_HANDLE) return;
        waiter.grant(handle);
      } catch (error) {
        waiter.fail(error);
      }
    }
  }

  private nextToServe(): Waiter | null {
    if (this.length === 0) return null;
    const acquire = this.admits(false) ? this.acquires.first : null;
    const task = this.admits(true) ? this.tasks.first : null;
    return acquire === null || (task !== null && task.order < acquire.order) ? task : acquire;
  }

  /** On a closed pool everyone is served, with the error. */
  private admits(isTask: boolean): boolean {
    const { gate } = this.arena;
    return (isTask ? !gate.isDraining() : this.admission.admitsAcquire()) || gate.isClosed();
  }

  private lease(table: SlotTable): Handle {
    const handle = table.lease();
    if (handle !== NO_HANDLE) this.admission.granted(handle);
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
