import type { SizeClass } from '../core/slots/size-class.js';
import { slotOf } from '../core/words/handles.js';
import { borrow, endLoan } from '../core/words/loans.js';
import type { Codec } from '../layout/codec.js';
import type { Block, Handle } from '../memory/block.js';
import type { Attachment } from './attachment.js';

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** The slot of one task, on the thread that lends it or on the one that borrows it. */
export class TaskSlot {
  readonly handle: Handle;
  protected readonly attachment: Attachment;
  protected readonly sizeClass: SizeClass;

  constructor(attachment: Attachment, handle: Handle) {
    this.handle = handle;
    this.attachment = attachment;
    this.sizeClass = attachment.classOf(handle);
  }

  /** A new checked view. */
  payload(layout?: Codec): unknown {
    return this.attachment.payloadOf(this.handle, layout);
  }

  /** A new block, which goes stale when the slot is freed. */
  block(): Block {
    return this.attachment.slotBlock(this.handle).block;
  }

  /** Whether a `writeSlot` of this thread is still reading it. */
  isPinned(): boolean {
    return this.attachment.pins.find(this.handle) !== undefined;
  }

  /** Only while it is pinned. */
  whenUnpinned(): Promise<void> {
    return new Promise((resolve) => this.attachment.pins.find(this.handle)?.waiters.add(resolve));
  }

  /** All of it, raw. */
  bytes(): Buffer {
    return this.sizeClass.slab.bytesOf(slotOf(this.handle));
  }
}

/** A worker's side of a loan. Until it is given back the slot cannot be freed. */
export class BorrowedSlot extends TaskSlot {
  onGivenBack: (() => void) | null = null;

  /** Throws if the controller has ended the loan. */
  constructor(attachment: Attachment, handle: Handle) {
    super(attachment, handle);
    borrow(this.sizeClass.slots, handle, attachment.seat);
    attachment.drainPolicy.workBegan(handle);
  }

  giveBack(): void {
    this.attachment.drainPolicy.workEnded(this.handle);
    endLoan(this.sizeClass.slots, this.handle, this.attachment.seat);
    this.onGivenBack?.();
  }
}
