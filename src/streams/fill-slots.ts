import { requireOptions } from '../arguments.js';
import { defineOwn } from '../define-own.js';
import { copyBytes } from '../memory/copy.js';
import type { Allocator } from '../pool/allocator.js';
import type { Attachment } from '../pool/attachment.js';
import type { Lease, Payload } from '../pool/lease.js';
import type { Pool } from '../pool/pool.js';
import { acquire, attachmentOf } from '../pool/pool-base.js';
import { abortError, aborts, requireSignal, requireTimeout, settlesWithin } from '../waiting/cancellation.js';
import { ByteSource, type SlotInput } from './byte-source.js';
import type { ChunkSource } from './chunks.js';
import {
  FRAMING_OPTIONS,
  type Framing,
  type FramingOptions,
  type FramingPlan,
  framingOf,
  planFraming,
} from './framing.js';
import { LargerSlots } from './larger-slot.js';

/** Options of `fillSlots`. */
export interface FillOptions extends FramingOptions {
  /** Ends the iteration with an `AbortError`. */
  signal?: AbortSignal;
  /** Milliseconds to wait for each free slot, before `SLAB_TIMEOUT`. Default: no limit. */
  timeout?: number;
}

/** Ample for a read of a file. One on an idle pipe may never return, and must not hold the abort up. */
const LAST_READ_WAIT = 100;

/**
 * Reads `source` into slots, and waits when none is free. The bytes of each are its lease's `payload`.
 *
 * A lease is released when the loop's body ends, however it ends. To hold it longer, pass it to `SlotRunner.run` or
 * `writeSlot`, or call `move()` or `keep()`.
 *
 * `return()` cancels the source at once, and a `next()` that is pending then resolves as done.
 */
export function fillSlots(
  pool: Pool | Allocator,
  source: SlotInput,
  options: FillOptions = {},
): AsyncGenerator<Lease<Payload>, void, undefined> {
  const attachment = attachmentOfBytes('fillSlots', pool);
  options = requireOptions('fillSlots', options, [...FRAMING_OPTIONS, 'signal', 'timeout']);
  const framing = framingOf(planFraming(attachment, options, true));
  const signal = requireSignal(options.signal);
  const timeout = requireTimeout(options.timeout, Number.POSITIVE_INFINITY);
  return new Filling(pool, source, framing, signal, timeout).slots(false);
}

/**
 * `fillSlots` for the library's own sources, with options that have been checked. A source that `mayStall` is read into
 * the heap first, so that it holds no slot while it waits.
 */
export function fillByPlan(
  pool: Pool | Allocator,
  source: ChunkSource,
  plan: FramingPlan,
  mayStall: boolean,
): AsyncGenerator<Lease, void> {
  return new Filling(pool, source, framingOf(plan), undefined, Number.POSITIVE_INFINITY).slots(mayStall);
}

export function attachmentOfBytes(caller: string, pool: unknown): Attachment {
  const attachment = attachmentOf(pool);
  if (attachment.item === null) return attachment;
  throw new TypeError(`${caller} needs a pool of bytes, and this one has an item layout.`);
}

/** One call of `fillSlots`. */
class Filling {
  readonly #pool: Pool | Allocator;
  readonly #source: ByteSource;
  readonly #framing: Framing;
  readonly #signal: AbortSignal | undefined;
  readonly #timeout: number;
  /** Aborts on every early end: the caller's signal, a failure, or `return`. */
  readonly #stop = new AbortController();
  /** The caller ended it, so a wait that this cuts short is no failure. */
  #wasLeft = false;
  #staging: Buffer | null = null;

  constructor(
    pool: Pool | Allocator,
    input: SlotInput | ChunkSource,
    framing: Framing,
    signal: AbortSignal | undefined,
    timeout: number,
  ) {
    this.#pool = pool;
    this.#source = new ByteSource(input, this.#stop.signal);
    this.#framing = framing;
    this.#signal = signal;
    this.#timeout = timeout;
  }

  /** A generator's own `return` and `throw` queue behind a pending `next`, and do nothing before the first. */
  slots(isStaged: boolean): AsyncGenerator<Lease, void, undefined> {
    const slots = this.#generate(isStaged);
    const finish = slots.return.bind(slots);
    const leave: typeof finish = async (value) => {
      this.#wasLeft ||= !this.#stop.signal.aborted;
      this.#stop.abort();
      const result = await finish(value);
      await this.#source.close(!this.#signal?.aborted);
      return result;
    };
    const fail = async (error: unknown): Promise<never> => {
      await leave().catch(() => {});
      throw error;
    };
    return defineOwn(slots, { return: leave, throw: fail });
  }

  async *#generate(isStaged: boolean): AsyncGenerator<Lease, void, undefined> {
    const [pool, source, signal, stop] = [this.#pool, this.#source, this.#signal, this.#stop];
    const wait = { signal: stop.signal, timeout: this.#timeout };
    const larger = attachmentOf(pool).isAllocator ? new LargerSlots(pool as Allocator) : null;
    const abort = (): void => stop.abort(signal?.reason);
    const stopListening = signal && aborts.add(signal, abort);
    try {
      if (signal?.aborted) abort();
      let isGrowing = false;
      while (await source.hasMore()) {
        const size = await this.#framing.measure(source);
        const staged = isStaged ? await this.#stage(size) : undefined;
        if (staged === null) {
          isGrowing = true;
          continue;
        }
        const lease: Lease = await (isGrowing && larger !== null
          ? larger.acquire(size, wait)
          : acquire(pool, size, wait));
        try {
          const room = pool.bytes(lease.handle).subarray(0, size);
          if (staged !== undefined) copyBytes(room, 0, staged);
          const length: number | null = staged?.length ?? (await this.#framing.fill(source, room));
          // This slot goes back before the larger one is taken, since the budget may not hold both.
          isGrowing = length === null;
          if (length === null) continue;
          lease.payload.resize(length);
          if (stop.signal.aborted) throw abortError(stop.signal);
          larger?.note(lease.handle);
          yield lease;
        } finally {
          const release = (): void => lease.release();
          if (source.reading === null) release();
          else await settlesWithin(source.reading.then(release, release), LAST_READ_WAIT);
        }
      }
      await source.close(true);
    } catch (error) {
      // A source that was interrupted may be stalled, and a generator then never finishes its `return`.
      const wasInterrupted = stop.signal.aborted;
      stop.abort(error);
      const isFailure = !this.#wasLeft;
      await source.close(!wasInterrupted).catch(() => {});
      if (isFailure) throw error;
    } finally {
      larger?.forgetAll();
      stopListening?.();
    }
  }

  /** The bytes for the next slot, which last until the next call. Null if they need more than `size`. */
  async #stage(size: number): Promise<Buffer | null> {
    // The room for one long record is not kept for the rest of the stream.
    if (this.#staging === null || this.#staging.length < size || this.#staging.length > 4 * size)
      this.#staging = Buffer.allocUnsafeSlow(size);
    const length = await this.#framing.fill(this.#source, this.#staging.subarray(0, size));
    return length === null ? null : this.#staging.subarray(0, length);
  }
}
