import { isFloat64Array } from 'node:util/types';
import { show } from '../arguments.js';
import { type PoolStats, poolStats, slotStats } from '../core/inspect/stats.js';
import { Batches } from '../core/slots/batches.js';
import type { SizeClass } from '../core/slots/size-class.js';
import type { Codec } from '../layout/codec.js';
import type { Layout, RefOf } from '../layout/layout.js';
import type { Handle, HandleArray } from '../memory/block.js';
import type { WaitOptions } from '../waiting/cancellation.js';
import { type Attachment, attachmentKey } from './attachment.js';
import type { Lease, Payload } from './lease.js';
import { acquire, layoutKey, PoolBase } from './pool-base.js';

/** The view that `item` gives in a pool of layout `L`. */
export type ItemOf<L extends Layout | undefined> = L extends Layout ? RefOf<L> : never;

/** Slots of one size in shared memory. Any thread creates and destroys items, and none waits for another to do so. */
export class Pool<L extends Layout | undefined = undefined> extends PoolBase<Payload<L>> {
  /** A new item, which lives until it is destroyed or the pool is reset. Throws `SLAB_OUT_OF_MEMORY`. */
  readonly create: () => Handle;
  readonly destroy: (handle: Handle) => void;
  readonly #sizeClass: SizeClass;
  readonly #batches: Batches;

  /** @internal */
  constructor(attachment: Attachment, layout: Codec | null) {
    super(attachment, layout);
    const [sizeClass] = attachment.classes;
    this.create = sizeClass.createOr(() => attachment.outOfMemory(sizeClass, 1));
    this.destroy = sizeClass.destroy;
    this.#sizeClass = sizeClass;
    this.#batches = new Batches(attachment, this.#sizeClass);
  }

  /** As `create`, or `null` when no slot is free. */
  tryCreate(): Handle | null {
    return this.#sizeClass.create() || this.noSlot();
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

  /** As `create`, but held by this thread: its exit frees the slot. */
  lease(): Lease<Payload<L>> {
    return this.leaseFrom(this.#sizeClass);
  }

  /** As `lease`, but waits for a free slot. Calls on one thread are served in order. */
  acquire(options: WaitOptions = {}): Promise<Lease<Payload<L>>> {
    return acquire(this, 0, options);
  }

  /** As `acquire`, but blocks the thread. On the controller's thread that also holds up recovery. */
  acquireSync(options: Pick<WaitOptions, 'timeout'> = {}): Lease<Payload<L>> {
    return this.acquireSyncFrom(this.#sizeClass, options);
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
}
