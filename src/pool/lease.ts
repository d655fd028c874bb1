import type { BoundedArray } from '../containers/bounded-array.js';
import { Found } from '../core/queues/ring.js';
import { slotOf, staleError } from '../core/words/handles.js';
import { SlabError } from '../errors.js';
import type { Codec } from '../layout/codec.js';
import type { Layout, RefOf } from '../layout/layout.js';
import type { Handle } from '../memory/block.js';
import { type Attachment, attachmentKey } from './attachment.js';

/** What a lease or a task sees of its slot: the bytes, or in an `item` pool the item's view. */
export type Payload<L extends Layout | undefined = undefined> = L extends Layout ? RefOf<L> : BoundedArray;

/** The key of the method by which a channel ends a lease. */
export const sendKey: unique symbol = Symbol('slabpool.send');

// biome-ignore lint/suspicious/noExplicitAny: a plain `Lease` must go on naming a lease of any pool
type AnyPayload = any;

/** An item held by this thread. It is freed when released or when the thread exits, however it exits. */
export class Lease<P = AnyPayload> implements Disposable {
  /** Names the item, on any thread. */
  readonly handle: Handle;
  readonly #attachment: Attachment;
  readonly #layout: Codec | null;
  #payload: P | undefined;
  #state: 'held' | 'released' | 'kept' | 'moved' | 'sent' = 'held';

  /** @internal `layout` is the caller's own copy of the attachment's, whose views it knows. */
  constructor(attachment: Attachment, handle: Handle, layout: Codec | null = attachment.item) {
    this.#layout = layout;
    this.handle = handle;
    this.#attachment = attachment;
  }

  /** @internal */
  get [attachmentKey](): Attachment {
    return this.#attachment;
  }

  /** The checked view of the slot: its `BoundedArray`, or in an `item` pool the item. */
  get payload(): P {
    // Not kept if it is an item's, since `pool.item` can move such a view.
    if (this.#layout !== null) return this.#attachment.viewOf(this.handle, this.#layout) as P;
    this.#payload ??= this.#attachment.payloadOf(this.handle) as P;
    return this.#payload;
  }

  /** @internal */
  [sendKey](queue: { send(handle: Handle, isLease: true): Found }): Found {
    this.#requireHeld();
    const result = queue.send(this.handle, true);
    if (result !== Found.Pushed) return result;
    this.#state = 'sent';
    this.#attachment.drainPolicy.ended(this.handle);
    return result;
  }

  /** Frees the slot. It does nothing once the lease has ended or the pool has closed. */
  release(): void {
    if (this.#state !== 'held') return;
    this.#attachment.release(this.handle);
    // Last, so that a release that threw can be repeated.
    this.#state = 'released';
  }

  [Symbol.dispose](): void {
    this.release();
  }

  /** Ends the lease, and leaves an ordinary item under the same handle. */
  keep(): Handle {
    const { handle } = this;
    const sizeClass = this.#attachment.classOf(handle);
    if (this.#state === 'kept') {
      sizeClass.slots.liveSlot(handle);
    } else {
      this.#requireHeld();
      this.#attachment.drainPolicy.ended(handle);
      sizeClass.keep(handle);
      this.#state = 'kept';
    }
    return handle;
  }

  /** Passes the duty to release to a new `Lease` on this thread. Releasing this one then does nothing. */
  move(): Lease<P> {
    this.#requireHeld();
    this.#attachment.classOf(this.handle).slots.liveSlot(this.handle);
    const heir = new Lease<P>(this.#attachment, this.handle, this.#layout);
    this.#state = 'moved';
    return heir;
  }

  #requireHeld(): void {
    this.#attachment.gate.requireOpen();
    if (this.#state === 'held') return;
    if (this.#state === 'released') throw staleError(slotOf(this.handle));
    throw new SlabError('SLAB_STALE_HANDLE', `This lease has ended: it was ${this.#state}. Use it only once.`);
  }
}
