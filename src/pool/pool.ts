import { isAnyArrayBuffer, isFloat64Array } from 'node:util/types';
import { show } from '../arguments.js';
import { type PoolStats, poolStats, slotStats } from '../core/inspect/stats.js';
import { Batches } from '../core/slots/batches.js';
import { NO_HANDLE, type SizeClass } from '../core/slots/size-class.js';
import type { Codec } from '../layout/codec.js';
import type { InputOf, Layout, RefOf } from '../layout/layout.js';
import type { Handle, HandleArray } from '../memory/block.js';
import { warnOnce } from '../stray-arguments.js';
import { type Attachment, attachmentKey } from './attachment.js';
import type { Payload } from './lease.js';
import { classToLease, layoutKey, PoolBase } from './pool-base.js';

/** The view that `item` gives in a pool of layout `L`. */
export type ItemOf<L extends Layout | undefined> = L extends Layout ? RefOf<L> : never;

/** What `create` takes in a pool of layout `L`: a value of it, or in a pool of bytes a size that must fit a slot. */
type CreateInput<L extends Layout | undefined> = L extends Layout ? InputOf<L> : number;

/** `create` has the type of a method, whose parameters are compared loosely, so that any pool is a `Pool<Layout | undefined>`. */
interface Creator<L extends Layout | undefined> {
  create(): Handle;
  create(value: CreateInput<L>): Handle;
}

/** Slots of one size in shared memory. Any thread creates and destroys items, and none waits for another to do so. */
export class Pool<L extends Layout | undefined = undefined> extends PoolBase<Payload<L>> {
  /**
   * A new item, which lives until it is destroyed or the pool is reset. Throws `SLAB_OUT_OF_MEMORY`. An `item` pool
   * stores `value` in it, and takes no slot for one that does not fit. A pool of bytes takes a size, as `lease` does.
   */
  readonly create: Creator<L>['create'];
  readonly destroy: (handle: Handle) => void;
  readonly #sizeClass: SizeClass;
  readonly #batches: Batches;

  /** @internal */
  constructor(attachment: Attachment, layout: Codec | null) {
    super(attachment, layout);
    const [sizeClass] = attachment.classes;
    const whenFull = (): never => attachment.outOfMemory(sizeClass, 1);
    const createBlank = sizeClass.createOr(whenFull);
    // The plus tells V8 that both paths give a number, so it boxes neither.
    this.create = (value?: unknown, index?: unknown): Handle =>
      value === undefined ? createBlank() : (+(this.#createFrom(value, index) || whenFull()) as Handle);
    this.destroy = sizeClass.destroy;
    this.#sizeClass = sizeClass;
    this.#batches = new Batches(attachment, this.#sizeClass);
  }

  /** As `create`, or `null` when no slot is free. */
  tryCreate(): Handle | null;
  /** As `create(value)`, or `null` when no slot is free. */
  tryCreate(value: CreateInput<L>): Handle | null;
  tryCreate(value?: unknown, index?: unknown): Handle | null {
    return (value === undefined ? this.#sizeClass.create() : this.#createFrom(value, index)) || this.noSlot();
  }

  /** Fills `out` with new items and returns it, or keeps nothing and throws `SLAB_OUT_OF_MEMORY`. */
  createMany(out: Float64Array): HandleArray {
    if (!isFloat64Array(out)) throw new TypeError(`out must be a Float64Array, but is ${show(out)}.`);
    if (!this.#batches.create(out)) this[attachmentKey].outOfMemory(this.#sizeClass, out.length);
    return out as HandleArray;
  }

  /** Destroys every item in `handles`. If one is stale or listed twice, it throws and destroys none. */
  destroyMany(handles: Float64Array | Iterable<Handle>): void {
    if (typeof handles !== 'object' || typeof handles?.[Symbol.iterator] !== 'function') {
      throw new TypeError(`handles must be a Float64Array or an array of handles, but is ${show(handles)}.`);
    }
    this.#batches.destroy((isFloat64Array(handles) ? handles : [...handles]) as ArrayLike<Handle>);
  }

  /** The slot's number, from 0 to below `capacity`. A reused slot has the same index and a new handle. */
  indexOf(handle: Handle): number {
    return this.#sizeClass.slots.liveSlot(handle);
  }

  /** The checked view of the item. Pass an earlier `view` to move it here, with its nested views, and make no new one. */
  item(handle: Handle, view?: ItemOf<L>): ItemOf<L> {
    if (this[layoutKey] === null) throw new TypeError('This pool has no item layout. Use boundedArray(handle).');
    return this[attachmentKey].viewOf(handle, this[layoutKey], view) as ItemOf<L>;
  }

  stats(): PoolStats {
    const core = this[attachmentKey];
    core.gate.repair();
    core.gate.requireOpen();
    return poolStats(core, [slotStats(this.#sizeClass)]);
  }

  /** `index` is a number if an array method made the call, as in `ids.map(pool.create)`. */
  #createFrom(value: unknown, index: unknown): Handle {
    const item = this[layoutKey];
    const isCallback = typeof index === 'number';
    if (item === null) return this.#createBytes(value, isCallback);
    let accepted: unknown;
    try {
      accepted = item.accept(value, 'value');
    } catch (error) {
      // Such an array only says how many items to make.
      if (!isCallback || !(error instanceof TypeError) || Object(value) === value) throw error;
      warnOnce('create ignores the elements of an array that are no values of its layout. Pass () => pool.create().');
      return this.#sizeClass.create();
    }
    return this.#createFilled(item, accepted);
  }

  #createBytes(size: unknown, isCallback: boolean): Handle {
    const advice = 'Write to the item after create, as with pool.boundedArray(handle).appendSlice(bytes).';
    if (!isCallback && (typeof size === 'string' || ArrayBuffer.isView(size) || isAnyArrayBuffer(size))) {
      throw new TypeError(`In a pool of bytes create takes a size, but got ${show(size)}. ${advice}`);
    }
    if (!isCallback && typeof size === 'number') classToLease(this[attachmentKey], size);
    else warnOnce(`In a pool of bytes create stores nothing, and ignores its argument. ${advice}`);
    return this.#sizeClass.create();
  }

  /** The slot is a lease while it is written, so a reset waits for the write and a thread's death leaves no half item. */
  #createFilled(item: Codec, accepted: unknown): Handle {
    const handle = this.#sizeClass.lease();
    if (handle === NO_HANDLE) return handle;
    try {
      this[attachmentKey].store(handle, item, accepted);
      this.#sizeClass.keep(handle);
    } catch (error) {
      this[attachmentKey].release(handle);
      throw error;
    }
    return handle;
  }
}
