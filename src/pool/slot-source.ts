import { type InspectOptions, inspect } from 'node:util';
import { requireInteger, requireOptions, show } from '../arguments.js';
import { requireBytes } from '../containers/array-view.js';
import { type BoundedArray, bytesOfSlot } from '../containers/bounded-array.js';
import { CONTROLLER_SEAT } from '../core/seats.js';
import { NO_HANDLE, type SlotTable } from '../core/slot-table.js';
import { SlabError } from '../errors.js';
import type { Handle } from '../memory/block.js';
import { copyBytes, copyOut } from '../memory/copy.js';
import { abortError, requireTimeout, requireWaitOptions, type WaitOptions } from './cancellation.js';
import { Lease } from './lease.js';
import { type Member, memberKey } from './member.js';
import type { PoolStats } from './stats.js';

/** What a `Pool` and an `Allocator` have in common: everything that starts from a handle. Any thread may call it. */
export abstract class SlotSource {
  /** @internal */
  readonly [memberKey]: Member;

  /** @internal */
  constructor(member: Member) {
    this[memberKey] = member;
  }

  /** The figures, over all threads. Its cost does not depend on the number of slots. */
  abstract stats(): PoolStats;

  /** Frees an item, or this thread's own lease. Throws `SLAB_STALE_HANDLE`, or `SLAB_BUSY` for another's lease. */
  abstract readonly destroy: (handle: Handle) => void;

  /** Turns an item into this thread's lease. Throws `SLAB_BUSY` if it is a lease already. */
  claim(handle: Handle): Lease {
    this[memberKey].arena.tableOf(handle).claim(handle);
    return new Lease(this[memberKey], handle);
  }

  /** Whether `handle` names an item or a lease here, now. */
  isLive(handle: Handle): boolean {
    return this[memberKey].arena.tableOf(handle).slots.isLive(handle);
  }

  /** All the slot's bytes, in place. This is raw memory: nothing stops its use after the item has gone. */
  bytes(handle: Handle): Buffer {
    const { slots, slab } = this[memberKey].arena.tableOf(handle);
    return slab.bytesOf(slots.liveSlot(handle));
  }

  /** Copies `source` in at `offset`, and returns the number of bytes. Too many are `SLAB_OVERFLOW`. */
  write(handle: Handle, source: ArrayBufferView | string, offset = 0): number {
    const bytes = requireBytes(source, 'source');
    const { slots, slab, geometry } = this[memberKey].arena.tableOf(handle);
    const slot = slots.liveSlot(handle);
    if (requireInteger('offset', offset) + bytes.length > geometry.slotSize) {
      throw new SlabError(
        'SLAB_OVERFLOW',
        `${bytes.length} bytes at offset ${offset} do not fit in a slot of ${geometry.slotSize}. Use larger slots.`,
      );
    }
    copyBytes(slab.memoryOf(slot).bytes, slab.offsetOf(slot) + offset, bytes);
    return bytes.length;
  }

  /** Copies the slot's bytes from `start` to `end` out to unshared memory. */
  copy(handle: Handle, start = 0, end?: number): Buffer {
    const bytes = this.bytes(handle);
    const stop = end === undefined ? bytes.length : requireInteger('end', end, 0, bytes.length);
    const copy = copyOut(bytes, requireInteger('start', start, 0, stop), stop);
    // Another thread may have freed the item during the copy.
    this[memberKey].arena.tableOf(handle).slots.liveSlot(handle);
    return copy;
  }

  /** The slot as a checked list of bytes. Its length is 0 in a new item, and all threads share it. */
  boundedArray(handle: Handle): BoundedArray {
    if (this[memberKey].item !== null) throw new TypeError('This pool has an item layout. Use item(handle).');
    return bytesOfSlot(this[memberKey].slotBlock(handle));
  }

  /** @internal */
  [inspect.custom](depth: number, options: InspectOptions): string {
    const { arena, isAllocator } = this[memberKey];
    const name = `${isAllocator ? 'Allocator' : 'Pool'}${'share' in this ? 'Controller' : ''}`;
    if (arena.gate.isClosed()) return `${name} <closed>`;
    return `${name} ${inspect(this.stats(), { ...options, depth: Math.min(depth, 0) })}`;
  }

  /** @internal */
  protected orFail(table: SlotTable, handle: Handle): Handle {
    if (handle === NO_HANDLE) throw this[memberKey].outOfMemoryError(table, 1);
    return handle;
  }

  /** @internal */
  protected orNull(handle: Handle): Handle | null {
    if (handle !== NO_HANDLE) return handle;
    this[memberKey].countFailure();
    return null;
  }

  /** @internal */
  protected leaseFrom(table: SlotTable): Lease {
    return new Lease(this[memberKey], this.orFail(table, table.lease()));
  }

  /** @internal */
  protected acquireSyncFrom(table: SlotTable, options: Pick<WaitOptions, 'timeout'>): Lease {
    requireOptions('acquireSync', options, ['timeout']);
    const timeout = requireTimeout(options.timeout, Number.POSITIVE_INFINITY);
    const member = this[memberKey];
    const { arena, admission } = member;
    // A reset cannot finish while its own thread, or a holder's, is blocked.
    const handle = arena.leaseBlocking(table, timeout, arena.seat === CONTROLLER_SEAT || admission.holdsAny());
    if (handle === NO_HANDLE) throw member.timeoutError(table, timeout);
    return new Lease(member, handle);
  }
}

export async function acquire(member: Member, size: number, options: WaitOptions): Promise<Lease> {
  const table = member.tableFor(size, 'SLAB_OUT_OF_MEMORY');
  const { signal, timeout } = requireWaitOptions('acquire', options, Number.POSITIVE_INFINITY);
  if (signal?.aborted) throw abortError(signal);
  const handle = await member.leaseWhenFree(table, 'acquire', [signal], timeout);
  if (handle === NO_HANDLE) throw member.timeoutError(table, timeout);
  return new Lease(member, handle);
}

export function memberOf(pool: unknown): Member {
  if (pool instanceof SlotSource) return pool[memberKey];
  throw new TypeError(`pool must be a pool or an allocator, but is ${show(pool)}.`);
}
