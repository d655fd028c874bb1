import { Class, type ClassMap, Slot } from '../words/memory-map.js';

/** Bounds the walk that a lost race wastes. */
const LONGEST_POP = 256;

/** The head after one more change, with `link` on top. */
export function nextHead(head: bigint, link: number): bigint {
  const tag = (head >> 26n) + 1n;
  return BigInt.asIntN(64, (tag << 26n) | BigInt(link));
}

export function linkIn(head: bigint): number {
  return Number(head & 0x3ffffffn) | 0;
}

/**
 * A lock-free stack of `Listed` slots, moved many at a time. Use it only inside the gate.
 *
 *   head = | tag: 38 bits | top slot + 1: 26 bits |
 *
 * The tag counts changes. A swap of the head therefore succeeds only if nothing was pushed or popped since the head
 * was read, and only then are the links read in between trusted.
 */
export class FreeList {
  readonly #words: Int32Array;
  readonly #head: BigInt64Array;
  readonly #listedAt: number;
  readonly #linksAt: number;

  constructor(control: SharedArrayBuffer, words: Int32Array, map: ClassMap) {
    this.#words = words;
    this.#head = new BigInt64Array(control, (map.headerAt + Class.Head) * 4, 1);
    this.#listedAt = map.headerAt + Class.Listed;
    this.#linksAt = map.slotsAt + Slot.Link;
  }

  /** Pushes `slots[0, count)`, which the caller alone holds. The last ends on top. */
  push(slots: Int32Array, count: number): void {
    if (count === 0) return;
    const words = this.#words;
    const linksAt = this.#linksAt;
    for (let i = 1; i < count; i++) words[linksAt + slots[i] * Slot.Size] = slots[i - 1] + 1;
    for (;;) {
      const head = Atomics.load(this.#head, 0);
      words[linksAt + slots[0] * Slot.Size] = linkIn(head);
      // Publishes the links and the slots' bytes. Pairs with the load in `pop`.
      if (this.#swapHead(head, slots[count - 1] + 1)) break;
    }
    Atomics.add(words, this.#listedAt, count);
  }

  /** Pops into `slots[from, to)` until that is full or the list is empty. Returns where it stopped. */
  pop(slots: Int32Array, from: number, to: number): number {
    const words = this.#words;
    const linksAt = this.#linksAt;
    let count = from;
    while (count < to) {
      const head = Atomics.load(this.#head, 0);
      let link = linkIn(head);
      if (link === 0) break;
      const limit = Math.min(to, count + LONGEST_POP);
      let end = count;
      for (; end < limit && link > 0; link = words[linksAt + (link - 1) * Slot.Size]) slots[end++] = link - 1;
      if (this.#swapHead(head, link)) count = end;
    }
    if (count > from) Atomics.sub(words, this.#listedAt, count - from);
    return count;
  }

  /** Exact at rest. */
  length(): number {
    return Atomics.load(this.#words, this.#listedAt);
  }

  /** The top slot, or -1. With `below`, walks a list at rest. */
  top(): number {
    return linkIn(Atomics.load(this.#head, 0)) - 1;
  }

  below(slot: number): number {
    return this.#words[this.#linksAt + slot * Slot.Size] - 1;
  }

  /** Only with the gate shut. Makes the list the slots below `end` that pass `belongs`, lowest on top. */
  rebuild(end: number, belongs: (slot: number) => boolean): void {
    // If this is cut short, the list is empty and not tangled.
    Atomics.store(this.#head, 0, nextHead(Atomics.load(this.#head, 0), 0));
    let link = 0;
    let count = 0;
    for (let slot = end - 1; slot >= 0; slot--) {
      if (!belongs(slot)) continue;
      this.#words[this.#linksAt + slot * Slot.Size] = link;
      link = slot + 1;
      count++;
    }
    Atomics.store(this.#head, 0, nextHead(Atomics.load(this.#head, 0), link));
    Atomics.store(this.#words, this.#listedAt, count);
  }

  #swapHead(head: bigint, link: number): boolean {
    return Atomics.compareExchange(this.#head, 0, head, nextHead(head, link)) === head;
  }
}
