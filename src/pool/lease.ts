import { slotOf, staleError } from '../core/handles.js';
import { SlabError } from '../errors.js';
import type { Handle } from '../memory/block.js';
import { type Attachment, attachmentKey } from './attachment.js';

/** An item held by this thread. It is freed when released or when the thread exits, however it exits. */
export class Lease implements Disposable {
  /** Names the item, on any thread. */
  readonly handle: Handle;
  readonly #attachment: Attachment;
  #state: 'held' | 'released' | 'kept' | 'moved' = 'held';

  /** @internal */
  constructor(attachment: Attachment, handle: Handle) {
    this.handle = handle;
    this.#attachment = attachment;
  }

  /** @internal */
  get [attachmentKey](): Attachment {
    return this.#attachment;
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
  move(): Lease {
    this.#requireHeld();
    this.#attachment.classOf(this.handle).slots.liveSlot(this.handle);
    const heir = new Lease(this.#attachment, this.handle);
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
