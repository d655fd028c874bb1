import { type AllocatorStats, poolStats, slotStats } from '../core/inspect/stats.js';
import type { SizeClass } from '../core/slots/size-class.js';
import { type BlockAllocator, type Handle, type SlotBlock, slotBlock } from '../memory/block.js';
import { attachmentKey } from './attachment.js';
import { SMALLEST_CLASS } from './geometry.js';
import type { Payload } from './lease.js';
import { PoolBase } from './pool-base.js';

/** Shared items of any size, from size classes that double, under one budget. It is a pool in every other way. */
export class Allocator extends PoolBase<Payload> implements BlockAllocator {
  readonly destroy = (handle: Handle): void => this[attachmentKey].classOf(handle).destroy(handle);

  /** The largest size that can be asked for. */
  get maxItemSize(): number {
    return this[attachmentKey].largestSlot;
  }

  /** A new item of at least `size` bytes, aligned to 64. Throws `SLAB_OUT_OF_MEMORY`. */
  create(size: number): Handle {
    const sizeClass = this.#sized(size);
    return sizeClass.create() || this[attachmentKey].outOfMemory(sizeClass, 1);
  }

  /** As `create`, or `null` when the budget has no room now. */
  tryCreate(size: number): Handle | null {
    return this.#sized(size).create() || this.noSlot();
  }

  stats(): AllocatorStats {
    const core = this[attachmentKey];
    core.gate.repair();
    core.gate.requireOpen();
    const classes = core.classes.map(slotStats);
    const maxBytes = core.shared.geometry.budget * SMALLEST_CLASS;
    return { maxBytes, liveBytes: core.budget.spent() * SMALLEST_CLASS, ...poolStats(core, classes), classes };
  }

  /** @internal */
  [slotBlock](handle: Handle): SlotBlock {
    return this[attachmentKey].slotBlock(handle);
  }

  #sized(size: number): SizeClass {
    return this[attachmentKey].classFor(size, 'SLAB_OUT_OF_MEMORY');
  }
}
