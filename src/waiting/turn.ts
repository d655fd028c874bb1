import type { Core } from '../core/core.js';
import { Obstacles } from '../core/slots/obstacles.js';
import type { SizeClass } from '../core/slots/size-class.js';
import { Patience } from './patience.js';

/** The least time between two looks at what is in a request's way, in milliseconds. */
const POLL = 10;

/** The claim of a waiting request, the first of its size on its thread, to go before later ones. */
export class Turn {
  readonly sizeClass: SizeClass;
  readonly began: number;
  readonly patience: Patience = new Patience();
  /** Its place among all threads' turns, once it has been shown to them. */
  rank: number | undefined;
  /** While true it holds nobody back. */
  isAside = false;
  /** When `review` next has something to do. */
  reviewAt: number = Number.POSITIVE_INFINITY;
  readonly #core: Core;
  #obstacles: Obstacles | null = null;
  #asideSince = 0;
  #lookedAt: number;
  #overrun = 0;

  constructor(core: Core, sizeClass: SizeClass, now: number) {
    this.#core = core;
    this.sizeClass = sizeClass;
    this.began = now;
    this.#lookedAt = now;
  }

  stepAside(now: number): void {
    // In a pool any slot will do, so only its own thread's slowness can have kept it from one.
    if (this.sizeClass.geometry.cost === 0) {
      this.patience.learn(now - this.#lookedAt);
      return;
    }
    this.isAside = true;
    this.#obstacles = new Obstacles(this.#core.classes);
    this.#asideSince = now;
    this.#lookedAt = now;
    this.#overrun = 0;
    this.reviewAt = now + POLL;
  }

  /** Takes the turn again once the request would fit, but for those who have passed it. */
  review(now: number): void {
    if (this.#obstacles !== null) {
      if (now < this.reviewAt) return;
      const { items, leases } = this.#obstacles.remaining();
      const room = this.#core.shared.geometry.budget - this.sizeClass.geometry.cost;
      if (items + leases > room) {
        // Holding waits back does not end items, so their time teaches nothing.
        if (items <= room) this.#overrun += now - this.#lookedAt;
        this.reviewAt = now + Math.max(POLL, (now - this.#asideSince) / 8);
      } else {
        this.patience.learn(this.#overrun);
        this.isAside = false;
        this.#obstacles = null;
        this.reviewAt = Number.POSITIVE_INFINITY;
      }
    }
    this.#lookedAt = now;
  }
}
