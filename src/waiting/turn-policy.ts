import type { Core } from '../core/core.js';
import type { SizeClass } from '../core/slots/size-class.js';
import { now } from '../core/sync/clock.js';
import { type ShownTurn, TurnTable } from '../core/sync/turn-table.js';
import type { DrainPolicy } from './drain-policy.js';
import type { Turn } from './turn.js';

/** Milliseconds for which a request that fits is held back. The earlier one may be waiting for a holder's slot. */
const HELD_BACK = { holder: 50, other: 500 };

/** Shorter waits are not shown to other threads. Handing every slot over in strict order would cost a wake-up each. */
const SHOWN_AFTER = 10;

/** An earlier request, of this thread or another. */
interface Rival {
  seat: number;
  sizeClass: SizeClass;
  extra: number;
  pass(): void;
}

/**
 * Decides whether a request may go before earlier ones that are still waiting.
 *
 * It may if there is room for them too. Otherwise it is held back, so that room builds up for them. But the slots in
 * their way may never come back, or not until this request is served. So after a while they step aside, and take their
 * turn again when those slots have gone.
 */
export class TurnPolicy {
  readonly #core: Core;
  readonly #drainPolicy: DrainPolicy;
  readonly #table: TurnTable;
  /** By size, not by request, so that a series of short timeouts gets through too. */
  readonly #heldBack = new Map<SizeClass, { since: number; by: Rival }>();
  #shown: { turn: Turn; as: ShownTurn } | null = null;
  #releaseAt = Number.POSITIVE_INFINITY;

  constructor(core: Core, drainPolicy: DrainPolicy) {
    this.#core = core;
    this.#drainPolicy = drainPolicy;
    this.#table = new TurnTable(core.words, core.seats, core.seat);
  }

  /** True if `admits` would pass any request that has no earlier one on this thread. */
  isIdle(): boolean {
    return this.#table.isEmpty() && this.#heldBack.size === 0;
  }

  /** `own` is the request's turn if it has one yet, and `earlier` those of this thread that come before it. */
  admits(sizeClass: SizeClass, own: Turn | null, earlier: Turn[]): boolean {
    if (earlier.length === 0 && this.isIdle()) return true;
    let rivals = this.#rivals(own, earlier);
    const fits = rivals.length === 0 || this.#hasRoom(sizeClass, []);
    if (fits && rivals.length > 0 && !this.#hasRoom(sizeClass, rivals)) {
      const time = now();
      const since = this.#heldBack.get(sizeClass)?.since ?? time;
      const usual = since + (this.#drainPolicy.holdsAny() ? HELD_BACK.holder : HELD_BACK.other);
      for (const rival of rivals) if (usual + rival.extra <= time) rival.pass();
      rivals = rivals.filter(({ extra }) => usual + extra > time);
      if (rivals.length > 0 && !this.#hasRoom(sizeClass, rivals)) {
        this.#heldBack.set(sizeClass, { since, by: rivals[0] });
        this.#releaseAt = Math.min(this.#releaseAt, ...rivals.map(({ extra }) => usual + extra));
        return false;
      }
    }
    this.#heldBack.delete(sizeClass);
    return fits;
  }

  /** The request for which those of this size were last held back. */
  rivalOf(sizeClass: SizeClass): { seat: number; sizeClass: SizeClass } | undefined {
    return this.#heldBack.get(sizeClass)?.by;
  }

  /** Call before a round of `admits`: another thread may have passed the turn that is shown. */
  notePassing(): void {
    if (this.#shown === null || this.#table.isShown(this.#shown.as)) return;
    if (!this.#shown.turn.isAside) this.#shown.turn.stepAside(now());
    this.#shown = null;
  }

  /** Call after it, with the turns that still wait, oldest first. Returns when to try again if nothing is freed. */
  review(turns: Turn[], time: number): number {
    for (const turn of turns) turn.review(time);
    const first = turns.find(({ isAside }) => !isAside);
    const showAt = (first?.began ?? Number.POSITIVE_INFINITY) + SHOWN_AFTER;
    this.show(showAt <= time ? first : undefined);
    let next = Math.min(this.#releaseAt, showAt > time ? showAt : Number.POSITIVE_INFINITY);
    for (const { reviewAt } of turns) next = Math.min(next, reviewAt);
    this.#releaseAt = Number.POSITIVE_INFINITY;
    return next;
  }

  show(turn: Turn | undefined): void {
    if (turn === this.#shown?.turn) return;
    if (this.#shown !== null) this.#takeDown(this.#shown.as);
    this.#shown = null;
    if (turn === undefined) return;
    const as = this.#table.show(turn.rank, this.#core.classes.indexOf(turn.sizeClass), turn.patience.extra);
    turn.rank = as.rank;
    this.#shown = { turn, as };
  }

  #rivals(own: Turn | null, earlier: Turn[]): Rival[] {
    const { classes, seat } = this.#core;
    const rank = own?.rank;
    const there = this.#table.others().filter((shown) => rank === undefined || ((shown.rank - rank) | 0) < 0);
    const here = earlier.filter(({ isAside }) => !isAside);
    return [
      ...there.map((shown) => ({ ...shown, sizeClass: classes[shown.classIndex], pass: () => this.#takeDown(shown) })),
      ...here.map((turn) => ({
        seat,
        sizeClass: turn.sizeClass,
        extra: turn.patience.extra,
        pass: () => turn.stepAside(now()),
      })),
    ];
  }

  #hasRoom({ geometry, free }: SizeClass, rivals: Rival[]): boolean {
    if (geometry.cost === 0) return free.mayHave(1 + rivals.length);
    return this.#core.budget.allows(rivals.reduce((sum, rival) => sum + rival.sizeClass.geometry.cost, geometry.cost));
  }

  #takeDown(turn: ShownTurn): void {
    if (this.#table.takeDown(turn)) this.#core.freeEvent.wakeAll();
  }
}
