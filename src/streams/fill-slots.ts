import { requireOptions } from '../arguments.js';
import type { Allocator } from '../pool/allocator.js';
import { attachmentKey } from '../pool/attachment.js';
import type { Lease } from '../pool/lease.js';
import type { Pool } from '../pool/pool.js';
import { acquire, attachmentOf } from '../pool/pool-base.js';
import { abortError, requireSignal, requireTimeout, settlesWithin, type WaitOptions } from '../waiting/cancellation.js';
import { ByteSource, type SlotInput } from './byte-source.js';
import { FRAMING_OPTIONS, type Framing, type FramingOptions, framingOf } from './framing.js';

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
 * Reads `source` into slots, and waits when none is free. The bytes of each are in `pool.boundedArray(lease.handle)`.
 *
 * A lease is released when the loop's body ends, however it ends. To hold it longer, pass it to `SlotRunner.run` or
 * `writeSlot`, or call `move()` or `keep()`.
 */
export function fillSlots(
  pool: Pool | Allocator,
  source: SlotInput,
  options: FillOptions = {},
): AsyncGenerator<Lease, void, undefined> {
  const attachment = attachmentOf(pool);
  if (attachment.item !== null)
    throw new TypeError('fillSlots needs a pool of bytes, and this one has an item layout.');
  requireOptions('fillSlots', options, [...FRAMING_OPTIONS, 'signal', 'timeout']);
  const framing = framingOf(attachment, options);
  const signal = requireSignal(options.signal);
  const timeout = requireTimeout(options.timeout, Number.POSITIVE_INFINITY);
  return fill(pool, new ByteSource(source, signal), framing, { signal, timeout });
}

async function* fill(
  pool: Pool | Allocator,
  source: ByteSource,
  framing: Framing,
  wait: WaitOptions,
): AsyncGenerator<Lease, void, undefined> {
  try {
    if (wait.signal?.aborted) throw abortError(wait.signal);
    while (await source.hasMore()) {
      const size = await framing.measure(source);
      const lease = await acquire(pool[attachmentKey], size, wait);
      try {
        const length = await framing.fill(source, pool.bytes(lease.handle).subarray(0, size));
        pool.boundedArray(lease.handle).resize(length);
        yield lease;
      } finally {
        const release = (): void => lease.release();
        if (source.reading === null) release();
        else await settlesWithin(source.reading.then(release, release), LAST_READ_WAIT);
      }
    }
  } finally {
    await source.close();
  }
}
