import { isSharedArrayBuffer } from 'node:util/types';
import { show } from '../arguments.js';
import type { QueueMemory } from '../core/queues/slot-queue.js';
import type { Layout } from '../layout/layout.js';
import type { Allocator } from '../pool/allocator.js';
import { attachEither, shareOf } from '../pool/attach.js';
import { attachmentKey } from '../pool/attachment.js';
import type { Pool } from '../pool/pool.js';
import { Channel, type SharedChannel } from './channel.js';

/** Joins the channel that `share()` described, and its pool, from any thread. For an allocator's, name `Allocator` as `P`. */
export function attachChannel<P extends Pool | Allocator = Pool>(shared: SharedChannel): Channel<P>;
/** The same for an `item` pool. `layout` types its items, and must be the pool's: `SLAB_LAYOUT_MISMATCH`. */
export function attachChannel<L extends Layout>(shared: SharedChannel, layout: L): Channel<Pool<L>>;
export function attachChannel(shared: SharedChannel, layout?: Layout): unknown {
  const memory = (shared as { channel?: QueueMemory } | null | undefined)?.channel;
  if (!isSharedArrayBuffer(memory?.buffer)) {
    const advice =
      shared instanceof Channel
        ? 'Call share() on it first.'
        : 'It must arrive whole, through workerData or postMessage.';
    throw new TypeError(
      `attachChannel takes the value that a channel's share() returned, but got ${show(shared)}. ${advice}`,
    );
  }
  const pool = attachEither(shared, layout);
  return new Channel(pool, memory, () => shareOf(pool[attachmentKey]));
}
