import type { Core } from '../core/core.js';
import { NO_HANDLE, type SizeClass } from '../core/slots/size-class.js';
import { now } from '../core/sync/clock.js';
import { Seat } from '../core/words/memory-map.js';
import { CONTROLLER_SEAT } from '../core/words/seats.js';
import type { Handle } from '../memory/block.js';
import type { DrainPolicy, WaitKind } from './drain-policy.js';
import { LinkedList } from './linked-list.js';
import { Turn } from './turn.js';
import { TurnPolicy } from './turn-policy.js';
import { type Waiter, type WaiterList, Waiters } from './waiters.js';

interface Request {
  sizeClass: SizeClass;
  kind: WaitKind;
  order: number;
  /** Made when it is first in its line and cannot be served. */
  turn: Turn | null;
}

type Line = WaiterList<Request, Handle>;

/** This thread's waits for a slot. Those of one size are served in order. The two policies say which size is next. */
export class WaitQueue {
  readonly turnPolicy: TurnPolicy;
  readonly #core: Core;
  readonly #drainPolicy: DrainPolicy;
  /** A line for each size and kind, because a draining reset can hold back one kind and not the other. */
  readonly #lines: Line[] = [];
  readonly #linesBySize = new Map<SizeClass, Record<WaitKind, Line>>();
  readonly #waiters: Waiters<Request, Handle>;
  #arrivals = 0;
  /** The turns of the waiters that the last round of serving left at the front, oldest first. */
  #turns: Turn[] = [];

  constructor(core: Core, drainPolicy: DrainPolicy) {
    this.#core = core;
    this.#drainPolicy = drainPolicy;
    this.turnPolicy = new TurnPolicy(core, drainPolicy);
    this.#waiters = new Waiters(
      {
        serve: () => this.#serveInOrder(),
        arm: () => core.arm(),
        listener: (onWoken) => core.freeEvent.listener(onWoken),
        review: () => this.#review(),
        onCount: (count) => {
          this.#showCount(count);
          if (count === 0) this.turnPolicy.show(undefined);
        },
      },
      NO_HANDLE,
    );
    const waiters = this.#waiters;
    core.freeEvent.onLocalFree = () => {
      if (waiters.count > 0) waiters.schedule();
    };
  }

  /** A lease, if one is to be had without waiting. */
  tryLease(sizeClass: SizeClass, kind: WaitKind): Handle {
    this.#core.gate.requireOpen();
    if (this.#waiters.count > 0 || !this.#drainPolicy.admits(kind)) return NO_HANDLE;
    return this.turnPolicy.isIdle() || this.turnPolicy.admits(sizeClass, null, []) ? this.#lease(sizeClass) : NO_HANDLE;
  }

  /** Resolves to `NO_HANDLE` after `timeout`. None of `signals` has aborted yet. */
  wait(sizeClass: SizeClass, kind: WaitKind, signals: (AbortSignal | undefined)[], timeout: number): Promise<Handle> {
    const request: Request = { sizeClass, kind, order: this.#arrivals++, turn: null };
    return this.#waiters.wait(this.#lineFor(sizeClass, kind), request, signals, timeout);
  }

  /** Blocks until it has a lease. Returns `NO_HANDLE` after `timeout`. It passes this thread's other waits. */
  waitBlocking(sizeClass: SizeClass, timeout: number): Handle {
    const core = this.#core;
    const { turnPolicy } = this;
    // A reset cannot finish while its own thread, or a holder's, is blocked.
    const passesDrain = core.seat === CONTROLLER_SEAT || this.#drainPolicy.holdsAny();
    const isAdmitted = (): boolean => passesDrain || !core.gate.isDraining();
    const attempt = (turn: Turn | null): Handle => {
      core.gate.requireOpen();
      return isAdmitted() && turnPolicy.admits(sizeClass, turn, []) ? sizeClass.lease() : NO_HANDLE;
    };
    const handle = attempt(null);
    if (handle !== NO_HANDLE || timeout === 0) return handle;
    const turn = new Turn(core, sizeClass, now());
    this.#showCount(this.#waiters.count + 1);
    try {
      for (;;) {
        turnPolicy.notePassing();
        const ticket = core.arm();
        const handle = attempt(turn);
        if (handle !== NO_HANDLE) return handle;
        const time = now();
        const left = turn.began + timeout - time;
        if (left <= 0) return NO_HANDLE;
        core.freeEvent.sleep(ticket, Math.min(left, turnPolicy.review(isAdmitted() ? [turn] : [], time) - time));
      }
    } finally {
      turnPolicy.show(undefined);
      this.#showCount(this.#waiters.count);
      if (this.#waiters.count > 0) this.#waiters.schedule();
    }
  }

  /** Serves whom it can now. Call it after a change that wakes no waiter on this thread by itself. */
  readonly pump = (): void => this.#waiters.pump();

  #serveInOrder(): void {
    const turns: Turn[] = [];
    this.turnPolicy.notePassing();
    for (let waiter = this.#next(turns); waiter !== null; waiter = this.#next(turns)) {
      if (this.#serve(waiter, turns)) continue;
      const { request } = waiter;
      request.turn ??= new Turn(this.#core, request.sizeClass, now());
      turns.push(request.turn);
    }
    this.#turns = turns;
  }

  /** Returns when to serve again if no slot is freed. */
  #review(): number {
    for (const { first } of this.#lines) {
      if (first !== null) this.#drainPolicy.scheduleGrace(first.request.kind, this.pump);
    }
    return this.turnPolicy.review(this.#turns, now());
  }

  /** The oldest waiter of a size that has no turn in `turns`. On a closed pool everyone is served, with the error. */
  #next(turns: Turn[]): Waiter<Request, Handle> | null {
    let oldest: Waiter<Request, Handle> | null = null;
    for (const { first } of this.#lines) {
      if (first === null || (oldest !== null && oldest.request.order < first.request.order)) continue;
      if (turns.some(({ sizeClass }) => sizeClass === first.request.sizeClass)) continue;
      if (this.#drainPolicy.admits(first.request.kind) || this.#core.gate.isClosed()) oldest = first;
    }
    return oldest;
  }

  /** Says whether the wait has ended. */
  #serve(waiter: Waiter<Request, Handle>, earlier: Turn[]): boolean {
    const { sizeClass, turn } = waiter.request;
    try {
      this.#core.gate.requireOpen();
      const handle = this.turnPolicy.admits(sizeClass, turn, earlier) ? this.#lease(sizeClass) : NO_HANDLE;
      if (handle === NO_HANDLE) return false;
      waiter.resolve(handle);
    } catch (error) {
      waiter.reject(error);
    }
    return true;
  }

  #lease(sizeClass: SizeClass): Handle {
    const handle = sizeClass.lease();
    if (handle !== NO_HANDLE && this.#drainPolicy.isDraining) this.#drainPolicy.grantedLate(handle);
    return handle;
  }

  #lineFor(sizeClass: SizeClass, kind: WaitKind): Line {
    let lines = this.#linesBySize.get(sizeClass);
    if (lines === undefined) {
      lines = { acquire: new LinkedList(), task: new LinkedList() };
      this.#lines.push(lines.acquire, lines.task);
      this.#linesBySize.set(sizeClass, lines);
    }
    return lines[kind];
  }

  #showCount(waiters: number): void {
    this.#core.seats.setCounter(this.#core.seat, Seat.Waiters, waiters);
  }
}
