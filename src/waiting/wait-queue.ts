import type { Core } from '../core/core.js';
import { NO_HANDLE, type SizeClass } from '../core/slots/size-class.js';
import { Seat } from '../core/words/memory-map.js';
import { CONTROLLER_SEAT } from '../core/words/seats.js';
import type { Handle } from '../memory/block.js';
import { abortError, aborts, LONGEST_TIMER } from './cancellation.js';
import type { DrainPolicy, WaitKind } from './drain-policy.js';
import { type Linked, LinkedList } from './linked-list.js';
import { Turn } from './turn.js';
import { TurnPolicy } from './turn-policy.js';

interface Waiter extends Linked<Waiter> {
  sizeClass: SizeClass;
  kind: WaitKind;
  order: number;
  /** Made when it is first in its line and cannot be served. */
  turn: Turn | null;
  /** Ends the wait. */
  grant(handle: Handle): void;
  fail(error: unknown): void;
}

/** This thread's waits for a slot. Those of one size are served in order. The two policies say which size is next. */
export class WaitQueue {
  readonly turnPolicy: TurnPolicy;
  readonly #core: Core;
  readonly #drainPolicy: DrainPolicy;
  /** A line for each size and kind, because a draining reset can hold back one kind and not the other. */
  readonly #lines: LinkedList<Waiter>[] = [];
  readonly #linesBySize = new Map<SizeClass, Record<WaitKind, LinkedList<Waiter>>>();
  #length = 0;
  #arrivals = 0;
  #listening = false;
  #scheduled = false;
  /** Set whenever a call waits, because `Atomics.waitAsync` alone would let the event loop end. */
  #alarm: NodeJS.Timeout | undefined;
  #alarmAt = 0;

