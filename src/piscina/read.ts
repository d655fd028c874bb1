/*
 * Calls a task's `read`, and keeps promise 9 for what it returns.
 *
 * A `read` such as `(payload) => results.set(key, text)` returns the same growing collection for every task, and to
 * search all of it each time takes quadratic time. So such a collector is given a private copy of its slot. It then has
 * no view of the slot to store, and the collection need not be searched. A wrong guess about who collects costs a copy
 * or a search, and never the promise.
 */
import { BoundedArray } from '../containers/bounded-array.js';
import { Extent } from '../containers/extent.js';
import type { Loan } from '../control/loans.js';
import type { Codec } from '../layout/codec.js';
import { integers } from '../layout/scalars.js';
import { Block } from '../memory/block.js';
import { copyBytes } from '../memory/copy.js';
import { Memory } from '../memory/memory.js';
import { isThenable } from '../pool/task-slot.js';
import { detachFromSlot, type Search, type Slot } from '../values/slot-copies.js';
import type { AnyRunOptions } from './run-options.js';
import { EMPTY_PAYLOAD } from './worker/empty-payload.js';
import { guardParts, NO_PARTS, type PartsPlan, viewParts } from './worker/parts.js';

type Read = NonNullable<AnyRunOptions['read']>;

/** A value with fewer children in all is always searched. */
const LARGE = 512;
/** Views in a value with fewer children say nothing about a collection. */
const FEW = 16;
/** What it costs to search one child, as so many bytes copied. */
const CHILD_COST = 128;
/** A collection is still searched now and then, at a cost of so many children for each task. */
const CHILDREN_A_TASK = 4;
/** The collectors are forgotten after so many other reads in a row, which then need no look-up. */
const MOST_MISSES = 1024;

export function callRead(read: Read, loan: Loan | null, value: unknown, plan?: PartsPlan): unknown {
  if (loan === null) return read(EMPTY_PAYLOAD as never, value as never, NO_PARTS as never);
  if (plan === undefined) return loan.use(read as (payload: never) => unknown, value);
  const parts = guardParts(viewParts(loan.bytes(), plan), loan.block());
  return loan.use((payload) => read(payload, value as never, parts as never));
}

/** A `read` that keeps returning a large collection. */
export interface Collector {
  /** The children that the last whole search read. */
  size: number;
  /** How many more tasks may skip the collection. */
  skips: number;
}

/** What one search came across. */
class Survey implements Search {
  readonly skipped: WeakSet<object> | null;
  size = 0;
  hasCopied = false;
  largeHolders: object[] | null = null;

  constructor(skipped: WeakSet<object> | null) {
    this.skipped = skipped;
  }

  onRead(holder: object, children: number): void {
    this.size += children;
    if (children < LARGE) return;
    this.largeHolders ??= [];
    this.largeHolders.push(holder);
  }
}

/** The collectors among the reads of one runner. Each task usually has a new closure, so a `read` is known by its text. */
export class Collectors {
  readonly #bySource = new Map<string, Collector>();
  /** Reads that have returned views among much else. Only a search gives each view a plain copy of its own size. */
  readonly #storingViews = new Set<string>();
  /** The large values that reads have returned, and the large holders in them. */
  readonly #collections = new WeakSet<object>();
  #misses = 0;

  /** The collector that `read` is, if a copy of this slot is cheaper than a search of its collection. */
  find(read: Read, loan: Loan): Collector | undefined {
    if (this.#bySource.size === 0) return undefined;
    const collector = this.#bySource.get(sourceOf(read));
    this.#misses = collector === undefined ? this.#misses + 1 : 0;
    if (this.#misses > MOST_MISSES) this.#bySource.clear();
    return collector !== undefined && collector.size * CHILD_COST >= loan.capacity ? collector : undefined;
  }

  /** Searches all of what `read` has returned, and learns from it whether `read` collects. */
  detach(read: Read, result: unknown, slot: Slot): unknown {
    return typeof result === 'object' && result !== null ? this.#search(read, result, slot, null) : result;
  }

  /**
   * As `callRead` and then `detach`, on a copy of the slot. The program must have had no other way to a view of the slot,
   * and must not see the slot afterwards.
   */
  callOnCopy(
    collector: Collector,
    read: Read,
    loan: Loan,
    item: Codec | null,
    value: unknown,
    plan?: PartsPlan,
  ): unknown {
    return loan.use((original: BoundedArray) => {
      const block = copyOfSlot(loan.bytes());
      const { memory, offset } = block;
      const slot: Slot = { bytes: () => loan.bytes(), isPinned: () => loan.isPinned(), copy: memory.buffer };
      const payload =
        item === null
          ? new BoundedArray(integers.u8, Extent.unshared(block, 1, original.capacity, original.length))
          : item.ref(block, offset);
      const parts = plan && guardParts(viewParts(memory.bytes.subarray(offset), plan), block);
      const finish = (result: unknown): unknown => this.#detachFromCopy(collector, read, result, slot);
      const fail = (error: unknown): never => {
        throw detachFromSlot(error, slot);
      };
      let result: unknown;
      try {
        result = read(payload as never, value as never, parts as never);
      } catch (error) {
        fail(error);
      }
      return isThenable(result) ? Promise.resolve(result).then(finish, fail) : finish(result);
    });
  }

  #detachFromCopy(collector: Collector, read: Read, result: unknown, slot: Slot): unknown {
    if (collector.skips-- === 0) {
      // The collection may have shrunk, or have begun to take views, so `read` must prove itself again.
      this.#bySource.delete(sourceOf(read));
      return this.detach(read, result, slot);
    }
    return typeof result === 'object' && result !== null ? this.#search(read, result, slot, this.#collections) : result;
  }

  #search(read: Read, result: object, slot: Slot, skipped: WeakSet<object> | null): unknown {
    const survey = new Survey(skipped);
    const detached = detachFromSlot(result, slot, survey);
    const { size, hasCopied, largeHolders } = survey;
    if (size < (hasCopied ? FEW : LARGE)) return detached;
    const source = sourceOf(read);
    if (hasCopied) this.#storingViews.add(source);
    if (this.#storingViews.has(source)) {
      this.#bySource.delete(source);
      return detached;
    }
    const holders = [result, ...(largeHolders ?? [])];
    if (holders.some((holder) => this.#collections.has(holder))) {
      this.#bySource.set(source, { size, skips: Math.floor(size / CHILDREN_A_TASK) });
      this.#misses = 0;
    }
    for (const holder of holders) this.#collections.add(holder);
    return detached;
  }
}

function sourceOf(read: Read): string {
  return Function.prototype.toString.call(read);
}

/** It is aligned as the slot is, so that the same typed arrays fit it. */
function copyOfSlot(bytes: Buffer): Block {
  const offset = bytes.byteOffset % Float64Array.BYTES_PER_ELEMENT;
  const memory = Memory.allocate(offset + bytes.length);
  copyBytes(memory.bytes, offset, bytes);
  return new Block(memory, offset);
}
