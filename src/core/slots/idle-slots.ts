import { now, sleepOn } from '../sync/clock.js';
import { Class, type ClassMap, Slot, State } from '../words/memory-map.js';
import { linkIn, nextHead } from './free-list.js';
import type { Slab } from './slab.js';

/** The longest that a search waits for a trim to put slots back, in milliseconds, before it fails. */
const TRIM_WAIT = 100;

/**
 * Free slots that a trim has taken off the list and out of the caches. They are on no list, so it can find a page's
 * worth by their state words while any thread can still take each one. Use it only inside the gate.
 *
 *   No slot below `first` is `Idle`, and `count` is at least the number that are.
 *
 * `first` is tagged as the list's head is. Slots are taken lowest first, which keeps the pages in use few.
 */
export class IdleSlots {
  readonly #words: Int32Array;
  readonly #first: BigInt64Array;
  readonly #countAt: number;
  readonly #trimAt: number;
  readonly #slotsAt: number;

  constructor(control: SharedArrayBuffer, words: Int32Array, map: ClassMap) {
    this.#words = words;
    this.#first = new BigInt64Array(control, (map.headerAt + Class.FirstIdle) * 4, 1);
    this.#countAt = map.headerAt + Class.Idle;
    this.#trimAt = map.headerAt + Class.Trim;
    this.#slotsAt = map.slotsAt;
  }

  /** Exact at rest. */
  count(): number {
    return Atomics.load(this.#words, this.#countAt);
  }

  first(): number {
    return linkIn(Atomics.load(this.#first, 0));
  }

  has(slot: number): boolean {
    return (this.#words[this.#slotsAt + slot * Slot.Size] & State.HolderMask) === State.Idle;
  }

  /** Takes slots into `slots[from, need)`, and up to `room` while they adjoin. Returns where it stopped. */
  take(slots: Int32Array, from: number, need: number, room: number, slab: Slab): number {
    if (this.count() === 0) return from;
    const first = Atomics.load(this.#first, 0);
    let [slot, count] = [linkIn(first), from];
    for (const end = slab.used(); slot < end && count < room; slot++) {
      if (this.seize(slot)) slots[count++] = slot;
      else if (count >= need) break;
    }
    // Fails if a slot has become idle since `first` was read.
    if (slot > linkIn(first)) Atomics.compareExchange(this.#first, 0, first, nextHead(first, slot));
    if (count > from) Atomics.sub(this.#words, this.#countAt, count - from);
    return count;
  }

  /** Of all who try to take one idle slot, this swap picks the winner. It leaves the count alone. */
  seize(slot: number): boolean {
    const at = this.#slotsAt + slot * Slot.Size;
    // The read is atomic, so that a slot which is missed here is missed before the search reads the versions.
    const idle = Atomics.load(this.#words, at);
    if ((idle & State.HolderMask) !== State.Idle) return false;
    return Atomics.compareExchange(this.#words, at, idle, idle & State.GenerationMask) === idle;
  }

  /** Controller only. Makes `slots[0, count)`, which are in hand, idle. */
  add(slots: Int32Array, count: number): void {
    if (count === 0) return;
    Atomics.add(this.#words, this.#countAt, count);
    let lowest = slots[0];
    for (let i = 0; i < count; i++) {
      this.#mark(slots[i]);
      lowest = Math.min(lowest, slots[i]);
    }
    this.#lowerFirst(lowest);
  }

  /** Controller only. Undoes `seize` for the slots from `start` to `end`. */
  putBack(start: number, end: number): void {
    for (let slot = start; slot < end; slot++) this.#mark(slot);
    this.#lowerFirst(start);
  }

  /** Only with the gate shut. Counts the idle slots below `end`, which must be all. */
  rebuild(end: number): void {
    let count = 0;
    for (let slot = 0; slot < end; slot++) if (this.has(slot)) count++;
    Atomics.store(this.#words, this.#countAt, count);
    this.#lowerFirst(0);
  }

  /** Odd during a step of a trim, and different after it. */
  trimStep(): number {
    return Atomics.load(this.#words, this.#trimAt);
  }

  /** Controller only. */
  setTrimming(isTrimming: boolean): void {
    if ((this.trimStep() & 1) === Number(isTrimming)) return;
    Atomics.add(this.#words, this.#trimAt, 1);
    if (!isTrimming) Atomics.notify(this.#words, this.#trimAt);
  }

  /** Waits for `step` to end. False if the search, which has waited `since` then, should give up. */
  awaitTrim(step: number, since: number): boolean {
    const left = since + TRIM_WAIT - now();
    if (left > 0) sleepOn(this.#words, this.#trimAt, step, left);
    return left > 0;
  }

  /** Publishes the slot's bytes and words. Pairs with the swap in `seize`. */
  #mark(slot: number): void {
    Atomics.or(this.#words, this.#slotsAt + slot * Slot.Size, State.Idle);
  }

  #lowerFirst(slot: number): void {
    for (;;) {
      const first = Atomics.load(this.#first, 0);
      if (Atomics.compareExchange(this.#first, 0, first, nextHead(first, Math.min(slot, linkIn(first)))) === first)
        return;
    }
  }
}
