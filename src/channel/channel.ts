import { NO_OPTIONS, show } from '../arguments.js';
import { Found } from '../core/queues/ring.js';
import { type QueueMemory, SlotQueue } from '../core/queues/slot-queue.js';
import { Fate, type Pin } from '../core/slots/pins.js';
import { NO_HANDLE } from '../core/slots/size-class.js';
import { SlabError } from '../errors.js';
import type { Layout } from '../layout/layout.js';
import type { Handle } from '../memory/block.js';
import type { Allocator } from '../pool/allocator.js';
import type { Shared } from '../pool/attach.js';
import { type Attachment, attachmentKey } from '../pool/attachment.js';
import { Lease, sendKey } from '../pool/lease.js';
import type { Pool } from '../pool/pool.js';
import { layoutKey, type PayloadIn, type Unfilled } from '../pool/pool-base.js';
import { abortError, requireBlockingOptions, requireWaitOptions, type WaitOptions } from '../waiting/cancellation.js';
import { EventWaits } from '../waiting/event-waits.js';
import { TimeSlice } from '../waiting/time-slice.js';
import { closeMessageOf } from './close-message.js';
import { sendCopy } from './send-copy.js';

/** Options of `createChannel`. */
export interface ChannelOptions {
  /** The most slots that it holds. The default is 1,024. */
  capacity?: number;
}

declare const opaque: unique symbol;

/** What a channel's `share()` returns. `attach` takes it too, and gives the channel's pool. */
export interface SharedChannel extends Shared {
  readonly [opaque]: true;
}

const NO_COPY = 'A copy is sent instead only if a slot is free, and the slot has no parts.';

type Timeout = Pick<WaitOptions, 'timeout'>;

/**
 * A lock-free queue of slots between any threads. What was sent is received exactly once, whichever thread dies, and
 * one sender's slots are taken in the order sent.
 */
