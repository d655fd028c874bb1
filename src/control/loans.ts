import { Notes } from '../core/slots/notes.js';
import { NO_HANDLE, type SizeClass } from '../core/slots/size-class.js';
import { borrowerOf, endLoan } from '../core/words/loans.js';
import { Slot } from '../core/words/memory-map.js';
import type { Codec } from '../layout/codec.js';
import type { Handle } from '../memory/block.js';
import { copyBytes } from '../memory/copy.js';
import { type Attachment, attachmentKey } from '../pool/attachment.js';
import { Lease } from '../pool/lease.js';
import { isThenable, TaskSlot } from '../pool/task-slot.js';
import type { WaitKind } from '../waiting/drain-policy.js';
import { LinkedList } from '../waiting/linked-list.js';

/** A lease of the controller that a worker may borrow. It is freed once, and only when no worker has it. */
export class Loan extends TaskSlot {
  previous: Loan | null = null;
  next: Loan | null = null;
  readonly #open: LinkedList<Loan>;
  #isInUse = false;
  /** Set if the loan ended while a worker or the user's function could still write. */
  #onFreed: (() => void) | null = null;

  constructor(attachment: Attachment, handle: Handle, open: LinkedList<Loan>) {
    super(attachment, handle);
    this.#open = open;
    open.add(this);
    attachment.drainPolicy.lent(handle);
  }

  /**
   * Runs the user's function on the payload, as work that a draining reset must let finish. The slot is not freed
   * before it has, even if the loan ends. The result is a promise only if the function's is.
   */
  use(callback: (payload: never, value: never) => unknown, value?: unknown): unknown {
    const { drainPolicy } = this.attachment;
    const { isNested } = drainPolicy;
    let result: unknown;
    this.#isInUse = true;
    drainPolicy.workBegan(this.handle);
    drainPolicy.isNested = true;
    try {
      result = callback(this.payload() as never, value as never);
    } finally {
      drainPolicy.isNested = isNested;
      if (!isThenable(result)) this.#endUse();
    }
    return isThenable(result) ? Promise.resolve(result).finally(() => this.#endUse()) : result;
  }

  get capacity(): number {
    return this.sizeClass.geometry.slotSize;
  }

  /** The length of a payload of bytes, or 0 for an item. */
  get length(): number {
    return this.attachment.item === null ? (this.payload() as { length: number }).length : 0;
  }

  get isOfAllocator(): boolean {
    return this.attachment.isAllocator;
  }

  /** Makes `bytes`, which fit, the payload. It makes no view, which would cost a small task a twentieth of its time. */
  fill(bytes: Uint8Array): void {
    const { slots, slab } = this.sizeClass;
    const slot = slots.liveSlot(this.handle);
    copyBytes(slab.memoryOf(slot).bytes, slab.offsetOf(slot), bytes);
    slots.words[slots.stateAt(slot) + Slot.Length] = bytes.length;
  }

  /** Writes a value that `item` has accepted. */
  store(item: Codec, accepted: unknown): void {
    this.attachment.store(this.handle, item, accepted);
  }

  /** Ends the loan of a slot that no worker has, and leaves an ordinary lease. */
  keep(): Lease {
    this.requireOpen();
    const lease = new Lease(this.attachment, this.handle);
    this.#close();
    return lease;
  }

  requireOpen(): void {
    this.attachment.gate.requireOpen();
  }

  /** The seat of the worker that has the slot now. */
  borrower(): number | null {
    return borrowerOf(this.sizeClass.slots, this.handle);
  }

  /** Frees the slot now, or returns a promise and frees it when nothing can write to it. */
  end(): Promise<void> | undefined {
    if (this.#tryFree()) return undefined;
    return new Promise((resolve) => {
      this.#onFreed = resolve;
    });
  }

  /** Says whether that freed a slot whose loan had ended. */
  takeBackFrom(seat: number): boolean {
    endLoan(this.sizeClass.slots, this.handle, seat);
    return this.#onFreed !== null && this.#tryFree();
  }

  #endUse(): void {
    this.#isInUse = false;
    this.attachment.drainPolicy.workEnded(this.handle);
    if (this.#onFreed !== null) this.#tryFree();
  }

  #tryFree(): boolean {
    if (this.#isInUse) return false;
    if (!this.attachment.release(this.handle) && this.sizeClass.slots.isLive(this.handle)) return false;
    this.#close();
    this.#onFreed?.();
    return true;
  }

  #close(): void {
    this.#open.remove(this);
    this.attachment.drainPolicy.loanEnded(this.handle);
  }
}

/** How a runner gets slots to lend, whatever carries its tasks to the workers. */
export class Loans {
  readonly #attachment: Attachment;
  readonly #open = new LinkedList<Loan>();
  readonly #notes = new Notes<unknown>();

  constructor(attachment: Attachment) {
    this.#attachment = attachment;
  }

  /** The layout of a payload, unless it is bytes. */
  get item(): Codec | null {
    return this.#attachment.item;
  }

  /** A loan of at least `size` bytes, if one is to be had without waiting. */
  tryOpen(size: number | undefined): Loan | null {
    const handle = this.#attachment.queue.tryLease(this.#classFor(size), this.#kind());
    return handle === NO_HANDLE ? null : this.#lend(handle);
  }

  async open(size: number | undefined, ...signals: (AbortSignal | undefined)[]): Promise<Loan> {
    return this.#lend(
      await this.#attachment.leaseWhenFree(this.#classFor(size), this.#kind(), signals, Number.POSITIVE_INFINITY),
    );
  }

  /** Takes `lease` over. */
  adopt(lease: Lease): Loan {
    return this.#lend(this.move(lease).handle);
  }

  /** As `adopt`, but the slot stays a lease. */
  move(lease: Lease): Lease {
    if (lease[attachmentKey] !== this.#attachment)
      throw new TypeError(
        "The lease is not of this runner's pool. Give both runners one pool, as with `pool: first.pool`.",
      );
    this.#attachment.fillers.delete(lease.handle);
    return lease.move();
  }

  /** Leaves a note on the slot of a lease of this thread, for any runner that is later given the slot. */
  leaveNote({ handle }: Lease, note: unknown): void {
    this.#notes.set(this.#attachment.classOf(handle).slots, handle, note);
  }

  noteOn({ handle }: Lease): unknown {
    return this.#notes.get(this.#attachment.classOf(handle).slots, handle);
  }

  /** Call after the exit of the thread in `seat`, and before the seat is reused. Returns how many slots it freed. */
  takeBackFrom(seat: number): number {
    return [...this.#open].filter((loan) => loan.takeBackFrom(seat)).length;
  }

  /** The seats of the workers that have a task's slot now. */
  borrowers(): Set<number | null> {
    return new Set(Array.from(this.#open, (loan) => loan.borrower()));
  }

  #classFor(size: number | undefined): SizeClass {
    return this.#attachment.classFor(size ?? this.#attachment.defaultSize, 'SLAB_OVERFLOW');
  }

  #kind(): WaitKind {
    return this.#attachment.drainPolicy.isNested ? 'acquire' : 'task';
  }

  #lend(handle: Handle): Loan {
    return new Loan(this.#attachment, handle, this.#open);
  }
}
