/*
 * A runner's value memory: an allocator of its own, for the data and results that are too large to travel inline.
 *
 * - Data lies in a loan of the caller's, as a payload does. The worker borrows it while it decodes.
 * - A result lies in an item that its worker has created, and that the caller destroys when it has decoded it.
 *   If the worker dies before the caller has heard of the item, the item is an orphan, which the caller destroys too.
 *
 * Nobody waits for a slot here. A value that gets none travels in a message.
 */
import { controllerOf } from '../control/controller.js';
import { type AllocatorController, createAllocator } from '../control/create.js';
import type { Loan, Loans } from '../control/loans.js';
import type { Handle } from '../memory/block.js';
import type { Shared } from '../pool/attach.js';
import { attachmentKey } from '../pool/attachment.js';
import { SMALLEST_CLASS } from '../pool/geometry.js';
import { yieldToEventLoop } from '../waiting/time-slice.js';
import { type Packed, unpackBytes, unpackSlot } from './parcels.js';

const VALUE_MEMORY_BYTES = 2 ** 26;

/** The caller's side. */
export class ValueMemory {
  /** What a worker needs to attach. Null until a value has needed the memory. */
  shared: Shared | null = null;
  onMade: (shared: Shared) => void = () => {};
  #allocator: AllocatorController | null = null;
  #loans: Loans | null = null;
  #mayMake = true;

  /** Whether data of so many bytes would be given a slot now. */
  hasRoomFor(size: number): boolean {
    const allocator = this.#made();
    return allocator !== null && allocator[attachmentKey].budget.spent() * SMALLEST_CLASS + size <= VALUE_MEMORY_BYTES;
  }

  readonly takeSlot = (size: number): Loan | null =>
    this.hasRoomFor(size) ? (this.#loans as Loans).tryOpen(size) : null;

  isAttachedBy(threadId: number): boolean {
    return this.#allocator?.[attachmentKey].seats.seatOf(threadId) !== undefined;
  }

  /** Decodes a result, and frees its slot even if that fails. */
  takeResult(bytes: Packed['bytes'], externals?: unknown[]): unknown {
    if (typeof bytes !== 'number') {
      // The worker had no slot for it, perhaps because no value has needed one before.
      if (typeof bytes !== 'string' || externals?.some((each) => typeof each === 'string')) this.#made();
      return unpackBytes(bytes, externals);
    }
    try {
      return unpackSlot((this.#allocator as AllocatorController)[attachmentKey].slotBlock(bytes).block, externals);
    } finally {
      this.dropResult(bytes);
    }
  }

  dropResult(bytes: Packed['bytes']): void {
    if (typeof bytes === 'number' && this.#allocator?.isLive(bytes as Handle)) this.#allocator.destroy(bytes);
  }

  async close(): Promise<void> {
    const allocator = this.#allocator;
    this.#mayMake = false;
    this.#allocator = this.#loans = this.shared = null;
    await allocator?.close();
  }

  #made(): AllocatorController | null {
    if (!this.#mayMake) return this.#allocator;
    this.#mayMake = false;
    let allocator: AllocatorController;
    try {
      allocator = createAllocator({ maxBytes: VALUE_MEMORY_BYTES });
    } catch {
      // The system has refused the address space, as under `ulimit -v`. Values go on travelling in messages.
      return null;
    }
    // The dispatch takes the results that the dead worker had finished before the event loop turns.
    allocator.on('recover', () => void yieldToEventLoop().then(() => this.#dropOrphans()));
    this.shared = allocator.share();
    this.#loans = controllerOf(allocator).loans;
    this.#allocator = allocator;
    this.onMade(this.shared);
    return allocator;
  }

  #dropOrphans(): void {
    for (const handle of this.#allocator?.orphans() ?? []) this.dropResult(handle);
  }
}
