import { SlabError } from '../errors.js';
import type { Handle } from '../memory/block.js';
import type { Allocator } from '../pool/allocator.js';
import { type Attachment, attachmentKey } from '../pool/attachment.js';
import type { Lease } from '../pool/lease.js';
import { acquire } from '../pool/pool-base.js';
import { settlesWithin, type WaitOptions } from '../waiting/cancellation.js';

/** Milliseconds between looks at an allocator that has no room for a long record. */
const LOOK_INTERVAL = 1000;

/** Gets one loop the slots for records that have outgrown a smaller one. */
export class LargerSlots {
  readonly #allocator: Allocator;
  readonly #attachment: Attachment;
  /** The slots that the loop has yielded. Some may have been freed or passed on since. */
  readonly #yielded = new Set<Handle>();
  #pruneAt = 1;

  constructor(allocator: Allocator) {
    this.#allocator = allocator;
    this.#attachment = allocator[attachmentKey];
  }

  /** Call it for each slot before the loop yields it. */
  note(handle: Handle): void {
    if (this.#yielded.size >= this.#pruneAt) this.#prune();
    this.#yielded.add(handle);
    this.#attachment.fillers.set(handle, this);
  }

  /** Call it when the loop ends. */
  forgetAll(): void {
    for (const handle of this.#yielded) this.#forget(handle);
  }

  /**
   * The record may need most of the budget, and then one slot that the program never frees would make the wait endless.
   * So it fails when two looks in a row find the same bytes in use, all in items or in leases that the loop's body has
   * moved and still holds. The caller must then abort the signal of `wait`.
   */
  async acquire(size: number, wait: WaitOptions): Promise<Lease> {
    const acquiring = acquire(this.#allocator, size, wait);
    let idleBytes: number | null = null;
    while (!(await settlesWithin(acquiring, LOOK_INTERVAL))) {
      const { leased, queued, liveBytes, maxBytes } = this.#allocator.stats();
      this.#prune();
      const moved = [...this.#yielded].filter((handle) => this.#attachment.pins.find(handle) === undefined).length;
      const isIdle = leased === moved && queued === 0;
      if (isIdle && liveBytes === idleBytes) {
        acquiring.then((lease) => lease.release()).catch(() => {});
        const [holders, remedy] = moved > 0 ? ['items and moved leases', 'free some'] : ['items', 'destroy some items'];
        const cause = `A long record needs a slot of ${size} bytes, and ${holders} hold ${liveBytes} of the allocator's ${maxBytes}.`;
        throw new SlabError('SLAB_STREAM_TOO_LONG', `${cause} Raise the allocator's maxBytes, or ${remedy}.`);
      }
      idleBytes = isIdle ? liveBytes : null;
    }
    return acquiring;
  }

  /** Leaves the leases of this thread that no runner has taken over. */
  #prune(): void {
    const attachment = this.#attachment;
    for (const handle of this.#yielded) {
      const isLeased = attachment.classOf(handle).isLeasedHere(handle);
      if (!isLeased || attachment.fillers.get(handle) !== this) this.#forget(handle);
    }
    this.#pruneAt = 2 * this.#yielded.size + 1;
  }

  #forget(handle: Handle): void {
    this.#yielded.delete(handle);
    this.#attachment.fillers.delete(handle);
  }
}
