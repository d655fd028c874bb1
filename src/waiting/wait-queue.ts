import type { Core } from '../core/core.js';
import { Seat } from '../core/memory-map.js';
import { NO_HANDLE, type SizeClass } from '../core/size-class.js';
import type { Handle } from '../memory/block.js';
import { abortError, aborts, LONGEST_TIMER } from './cancellation.js';
import type { DrainPolicy, WaitKind } from './drain-policy.js';
import { Line, type Linked } from './line.js';

interface Waiter extends Linked<Waiter> {
  sizeClass: SizeClass;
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
  readonly #core: Core;
  readonly #drainPolicy: DrainPolicy;
  /** Two lines, because a draining reset can hold back one kind and not the other. */
  readonly #lines = { acquire: new Line<Waiter>(), task: new Line<Waiter>() };
  #length = 0;
  #arrivals = 0;
  #grants = 0;
  #listening = false;
  #scheduled = false;
  /** `Atomics.waitAsync` alone would let the event loop end. */
  #keepAlive: NodeJS.Timeout | undefined;
  #stallTimer: NodeJS.Timeout | undefined;
  #stall = STALL;
  #overtakers: Handle[] = [];

  constructor(core: Core, drainPolicy: DrainPolicy) {
    this.#core = core;
    this.#drainPolicy = drainPolicy;
    core.signal.onLocalFree = () => this.#schedule();
  }

  /** A lease, if one is to be had without passing anyone. */
  tryLease(sizeClass: SizeClass, kind: WaitKind): Handle {
    this.#core.gate.requireOpen();
    return this.#length === 0 && this.#drainPolicy.admits(kind) ? this.#lease(sizeClass) : NO_HANDLE;
  }

  /** Resolves to `NO_HANDLE` after `timeout`. None of `signals` has aborted yet. */
  wait(sizeClass: SizeClass, kind: WaitKind, signals: (AbortSignal | undefined)[], timeout: number): Promise<Handle> {
    const line = this.#lines[kind];
    return new Promise((resolve, reject) => {
      const cancels: (() => void)[] = [];
      const ending = <T>(settle: (outcome: T) => void) => {
        return (outcome: T): void => {
          line.remove(waiter);
          this.#count(-1);
          for (const cancel of cancels) cancel();
          settle(outcome);
          // A smaller request behind this one may fit.
          if (this.#core.classes.length > 1) this.#schedule();
        };
      };
      const waiter: Waiter = {
        sizeClass,
        order: this.#arrivals++,
        mayBeNested: this.#drainPolicy.holdsAny(),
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
      this.#count(1);
      if (line.first === waiter || waiter.mayBeNested) this.pump();
    });
  }

  /** Serves whom it can, and arranges to be called again when that may have changed. */
  readonly pump = (): void => {
    this.#serveInOrder();
    if (this.#length > 0 && !this.#listening) {
      this.#listening = true;
      this.#core.signal.whenWoken(this.#core.arm(), () => {
        this.#listening = false;
        this.pump();
      });
      this.#serveInOrder();
    }
    for (const kind of KINDS) if (this.#lines[kind].first !== null) this.#drainPolicy.scheduleGrace(kind, this.pump);
    if (this.#length > 1 && this.#core.classes.length > 1) this.#watchForStall();
  };

  #serveInOrder(): void {
    for (;;) {
      const [acquire, task] = [this.#firstAdmitted('acquire'), this.#firstAdmitted('task')];
      const waiter = acquire === null || (task !== null && task.order < acquire.order) ? task : acquire;
      if (waiter === null || this.#serve(waiter) === NO_HANDLE) return;
    }
  }

  /** On a closed pool everyone is served, with the error. */
  #firstAdmitted(kind: WaitKind): Waiter | null {
    const { first } = this.#lines[kind];
    return first !== null && (this.#drainPolicy.admits(kind) || this.#core.gate.isClosed()) ? first : null;
  }

  /** Null if the wait has ended with an error. */
  #serve(waiter: Waiter): Handle | null {
    try {
      const handle = this.#lease(waiter.sizeClass);
      if (handle !== NO_HANDLE) waiter.grant(handle);
      return handle;
    } catch (error) {
      waiter.fail(error);
      return null;
    }
  }

  /** A large request can be waiting for the slot of a holder whose small request is behind it. */
  #watchForStall(): void {
    if (this.#stallTimer !== undefined || !this.#drainPolicy.holdsAny()) return;
    const grants = this.#grants;
    this.#stallTimer = setTimeout(() => {
      this.#stallTimer = undefined;
      const stalled = this.#grants === grants && this.#length > 1 && !this.#core.gate.isClosed();
      if (stalled && this.#drainPolicy.holdsAny()) this.#overtake();
      this.pump();
    }, this.#stall).unref();
  }

  /** The period doubles while earlier overtakers are still live, so a stream of them cannot starve the large request. */
  #overtake(): void {
    const core = this.#core;
    const stillLive = this.#overtakers.some((handle) => core.classOf(handle).slots.isLive(handle));
    this.#stall = stillLive ? Math.min(LONGEST_TIMER, 2 * this.#stall) : STALL;
    this.#overtakers = [];
    for (const kind of KINDS) {
      for (let waiter = this.#firstAdmitted(kind); waiter !== null; waiter = waiter.next) {
        const handle = waiter.mayBeNested ? this.#serve(waiter) : null;
        if (handle) this.#overtakers.push(handle);
      }
    }
  }

  #lease(sizeClass: SizeClass): Handle {
    const handle = sizeClass.lease();
    if (handle === NO_HANDLE) return handle;
    this.#grants++;
    this.#drainPolicy.granted(handle);
    return handle;
  }

  #schedule(): void {
    if (this.#scheduled || this.#length === 0) return;
    queueMicrotask(() => {
      this.#scheduled = false;
      this.pump();
    });
    this.#scheduled = true;
  }

  #count(change: number): void {
    if (this.#length === 0) this.#keepAlive = setInterval(() => {}, LONGEST_TIMER);
    this.#length += change;
    if (this.#length === 0) clearInterval(this.#keepAlive);
    this.#core.seats.addTo(this.#core.seat, Seat.Waiters, change);
  }
}
