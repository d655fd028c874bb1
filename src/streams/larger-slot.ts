import { SlabError } from '../errors.js';
import type { Allocator } from '../pool/allocator.js';
import type { Lease } from '../pool/lease.js';
import { acquire } from '../pool/pool-base.js';
import { settlesWithin, type WaitOptions } from '../waiting/cancellation.js';

/** Milliseconds between looks at an allocator that has no room for a long record. */
const LOOK_INTERVAL = 1000;

/**
 * Waits for a slot of `size` bytes, for a record that has outgrown a smaller one. The record may need most of the
 * budget, and then one item that the program never destroys would make the wait endless. So it fails when two looks in
 * a row find the same bytes in use, none of them leased or in a channel. The caller must then abort the signal of `wait`.
 */
export async function acquireLarger(allocator: Allocator, size: number, wait: WaitOptions): Promise<Lease> {
  const acquiring = acquire(allocator, size, wait);
  let idleBytes: number | null = null;
  while (!(await settlesWithin(acquiring, LOOK_INTERVAL))) {
    const { leased, queued, liveBytes, maxBytes } = allocator.stats();
    const isIdle = leased === 0 && queued === 0;
    if (isIdle && liveBytes === idleBytes) {
      acquiring.then((lease) => lease.release()).catch(() => {});
      const cause = `A long record needs a slot of ${size} bytes, and items hold ${liveBytes} of the allocator's ${maxBytes}.`;
      throw new SlabError('SLAB_STREAM_TOO_LONG', `${cause} Raise the allocator's maxBytes, or destroy some items.`);
    }
    idleBytes = isIdle ? liveBytes : null;
  }
  return acquiring;
}
