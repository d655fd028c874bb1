import { type InspectOptions, inspect } from 'node:util';
import { NO_OPTIONS, requireInteger, show, unknownOptions } from '../arguments.js';
import { requireBytes } from '../containers/array-view.js';
import { type BoundedArray, bytesOfSlot } from '../containers/bounded-array.js';
import type { PoolStats } from '../core/inspect/stats.js';
import { NO_HANDLE, type SizeClass } from '../core/slots/size-class.js';
import { SlabError } from '../errors.js';
import type { Codec } from '../layout/codec.js';
import type { Handle } from '../memory/block.js';
import { copyAlone, copyBytes } from '../memory/copy.js';
import { prepareChange } from '../memory/outgoing.js';
import { refuseEncoding, refuseRange, warnOnce } from '../stray-arguments.js';
import {
  abortError,
  requireBlockingOptions,
  requireWaitOptions,
  WAIT_OPTIONS,
  type WaitOptions,
} from '../waiting/cancellation.js';
import { type Attachment, attachmentKey } from './attachment.js';
import { Lease } from './lease.js';

export const layoutKey: unique symbol = Symbol('slabpool.layout');

/** Node refuses to clone a symbol, with a message that is its description and then "could not be cloned." */
const UNCLONEABLE = Symbol('Post what share() returns. A pool or a channel itself');

/** A lease is made before its slot is taken: a call after that could overflow the stack, and lose the slot. */
export type Unfilled = { handle: Handle };

/** What the leases of a pool or an allocator show. */
export type PayloadIn<Source> = Source extends PoolBase<infer P> ? P : never;

/** What a `Pool` and an `Allocator` have in common: everything that starts from a handle. Any thread may call it. */
export abstract class PoolBase<P = unknown> {
  /** @internal The first property that cloning meets, in a pool and so in a channel. */
  readonly uncloneable: symbol = UNCLONEABLE;

  /** @internal */
  readonly [attachmentKey]: Attachment;

  /** @internal The caller's own copy of the attachment's layout, whose views it knows. */
  readonly [layoutKey]: Codec | null;

  readonly #defaultClass: SizeClass;

  /** @internal */
  constructor(attachment: Attachment, layout: Codec | null = null) {
    this[attachmentKey] = attachment;
    this[layoutKey] = layout;
    this.#defaultClass = classToLease(attachment);
  }

  /** The figures, over all threads. Its cost does not depend on the number of slots. */
  abstract stats(): PoolStats;

  /** Frees an item, or this thread's own lease. Throws `SLAB_STALE_HANDLE`, or `SLAB_BUSY` for another's lease. */
  abstract readonly destroy: (handle: Handle) => void;

  /**
   * As `create`, but held by this thread: its exit frees the slot. The slot has at least `size` bytes, which in an
   * allocator is 64 KiB by default. A pool throws `SLAB_OVERFLOW` if its slots are smaller.
   */
  lease(size?: number): Lease<P> {
    const sizeClass = typeof size === 'object' ? this.#classForStray(size) : this.#classToLease(size);
    const lease: Unfilled = new Lease(this[attachmentKey], NO_HANDLE, this[layoutKey]);
    lease.handle = sizeClass.lease() || this[attachmentKey].outOfMemory(sizeClass, 1);
    return lease as Lease;
  }

  /** As `lease`, but waits for a free slot. Calls on one thread are served in order. */
  acquire(options?: WaitOptions): Promise<Lease<P>>;
  /**
   * The same for at least `size` bytes. In an allocator small requests do not starve a large one, and one that cannot
   * fit does not block those that can.
   */
  acquire(size: number | undefined, options?: WaitOptions): Promise<Lease<P>>;
  acquire(first?: number | WaitOptions, options: WaitOptions = NO_OPTIONS): Promise<Lease<P>> {
    return typeof first === 'object' ? acquire(this, undefined, first) : acquire(this, first, options);
  }

  /** As `acquire`, but blocks the thread. On the controller's thread that also holds up recovery. */
  acquireSync(options?: Pick<WaitOptions, 'timeout'>): Lease<P>;
  /** The same for at least `size` bytes. */
  acquireSync(size: number | undefined, options?: Pick<WaitOptions, 'timeout'>): Lease<P>;
  acquireSync(first?: number | WaitOptions, options: WaitOptions = NO_OPTIONS): Lease<P> {
    const hasSize = typeof first !== 'object';
    const sizeClass = this.#classToLease(hasSize ? first : undefined);
    const timeout = requireBlockingOptions('acquireSync', hasSize ? options : first);
    const attachment = this[attachmentKey];
    const lease: Unfilled = new Lease(attachment, NO_HANDLE, this[layoutKey]);
    lease.handle = attachment.queue.waitBlocking(sizeClass, timeout);
    if (lease.handle === NO_HANDLE) throw attachment.timeoutError(sizeClass, timeout);
    return lease as Lease;
  }

  /** Turns an item into this thread's lease. Throws `SLAB_BUSY` if it is a lease already. */
  claim(handle: Handle): Lease<P> {
    const lease = new Lease(this[attachmentKey], handle, this[layoutKey]);
    this[attachmentKey].classOf(handle).claim(handle);
    return lease;
  }

