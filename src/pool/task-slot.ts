import type { SizeClass } from '../core/slots/size-class.js';
import { slotOf } from '../core/words/handles.js';
import { borrow, endLoan } from '../core/words/loans.js';
import type { Codec } from '../layout/codec.js';
import type { Handle } from '../memory/block.js';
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

  /** All of it, raw. */
  bytes(): Buffer {
    return this.sizeClass.slab.bytesOf(slotOf(this.handle));
  }
}

/** A worker's side of a loan. Until it is given back the slot cannot be freed. */
export class BorrowedSlot extends TaskSlot {
  /** Throws if the controller has ended the loan. */
  constructor(attachment: Attachment, handle: Handle) {
    super(attachment, handle);
    borrow(this.sizeClass.slots, handle, attachment.seat);
    attachment.drainPolicy.workBegan(handle);
  }

  giveBack(): void {
    this.attachment.drainPolicy.workEnded(this.handle);
    endLoan(this.sizeClass.slots, this.handle, this.attachment.seat);
  }
}
