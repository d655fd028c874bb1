import { now } from '../sync/clock.js';
import { isSpareState } from '../words/memory-map.js';
import type { SlotStates } from '../words/slot-states.js';
import type { FreeList } from './free-list.js';
import type { IdleSlots } from './idle-slots.js';
import type { Slab } from './slab.js';
import type { ThreadCaches } from './thread-caches.js';

/**
 * Where free slots come from and go to. Use it only inside the gate. It takes and gives slots that are `Listed`.
 *
 * A thread takes unused slots in runs, and caches the spares. It gives those back before it puts anything on the list.
 * So on one thread a slot is first used only when all others are live, and the slots ever used count the peak.
 */
export class FreeSlots {
  readonly caches: ThreadCaches;
  readonly list: FreeList;
  readonly idle: IdleSlots;
  readonly slab: Slab;
  readonly batch: number;
  readonly #states: SlotStates;
  readonly #spilled: Int32Array;

  constructor(caches: ThreadCaches, list: FreeList, idle: IdleSlots, slab: Slab, states: SlotStates) {
    this.caches = caches;
    this.list = list;
    this.idle = idle;
    this.slab = slab;
    this.batch = caches.capacity >> 1;
    this.#states = states;
    this.#spilled = new Int32Array(caches.capacity);
  }

  /**
   * Takes `need` slots into `slots`, or up to a batch if they come at no extra cost. Returns how many.
   * Fewer than `need` means that there was a moment when no other slot was free.
   */
  take(slots: Int32Array, need: number): number {
    const { caches, list, idle, slab } = this;
    const room = Math.max(need, this.batch);
    let count = caches.takeNewest(slots, need);
    let version = -1;
    let waitingSince = -1;
    while (count < need) {
      count = list.pop(slots, count, room);
      if (count < need) count = idle.take(slots, count, need, room, slab);
      if (count < need) count = slab.takeUnused(slots, count, need, room);
      if (count < need) count = caches.steal(slots, count, need);
      if (count >= need || slab.growFor(need - count)) continue;
      // A slot can move from where the search has yet to look to where it has looked, so search until nothing moved.
      const before = version;
      const trimStep = idle.trimStep();
      version = caches.version();
      if (version !== before) continue;
      // Nobody asked for the slots that a trim has in hand, so they are worth a short wait.
      if ((trimStep & 1) === 0) break;
      if (waitingSince < 0) waitingSince = now();
      if (!idle.awaitTrim(trimStep, waitingSince)) break;
    }
    return count;
  }

  /** Caches the `slots[from, to)` that `take` gave beyond the need. The cache was empty, or it would not have. */
  keepSpare(slots: Int32Array, from: number, to: number): void {
    for (let i = to - 1; i >= from; i--) this.caches.put(slots[i]);
  }

  /** Makes `slot` the next one that this thread takes. */
  give(slot: number): void {
    if (this.caches.isFull()) {
      this.returnSpares();
      this.list.push(this.#spilled, this.caches.takeOlderHalf(this.#spilled));
    }
    this.caches.put(slot);
  }

  giveMany(slots: Int32Array, count: number): void {
    this.returnSpares();
    this.list.push(slots, count);
  }

  returnSpares(): void {
    this.putBack(this.#spilled, this.caches.takeSpares(this.#spilled));
  }

  /** Undoes a `take`. The spares that it ended with become unused again, unless another thread has taken later ones. */
  putBack(slots: Int32Array, count: number): void {
    if (count === 0) return;
    const end = slots[count - 1] + 1;
    let run = 0;
    while (run < count && slots[count - 1 - run] === end - 1 - run && isSpareState(this.#states.stateOf(end - 1 - run)))
      run++;
    this.list.push(slots, run > 0 && this.slab.giveUnused(end - run, end) ? count - run : count);
  }

  /** Moves the cache of a thread that has exited to the free list. Returns how many slots it held. */
  reclaimCache(seat: number): number {
    const count = this.caches.confiscate(seat, this.#spilled);
    this.list.push(this.#spilled, count);
    return count;
  }

  /** Slots that are live or in some thread's hands. Exact at rest. */
  taken(): number {
    return this.slab.used() - this.list.length() - this.idle.count() - this.caches.contents().size;
  }

  /** False if `need` slots are plainly not to be had, so that a large batch fails before it starves anyone. */
  mayHave(need: number): boolean {
    const ceiling = this.slab.ceiling();
    if (need <= ceiling - this.slab.used() + this.list.length()) return true;
    const trimStep = this.idle.trimStep();
    return need <= ceiling - this.taken() || (trimStep & 1) === 1 || trimStep !== this.idle.trimStep();
  }
}