  /** Whether `handle` names an item or a lease here, now. */
  isLive(handle: Handle): boolean {
    return this[attachmentKey].classOf(handle).slots.isLive(handle);
  }

  /** All the slot's bytes, in place. This is raw memory: nothing stops its use after the item has gone. */
  bytes(handle: Handle): Buffer;
  bytes(handle: Handle, start?: unknown, end?: unknown): Buffer {
    const { slots, slab, geometry } = this[attachmentKey].classOf(handle);
    if (start !== undefined) refuseRange('bytes', start, end, geometry.slotSize);
    return slab.bytesOf(slots.liveSlot(handle));
  }

  /** Copies `source` in at `offset`, and returns the number of bytes. Too many are `SLAB_OVERFLOW`. */
  write(handle: Handle, source: ArrayBufferView | string, offset?: number): number;
  write(handle: Handle, source: ArrayBufferView | string, offset = 0, stray?: unknown): number {
    const bytes = requireBytes(source, 'source');
    if (stray !== undefined) {
      refuseEncoding('write', source, stray);
      refuseRange('The source of write', 0, stray, bytes.length);
    }
    const { slots, slab, geometry } = this[attachmentKey].classOf(handle);
    const slot = slots.liveSlot(handle);
    if (requireInteger('offset', offset) + bytes.length > geometry.slotSize) {
      throw new SlabError(
        'SLAB_OVERFLOW',
        `${bytes.length} bytes at offset ${offset} do not fit in a slot of ${geometry.slotSize}. Use larger slots.`,
      );
    }
    const at = slab.offsetOf(slot) + offset;
    const attachment = this[attachmentKey];
    if (!attachment.pins.isEmpty) prepareChange(attachment.slotBlock(handle).block, at, at + bytes.length);
    copyBytes(slab.memoryOf(slot).bytes, at, bytes);
    return bytes.length;
  }

  /** Copies the slot's bytes from `start` to `end` out to unshared memory. */
  copy(handle: Handle, start = 0, end?: number): Buffer {
    const bytes = this.bytes(handle);
    const stop = end === undefined ? bytes.length : requireInteger('end', end, 0, bytes.length);
    const copy = copyAlone(bytes, requireInteger('start', start, 0, stop), stop);
    // Another thread may have freed the item during the copy.
    this[attachmentKey].classOf(handle).slots.liveSlot(handle);
    return copy;
  }

  /** The slot as a checked list of bytes. Its length is 0 in a new item, and all threads share it. */
  boundedArray(handle: Handle): BoundedArray {
    if (this[attachmentKey].item !== null) throw new TypeError('This pool has an item layout. Use item(handle).');
    return bytesOfSlot(this[attachmentKey].slotBlock(handle));
  }

  /** @internal */
  [inspect.custom](depth: number, options: InspectOptions): string {
    const { gate, isAllocator } = this[attachmentKey];
    const name = `${isAllocator ? 'Allocator' : 'Pool'}${'share' in this ? 'Controller' : ''}`;
    if (gate.isClosed()) return `${name} <closed>`;
    return `${name} ${inspect(this.stats(), { ...options, depth: Math.min(depth, 0) })}`;
  }

  /** @internal */
  protected noSlot(): null {
    this[attachmentKey].countFailure();
    return null;
  }

  #classToLease(size: unknown): SizeClass {
    return size === undefined ? this.#defaultClass : classToLease(this[attachmentKey], size as number);
  }

  /** A program that gives `lease` the options of `acquire` gets its slot whenever one is free, so it only gets a warning. */
  #classForStray(options: object | null): SizeClass {
    if (options === null) return this.#defaultClass;
    if (Symbol.iterator in options || unknownOptions(options, WAIT_OPTIONS).length > 0)
      return this.#classToLease(options);
    warnOnce('lease never waits, and ignores its options. Use acquire.');
    return this.#defaultClass;
  }
}

/** Too large a size is more than an allocator's budget, or more than a pool's slot. */
export function classToLease(attachment: Attachment, size: number = attachment.defaultSize): SizeClass {
  return attachment.classFor(size, attachment.isAllocator ? 'SLAB_OUT_OF_MEMORY' : 'SLAB_OVERFLOW');
}

export async function acquire(pool: PoolBase, size: number | undefined, options: WaitOptions): Promise<Lease> {
  const attachment = pool[attachmentKey];
  const sizeClass = classToLease(attachment, size);
  const { signal, timeout } = requireWaitOptions('acquire', options, Number.POSITIVE_INFINITY);
  if (signal?.aborted) throw abortError(signal);
  const handle = await attachment.leaseWhenFree(sizeClass, 'acquire', [signal], timeout);
  if (handle === NO_HANDLE) throw attachment.timeoutError(sizeClass, timeout);
  return new Lease(attachment, handle, pool[layoutKey]);
}

export function attachmentOf(pool: unknown): Attachment {
  if (pool instanceof PoolBase) return pool[attachmentKey];
  throw new TypeError(`pool must be a pool or an allocator, but is ${show(pool)}.`);
}
