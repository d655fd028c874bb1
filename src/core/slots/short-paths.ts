/*
 * For calls that need more than the one swap of a fast path, and still only this thread's cache: a lease, a slot that
 * must be made ready, and anything under a budget.
 *
 *   Cached  -- swap -->  Leased, and made ready  -- for an item, a store -->  Item
 *
 * A lease is counted from before it is taken until after it is freed, so a reset stays away and recovery looks for it.
 * That makes the gate needless, and saves two atomics each way, or one for a thread's only lease. An item that must be
 * made ready is inside the gate, and so is any change of a budget, which a rebuild restates.
 */

import type { FreeEvent } from '../sync/free-event.js';
import type { Gate } from '../sync/gate.js';
import { handleOf } from '../words/handles.js';
import { Activity, freedState, Seat, Slot, State } from '../words/memory-map.js';
import type { Seats } from '../words/seats.js';
import type { SlotStates } from '../words/slot-states.js';
import type { Budget } from './budget.js';
import type { Slab } from './slab.js';
import { Cache, type ThreadCaches } from './thread-caches.js';

/** The parts of a `Core` that these paths use. */
export interface ThreadParts {
  readonly threadId: number;
  readonly words: Int32Array;
  readonly seats: Seats;
  readonly seat: number;
  readonly gate: Gate;
  readonly freeEvent: FreeEvent;
  readonly budget: Budget;
}

/** Each method either does the whole call, or changes nothing and leaves it to the gate. */
export class ShortPaths {
  readonly #core: ThreadParts;
  readonly #slots: SlotStates;
  readonly #caches: ThreadCaches;
  readonly #slab: Slab;
  readonly #cost: number;
  readonly #busy: number;
  readonly #fill: ((slot: number) => void) | null;

  /** `fill` gives a slot the bytes of a new item. */
  constructor(
    core: ThreadParts,
    slots: SlotStates,
    caches: ThreadCaches,
    slab: Slab,
    cost: number,
    fill: ((slot: number) => void) | null,
  ) {
    this.#core = core;
    this.#slots = slots;
    this.#caches = caches;
    this.#slab = slab;
    this.#cost = cost | 0;
    this.#busy = cost > 0 ? Activity.Busy : 0;
    this.#fill = fill;
  }

  /** Makes the newest cached slot a lease or an item. Returns its handle, or 0. */
  take(isLease: boolean): number {
    const { words, gate, budget, seat, threadId } = this.#core;
    const { ownAt, cachedHere } = this.#caches;
    const { slotsAt, stampBase } = this.#slots;
    const cost = this.#cost;
    gate.repair();
    const header = words[ownAt];
    if ((header & Cache.CountMask) === 0) return 0;
    const slot = words[ownAt + (header & Cache.CountMask)];
    const at = (slotsAt + slot * Slot.Size) | 0;
    const cached = words[at];
    if ((cached & State.HolderMask) !== cachedHere || (cost > 0 && !this.#slab.isResident(slot))) return 0;
    const leased = (cached & State.GenerationMask) | State.Leased | seat;
    const handle = handleOf(stampBase, cached, slot);
    const leases = isLease ? 1 : 0;
    const busy = isLease ? this.#busy : Activity.Busy;
    if (!gate.tryMark(leases, busy)) return 0;
    gate.noteChange(at, leased, freedState(leased));
    gate.undo = gate.swapBack;
    const isPaid = cost === 0 || budget.spend(cost);
    if (!isPaid || Atomics.compareExchange(words, at, cached, leased) !== cached)
      return this.#giveUp(leases, busy, isPaid);
    words[ownAt] = header - 1;
    this.#fill?.(slot);
    words[at + Slot.Creator] = threadId + 1;
    words[at + Slot.Length] = 0;
    if (!isLease) {
      const item = (cached & State.GenerationMask) | State.Item;
      // A plain store is enough: nobody else can change a lease whose handle is not out yet.
      words[at] = item;
      gate.changedTo = item;
    }
    gate.unmark(0, busy);
    gate.finish();
    return handle;
  }

  /** Frees a slot whose word is `live`: this thread's lease, or an item under a budget. */
  free(slot: number, live: number): boolean {
    const { words, gate, budget, freeEvent, seats, seat } = this.#core;
    const { ownAt, cachedHere, capacity } = this.#caches;
    const at = (this.#slots.slotsAt + slot * Slot.Size) | 0;
    const busy = this.#busy;
    gate.repair();
    const header = words[ownAt];
    if ((header & Cache.CountMask) === capacity || words[at] !== live || !gate.tryMark(0, busy)) return false;
    words[ownAt + (header & Cache.CountMask) + 1] = slot;
    words[ownAt] = header + 1;
    // Publishes the slot's bytes. Pairs with the swap of whoever takes the slot next.
    if (Atomics.compareExchange(words, at, live, freedState(live) | cachedHere) !== live) {
      words[ownAt] = header;
      this.#giveUp(0, busy, false);
      return false;
    }
    budget.refund(this.#cost);
    words[ownAt] = header + (1 + Cache.NextVersion);
    const isLease = (live & State.HolderMask) !== State.Item;
    if (isLease) seats.addTo(seat, Seat.EndedLeases, 1);
    freeEvent.announceIf(gate.unmark(isLease ? 1 : 0, busy));
    gate.finish();
    return true;
  }

  #giveUp(leases: number, busy: number, isPaid: boolean): 0 {
    const { gate, budget, freeEvent } = this.#core;
    if (isPaid) budget.refund(this.#cost);
    gate.unmark(leases, busy);
    // A waiter may have found the budget spent.
    if (isPaid && this.#cost > 0) freeEvent.announce();
    gate.finish();
    return 0;
  }
}
