import { Generation } from '../../memory/block.js';
import { Memory } from '../../memory/memory.js';
import {
  Bytes,
  Class,
  type ClassGeometry,
  type ClassMap,
  isLiveState,
  isSpareState,
  Slot,
} from '../words/memory-map.js';
import { SavedGenerations } from './saved-generations.js';

/** A pattern fills shared memory at `memcpy` speed, several times that of `fill(0)`. */
export const ZEROS: Buffer = Buffer.alloc(4096);

const FIRST_GROWTH_BYTES = 2 ** 20;
const FIRST_GROWTH_SLOTS = 1024;

/**
 * The slots' bytes, and how many slots there are. Change it only inside the gate.
 *
 *   0 <= used <= capacity <= maxCapacity, and capacity * stride <= the buffer's length
 *
 * The buffer grows in place before the capacity does, so nothing moves and a thread may die between the two.
 */
export class Slab {
  readonly buffer: SharedArrayBuffer;
  readonly generations: SavedGenerations;
  /** Set when this thread raises the capacity, for the caller to report once it has left the gate. */
  grew = false;
  /** Whether this thread's last attempt to grow failed because the system had no memory. */
  wasRefused = false;
  readonly #words: Int32Array;
  readonly #geometry: ClassGeometry;
  readonly #slotsAt: number;
  readonly #usedAt: number;
  readonly #capacityAt: number;
  readonly #extentAt: number;
  #memory: Memory;

  constructor(buffer: SharedArrayBuffer, words: Int32Array, geometry: ClassGeometry, map: ClassMap) {
    this.buffer = buffer;
    this.#words = words;
    this.#geometry = geometry;
    this.#slotsAt = map.slotsAt;
    this.#usedAt = map.headerAt + Class.Used;
    this.#capacityAt = map.headerAt + Class.Capacity;
    this.#extentAt = map.headerAt + Class.Extent;
    this.generations = new SavedGenerations(words, map, geometry.maxCapacity);
    this.#memory = new Memory(buffer, 0);
  }

  used(): number {
    return Atomics.load(this.#words, this.#usedAt);
  }

  capacity(): number {
    return Atomics.load(this.#words, this.#capacityAt);
  }

  /** Controller only. No slot from here on has been live since its pages last went back. Its words may still hold a generation. */
  extent(): number {
    return Math.max(this.#words[this.#extentAt], this.used());
  }

  /** Controller only. */
  lowerExtent(extent: number): void {
    this.#words[this.#extentAt] = extent;
  }

  /** Whether the slot has been live since its pages last went back. */
  isResident(slot: number): boolean {
    const at = this.#slotsAt + slot * Slot.Size;
    const state = this.#words[at];
    const hasLived = state >>> Generation.Shift > 1 || isLiveState(state);
    return hasLived && this.#words[at + Slot.Length] !== Bytes.Returned;
  }

  /** The most slots that creating alone can reach. */
  ceiling(): number {
    return this.#geometry.growable ? this.#geometry.maxCapacity : this.capacity();
  }

  offsetOf(slot: number): number {
    return slot * this.#geometry.stride;
  }

  /** Views that reach `slot`. Older ones stay valid for the slots they reach. */
  memoryOf(slot: number): Memory {
    if (this.offsetOf(slot) >= this.#memory.byteLength) this.#memory = new Memory(this.buffer, this.buffer.byteLength);
    return this.#memory;
  }

  bytesOf(slot: number): Buffer {
    return this.memoryOf(slot).slice(this.offsetOf(slot), this.#geometry.slotSize);
  }

  /** Takes unused slots into `slots[from, need)`, and up to `room` while there are plenty. Returns where it stopped. */
  takeUnused(slots: Int32Array, from: number, need: number, room: number): number {
    for (;;) {
      const used = this.used();
      const left = this.capacity() - used;
      if (left <= 0) return from;
      // Runs of a power of two keep the state words of different threads on different cache lines.
      const run = 1 << (31 - Math.clz32((left >> 2) | 1));
      const count = Math.min(left, Math.max(need - from, Math.min(run, room - from)));
      if (Atomics.compareExchange(this.#words, this.#usedAt, used, used + count) !== used) continue;
      for (let i = 0; i < count; i++) slots[from + i] = used + i;
      this.generations.fillBlanks(used, used + count);
      return from + count;
    }
  }

  /** Undoes the taking of the slots from `start` to `end`, if they are the last that were taken. */
  giveUnused(start: number, end: number): boolean {
    return Atomics.compareExchange(this.#words, this.#usedAt, end, start) === end;
  }

  /** Doubles the capacity if it can. Says whether there are now `need` unused slots to try for. */
  growFor(need: number): boolean {
    const { growable, maxCapacity, stride } = this.#geometry;
    const capacity = this.capacity();
    const least = this.used() + need;
    this.wasRefused = false;
    if (least <= capacity) return true;
    if (!growable || least > maxCapacity) return false;
    const step = Math.max(capacity, Math.min(FIRST_GROWTH_SLOTS, Math.floor(FIRST_GROWTH_BYTES / stride)));
    const generous = Math.min(maxCapacity, Math.max(least, capacity + step));
    const target = this.#extendBuffer(generous) ? generous : least;
    this.wasRefused = !this.#extendBuffer(target);
    if (this.wasRefused) return false;
    this.#swapCapacity(capacity, target);
    return true;
  }

  /** Adds exactly `count` slots, or none. */
  add(count: number): boolean {
    for (;;) {
      const capacity = this.capacity();
      if (capacity + count > this.#geometry.maxCapacity || !this.#extendBuffer(capacity + count)) return false;
      if (this.#swapCapacity(capacity, capacity + count)) return true;
    }
  }

  /** Only with the gate shut and every slot `Listed`. */
  rewind(capacityLimit: number): void {
    let extent = this.extent();
    while (extent > 0 && isSpareState(this.#words[this.#slotsAt + (extent - 1) * Slot.Size])) extent--;
    this.#words[this.#extentAt] = extent;
    Atomics.store(this.#words, this.#usedAt, 0);
    Atomics.store(this.#words, this.#capacityAt, Math.min(this.capacity(), capacityLimit));
  }

  #swapCapacity(from: number, to: number): boolean {
    const swapped = Atomics.compareExchange(this.#words, this.#capacityAt, from, to) === from;
    if (swapped && to > from) this.grew = true;
    return swapped;
  }

  #extendBuffer(slots: number): boolean {
    const byteLength = this.offsetOf(slots);
    if (this.buffer.byteLength >= byteLength) return true;
    try {
      this.buffer.grow(byteLength);
      return true;
    } catch {
      // Either the system refused, or another thread has just grown it further.
      return this.buffer.byteLength >= byteLength;
    }
  }
}