  constructor(core: Core, drainPolicy: DrainPolicy) {
    this.#core = core;
    this.#drainPolicy = drainPolicy;
    this.turnPolicy = new TurnPolicy(core, drainPolicy);
    core.freeEvent.onLocalFree = () => {
      if (this.#length > 0) this.#schedule();
    };
  }

  /** A lease, if one is to be had without waiting. */
  tryLease(sizeClass: SizeClass, kind: WaitKind): Handle {
    this.#core.gate.requireOpen();
    if (this.#length > 0 || !this.#drainPolicy.admits(kind)) return NO_HANDLE;
    return this.turnPolicy.isIdle() || this.turnPolicy.admits(sizeClass, null, []) ? this.#lease(sizeClass) : NO_HANDLE;
  }

  /** Resolves to `NO_HANDLE` after `timeout`. None of `signals` has aborted yet. */
  wait(sizeClass: SizeClass, kind: WaitKind, signals: (AbortSignal | undefined)[], timeout: number): Promise<Handle> {
    const line = this.#lineFor(sizeClass, kind);
    return new Promise((resolve, reject) => {
      const cancels: (() => void)[] = [];
      let isInLine = false;
      const ending = <T>(settle: (outcome: T) => void) => {
        return (outcome: T): void => {
          for (const cancel of cancels) cancel();
          if (isInLine) this.#remove(line, waiter, outcome);
          settle(outcome);
        };
      };
      const waiter: Waiter = {
        sizeClass,
        kind,
        order: this.#arrivals++,
        turn: null,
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
      // Others are served from an empty stack, and this one joins last, so an overflow here harms nobody.
      if (line.first === null) this.#schedule();
      this.#showCount(this.#length + 1);
      line.add(waiter);
      this.#length++;
      isInLine = true;
    });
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
    const turn = new Turn(core, sizeClass, performance.now());
    this.#showCount(this.#length + 1);
    try {
      for (;;) {
        turnPolicy.notePassing();
        const ticket = core.arm();
        const handle = attempt(turn);
        if (handle !== NO_HANDLE) return handle;
        const now = performance.now();
        const left = turn.began + timeout - now;
        if (left <= 0) return NO_HANDLE;
        core.freeEvent.sleep(ticket, Math.min(left, turnPolicy.review(isAdmitted() ? [turn] : [], now) - now));
      }
    } finally {
      turnPolicy.show(undefined);
      this.#showCount(this.#length);
      if (this.#length > 0) this.#schedule();
    }
  }

  /** Serves whom it can, and arranges to be called again when that may have changed. */
  readonly pump = (): void => {
    this.turnPolicy.notePassing();
    let turns = this.#serveInOrder();
    if (this.#length > 0 && !this.#listening) {
      this.#listening = true;
      this.#core.freeEvent.whenWoken(this.#core.arm(), () => {
        this.#listening = false;
        this.pump();
      });
      turns = this.#serveInOrder();
    }
    if (this.#length === 0) return;
    for (const { first } of this.#lines) if (first !== null) this.#drainPolicy.scheduleGrace(first.kind, this.pump);
    const now = performance.now();
    this.#setAlarm(this.turnPolicy.review(turns, now), now);
  };

  /** Returns the turns of those that are left at the front, oldest first. */
  #serveInOrder(): Turn[] {
    const turns: Turn[] = [];
    for (let waiter = this.#next(turns); waiter !== null; waiter = this.#next(turns)) {
      if (this.#serve(waiter, turns)) continue;
      waiter.turn ??= new Turn(this.#core, waiter.sizeClass, performance.now());
      turns.push(waiter.turn);
    }
    return turns;
  }

  /** The oldest waiter of a size that has no turn in `turns`. On a closed pool everyone is served, with the error. */
  #next(turns: Turn[]): Waiter | null {
    let oldest: Waiter | null = null;
    for (const { first } of this.#lines) {
      if (first === null || (oldest !== null && oldest.order < first.order)) continue;
      if (turns.some(({ sizeClass }) => sizeClass === first.sizeClass)) continue;
      if (this.#drainPolicy.admits(first.kind) || this.#core.gate.isClosed()) oldest = first;
    }
    return oldest;
  }

  /** Says whether the wait has ended. */
  #serve(waiter: Waiter, earlier: Turn[]): boolean {
    const { sizeClass, turn } = waiter;
    try {
      this.#core.gate.requireOpen();
      const handle = this.turnPolicy.admits(sizeClass, turn, earlier) ? this.#lease(sizeClass) : NO_HANDLE;
      if (handle === NO_HANDLE) return false;
      waiter.grant(handle);
    } catch (error) {
      waiter.fail(error);
    }
    return true;
  }

  #lease(sizeClass: SizeClass): Handle {
    const handle = sizeClass.lease();
    if (handle !== NO_HANDLE && this.#drainPolicy.isDraining) this.#drainPolicy.grantedLate(handle);
    return handle;
  }

  #lineFor(sizeClass: SizeClass, kind: WaitKind): LinkedList<Waiter> {
    let lines = this.#linesBySize.get(sizeClass);
    if (lines === undefined) {
      lines = { acquire: new LinkedList(), task: new LinkedList() };
      this.#lines.push(lines.acquire, lines.task);
      this.#linesBySize.set(sizeClass, lines);
    }
    return lines[kind];
  }

  #remove(line: LinkedList<Waiter>, waiter: Waiter, outcome: unknown): void {
    // After a grant the pump is running already.
    if (line.first === waiter && (typeof outcome !== 'number' || outcome === NO_HANDLE)) this.#schedule();
    line.remove(waiter);
    this.#showCount(--this.#length);
    if (this.#length > 0) return;
    clearTimeout(this.#alarm);
    this.#alarm = undefined;
    this.turnPolicy.show(undefined);
  }

  #schedule(): void {
    if (this.#scheduled) return;
    // Jest's fake timers would hold `queueMicrotask` back.
    void Promise.resolve().then(() => {
      this.#scheduled = false;
      this.pump();
    });
    this.#scheduled = true;
  }

  /** An alarm that is too early costs less than a new one for each waiter. */
  #setAlarm(at: number, now: number): void {
    if (this.#alarm !== undefined && this.#alarmAt <= at) return;
    clearTimeout(this.#alarm);
    this.#alarmAt = at;
    const ring = (): void => {
      this.#alarm = undefined;
      this.pump();
    };
    this.#alarm = setTimeout(ring, Math.min(LONGEST_TIMER, Math.ceil(at - now)));
  }

  #showCount(waiters: number): void {
    this.#core.seats.setCounter(this.#core.seat, Seat.Waiters, waiters);
  }
}