export class Channel<P extends Pool<Layout | undefined> | Allocator = Pool>
  implements AsyncIterable<Lease<PayloadIn<P>>>
{
  /** Its pool or allocator, attached to this thread. */
  readonly pool: P;
  /** The most slots that it holds. */
  readonly capacity: number;
  readonly #attachment: Attachment;
  readonly #memory: QueueMemory;
  readonly #queue: SlotQueue;
  readonly #sharePool: () => Shared;
  readonly #sends: EventWaits<true>;
  readonly #receives: EventWaits<Lease<PayloadIn<P>> | null>;
  readonly #slice = new TimeSlice();
  #spare: Unfilled | null = null;
  /** Since `sendSync` began, the first send in line has been found waiting for a write. */
  #isBehindWrite = false;

  /** @internal */
  constructor(pool: P, memory: QueueMemory, sharePool: () => Shared) {
    this.pool = pool;
    this.capacity = memory.capacity;
    this.#attachment = pool[attachmentKey];
    this.#memory = memory;
    this.#queue = new SlotQueue(this.#attachment, memory);
    this.#sharePool = sharePool;
    this.#sends = new EventWaits(this.#queue.emptied);
    this.#receives = new EventWaits(this.#queue.filled);
  }

  /** The slots that are queued. It is exact at rest. */
  get size(): number {
    return this.#queue.ring.size();
  }

  /** Whether it, or its pool, has been closed. */
  get closed(): boolean {
    return this.#queue.ring.isClosed() || this.#attachment.gate.isClosed();
  }

  /** A structured-cloneable value for `attachChannel`. */
  share(): SharedChannel {
    this.#attachment.gate.requireOpen();
    return { ...this.#sharePool(), channel: this.#memory } as unknown as SharedChannel;
  }

  /**
   * Sends a lease of this thread, or an item, unless the channel is full. The slot is then the channel's, and its handle
   * and views are stale. After a failure it is still the caller's.
   */
  trySend(slot: Lease | Handle): boolean {
    return this.#sends.tryNow(this.#sender(slot, false)) ?? false;
  }

  /** As `trySend`, but waits while the channel is full. Calls on one thread are served in order. */
  async send(slot: Lease | Handle, options: WaitOptions = NO_OPTIONS): Promise<void> {
    const { signal, timeout } = requireWaitOptions('send', options, Number.POSITIVE_INFINITY);
    if (signal?.aborted) throw abortError(signal);
    const attempt = this.#sender(slot, true);
    if (this.#sends.tryNow(attempt) ?? (await this.#sends.wait(attempt, signal, timeout))) return this.#letOthersRun();
    throw this.#timeoutError('had no room', timeout);
  }

  /** As `send`, but blocks the thread. */
  sendSync(slot: Lease | Handle, options: Timeout = NO_OPTIONS): void {
    const timeout = requireBlockingOptions('sendSync', options);
    this.#isBehindWrite = false;
    if (this.#sends.waitBlocking(this.#sender(slot, false), timeout, this.#requireNoWriteAhead)) return;
    throw this.#timeoutError('had no room', timeout);
  }

  /** The first slot, as a lease of this thread with a handle of its own. `null` if the channel is empty. */
  tryReceive(): Lease<PayloadIn<P>> | null {
    return this.#receives.tryNow(this.#receive) ?? null;
  }

  /** As `tryReceive`, but waits for a slot. `null` once the channel is closed and empty, unless `close` had an error. */
  async receive(options: WaitOptions = NO_OPTIONS): Promise<Lease<PayloadIn<P>> | null> {
    const { signal, timeout } = requireWaitOptions('receive', options, Number.POSITIVE_INFINITY);
    if (signal?.aborted) throw abortError(signal);
    let lease = this.#receives.tryNow(this.#receive);
    if (lease === undefined) lease = await this.#receives.wait(this.#receive, signal, timeout);
    if (lease === undefined) throw this.#timeoutError('brought nothing', timeout);
    const yielded = this.#letOthersRun();
    if (yielded !== undefined) await yielded;
    return lease;
  }

  /** As `receive`, but blocks the thread. On the controller's thread that also holds up recovery. */
  receiveSync(options: Timeout = NO_OPTIONS): Lease<PayloadIn<P>> | null {
    const timeout = requireBlockingOptions('receiveSync', options);
    const lease = this.#receives.waitBlocking(this.#receive, timeout);
    if (lease === undefined) throw this.#timeoutError('brought nothing', timeout);
    return lease;
  }

  /** Ends when the channel is closed and empty. Each lease that is still held is released when the loop's body ends. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Lease<PayloadIn<P>>> {
    // A generator could not be left while it waits.
    const stop = new AbortController();
    const options = { signal: stop.signal };
    let current: Lease<PayloadIn<P>> | null = null;
    const end = (): IteratorReturnResult<undefined> => {
      current?.release();
      stop.abort();
      return { done: true, value: undefined };
    };
    const give = (lease: Lease<PayloadIn<P>> | null): IteratorResult<Lease<PayloadIn<P>>> => {
      current = lease;
      return lease === null ? end() : { done: false, value: lease };
    };
    const endIfLeft = (error: unknown): IteratorReturnResult<undefined> => {
      if (stop.signal.aborted) return end();
      throw error;
    };
    const iterator: AsyncIterableIterator<Lease<PayloadIn<P>>> = {
      next: () => {
        current?.release();
        return this.receive(options).then(give, endIfLeft);
      },
      return: async () => end(),
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  /**
   * From any thread. Later and waiting sends get `SLAB_CLOSED`. What is queued can still be received. Given an `Error`,
   * every receive after that fails with `SLAB_CLOSED` and the error's message, cut to 1,024 bytes. Any other argument is
   * ignored, and so is every close but the first.
   */
  close(error?: unknown): void {
    this.#queue.close(closeMessageOf(error));
  }

  /** It checks `slot` now, so that a wrong one is refused without waiting in line. */
  #sender(slot: Lease | Handle, isAsync: boolean): () => true | undefined {
    const isLease = slot instanceof Lease;
    if (isLease ? slot[attachmentKey] !== this.#attachment : typeof slot !== 'number') {
      throw new TypeError(`A channel takes a lease of its own pool or an item's handle, but got ${show(slot)}.`);
    }
    const handle = isLease ? slot.handle : slot;
    if (this.#sends.isWaiting) this.#attachment.classOf(handle).slots.liveSlot(handle);
    return () => {
      const pin = this.#attachment.pins.find(handle);
      let result: Found;
      if (pin !== undefined && (isLease || pin.fate === Fate.Keep)) result = this.#sendPinned(slot, pin, isAsync);
      else result = isLease ? slot[sendKey](this.#queue) : this.#queue.send(handle, false);
      if (result !== Found.End) return result === Found.Pushed || undefined;
      const message = this.#queue.ending.message();
      const reason = message === null ? '' : ` It was closed with an error: ${message}`;
      throw new SlabError('SLAB_CLOSED', `The channel is closed, and the slot is still yours.${reason}`);
    };
  }

  /** If no copy can be sent, the slot itself must wait until `writeSlot` has finished with it. */
  #sendPinned(slot: Lease | Handle, pin: Pin, isAsync: boolean): Found {
    this.#attachment.gate.requireOpen();
    const send = (handle: Handle, isLease: boolean): Found => sendCopy(this.#attachment, this.#queue, handle, isLease);
    const result = slot instanceof Lease ? slot[sendKey]({ send }) : send(slot, false);
    if (result !== Found.Full || this.#queue.ring.look() !== Found.Room) return result;
    if (!isAsync) {
      const message = `writeSlot is still writing from this slot. Await it first, or use send(). ${NO_COPY}`;
      throw new SlabError('SLAB_BUSY', message);
    }
    pin.waiters.add(this.#wakeSenders);
    this.#isBehindWrite = true;
    return result;
  }

  /** A write ends only on this thread's event loop, which `sendSync` blocks. */
  readonly #requireNoWriteAhead = (): void => {
    if (!this.#isBehindWrite) return;
    throw new SlabError(
      'SLAB_BUSY',
      'An earlier send waits for a writeSlot, which cannot end while sendSync blocks. Await that send first, or use send().',
    );
  };

  readonly #wakeSenders = (): void => this.#queue.emptied.ring();

  readonly #receive = (): Lease<PayloadIn<P>> | null | undefined => {
    this.#spare ??= new Lease(this.#attachment, NO_HANDLE, this.pool[layoutKey]);
    const [lease, handle] = [this.#spare, this.#queue.receive()];
    if (handle < 0) return handle === Found.End ? this.#end() : undefined;
    lease.handle = handle as Handle;
    this.#spare = null;
    return lease as Lease;
  };

  /** What a receive gives once the channel is closed and empty. */
  #end(): null {
    const message = this.#queue.ending.message();
    if (message === null) return null;
    throw new SlabError('SLAB_CLOSED', message);
  }

  /** A loop that never has to wait would keep timers and I/O from running. */
  #letOthersRun(): Promise<void> | undefined {
    return this.#slice.isOver() ? this.#slice.yield() : undefined;
  }

  #timeoutError(what: string, timeout: number): SlabError {
    const isHeldUp = what === 'had no room' && this.#isBehindWrite && this.size < this.capacity;
    const message = isHeldUp
      ? `A send waited ${timeout} ms for a writeSlot from its slot, or from an earlier send's. ${NO_COPY}`
      : `The channel ${what} in ${timeout} ms: it holds ${this.size} of ${this.capacity} slots.`;
    return new SlabError('SLAB_TIMEOUT', message);
  }
}
