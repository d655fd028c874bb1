import type { SlotTable } from '../core/slot-table.js';
import { type BlockAllocator, type Handle, type SlotBlock, slotBlock } from '../memory/block.js';
import type { WaitOptions } from './cancellation.js';
import { SMALLEST_CLASS } from './geometry.js';
import type { Lease } from './lease.js';
import { memberKey } from './member.js';
import { acquire, SlotSource } from './slot-source.js';
import { type AllocatorStats, poolStats, slotStats } from './stats.js';

/** Shared items of any size, from size classes that double, under one budget. It is a pool in every other way. */
export class Allocator extends SlotSource implements BlockAllocator {
  readonly destroy = (handle: Handle): void => this[memberKey].arena.tableOf(handle).destroy(handle);

  /** The largest size that can be asked for. */
  get maxItemSize(): number {
    return this[memberKey].largestSlot;
  }

  /** A new item of at least `size` bytes, aligned to 64. Throws `SLAB_OUT_OF_MEMORY`. */
  create(size: number): Handle {
    const table = this.classOf(size);
    return this.orFail(table, table.create());
  }

  /** As `create`, or `null` when the budget has no room now. */
  tryCreate(size: number): Handle | null {
    return this.orNull(this.classOf(size).create());
  }

  /** As `create`, but held by this thread: its exit frees the slot. */
  lease(size: number): Lease {
    return this.leaseFrom(this.classOf(size));
  }

  /**
   * As `lease`, but waits for room. Calls on one thread are served in order, so small ones do not starve a large one.
   */
  acquire(size: number, options: WaitOptions = {}): Promise<Lease> {
    return acquire(this[memberKey], size, options);
  }

  /** As `acquire`, but blocks the thread. */
  acquireSync(size: number, options: Pick<WaitOptions, 'timeout'> = {}): Lease {
    return this.acquireSyncFrom(this.classOf(size), options);
  }

  stats(): AllocatorStats {
    const { arena } = this[memberKey];
    arena.gate.requireOpen();
    const classes = arena.tables.map(slotStats);
    const maxBytes = arena.storage.geometry.budget * SMALLEST_CLASS;
    return { maxBytes, liveBytes: arena.budget.spent() * SMALLEST_CLASS, ...poolStats(arena, classes), classes };
  }

  /** @internal */
  [slotBlock](handle: Handle): SlotBlock {
    return this[memberKey].slotBlock(handle);
  }

  private classOf(size: number): SlotTable {
    return this[memberKey].tableFor(size, 'SLAB_OUT_OF_MEMORY');
  }
}
