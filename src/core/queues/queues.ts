import { Seat, State } from '../words/memory-map.js';
import { CONTROLLER_SEAT } from '../words/seats.js';
import { type QueueHost, type QueueMemory, SlotQueue, unmarkedItem } from './slot-queue.js';

/** The controller's list of a pool's channels, for what concerns them all. */
export class Queues {
  readonly #core: QueueHost;
  #all: SlotQueue[] = [];
  #pruneAt = 0;

  constructor(core: QueueHost) {
    this.#core = core;
  }

  /** It drops those that are closed and empty, at a cost that is constant on average. */
  add(memory: QueueMemory): void {
    if (this.#all.length >= this.#pruneAt) {
      this.wakeAll();
      this.#all = this.#all.filter(({ ring }) => !ring.isClosed() || ring.size() > 0);
      this.#pruneAt = 2 * this.#all.length;
    }
    this.#all.push(new SlotQueue(this.#core, memory));
  }

  wakeAll(): void {
    for (const queue of this.#all) queue.wakeAll();
  }

  /** Where the state word of each slot in a ring is, once for each cell. Only at rest, or with the gate shut. */
  contents(): number[] {
    return this.#all.flatMap((queue) => queue.ring.keys().map((key) => queue.stateAt(key)));
  }

  /** With the gate shut. An item that was marked and never sent is an item again, and such a lease is `Listed`. */
  takeBackMarks(): void {
    const { classes, words } = this.#core;
    if (this.#all.length === 0) return;
    const sent = new Set(this.contents());
    for (const sizeClass of classes) {
      const { slots, slab } = sizeClass;
      for (let slot = slab.used() - 1; slot >= 0; slot--) {
        const state = slots.stateOf(slot);
        if ((state & State.StatusMask) !== State.Queued || sent.has(slots.stateAt(slot))) continue;
        const item = unmarkedItem(state);
        if (item === null) sizeClass.retire(slot, state);
        else Atomics.store(words, slots.stateAt(slot), item);
      }
    }
    this.recount(sent.size);
  }

  /** With the gate shut. */
  recount(queued: number): void {
    const { seats } = this.#core;
    if (this.#all.length > 0) seats.addTo(CONTROLLER_SEAT, Seat.Queued, queued - seats.total(Seat.Queued));
    this.wakeAll();
  }
}
