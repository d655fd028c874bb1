import { show } from '../arguments.js';
import { SlabError } from '../errors.js';
import { impossibleLengthError } from '../layout/codec.js';
import {
  Block,
  type BlockAllocator,
  type BlockOwner,
  Generation,
  type Handle,
  type SlotBlock,
  slotBlock,
} from '../memory/block.js';
import { Memory, NO_MEMORY } from '../memory/memory.js';

const HEAP: BlockOwner = {
  staleError: () =>
    new SlabError('SLAB_STALE_HANDLE', 'The list has moved or been freed since this view was made. Get a new view.'),
};

/** The memory that an `ArrayList` has at one time. Freeing it makes the views of its elements stale. */
export class ListStorage {
  readonly block: Block;
  readonly byteLength: number;
  /** Null on the heap. */
  readonly shared: { handle: Handle; slot: SlotBlock } | null;
  /** Does nothing if a reset or a close has freed it already. */
  readonly free: () => void;

  private constructor(block: Block, byteLength: number, shared: ListStorage['shared'], free: () => void) {
    this.block = block;
    this.byteLength = byteLength;
    this.shared = shared;
    this.free = free;
  }

  static allocate(byteLength: number, allocator: BlockAllocator | undefined): ListStorage {
    if (byteLength === 0) return ListStorage.onHeap(NO_MEMORY, 0, 0);
    if (allocator === undefined) return ListStorage.onHeap(Memory.allocate(byteLength), 0, byteLength);
    return ListStorage.inSlot(allocator, allocator.create(byteLength));
  }

  static onHeap(memory: Memory, offset: number, byteLength: number): ListStorage {
    const block = new Block(memory, offset);
    block.words = new Int32Array(1);
    block.owner = HEAP;
    return new ListStorage(block, byteLength, null, () => block.words.fill(1 << Generation.Shift));
  }

  /** The memory of a checked slice. It goes stale when it is freed, and also with `slice`. */
  static within(slice: Block, byteLength: number): ListStorage {
    const block = slice.part(slice.offset);
    const isFreed = new Uint8Array(1);
    block.addGuard(isFreed, 0, 0, HEAP);
    return new ListStorage(block, byteLength, null, () => isFreed.fill(1));
  }

  static inSlot(allocator: BlockAllocator, handle: Handle): ListStorage {
    const slot = allocator[slotBlock](handle);
    return new ListStorage(slot.block, slot.byteLength, { handle, slot }, () => destroyIfLive(allocator, handle));
  }

  /** The length that travels with a slot. */
  usedBytes(): number {
    const used = this.shared === null ? 0 : this.block.words[this.shared.slot.lengthAt];
    if (used >>> 0 > this.byteLength) throw impossibleLengthError(used, this.byteLength);
    return used;
  }

  setUsedBytes(used: number): void {
    if (this.shared !== null) this.block.words[this.shared.slot.lengthAt] = used;
  }
}

/** For clean-up, where an item that has gone already is no failure. */
export function destroyIfLive(pool: { destroy(handle: Handle): void }, handle: Handle): void {
  try {
    pool.destroy(handle);
  } catch (error) {
    if (!(error instanceof SlabError && (error.code === 'SLAB_STALE_HANDLE' || error.code === 'SLAB_CLOSED'))) {
      throw error;
    }
  }
}

export function requireAllocator<T>(allocator: T): T {
  if (typeof allocator === 'object' && allocator !== null && slotBlock in allocator && 'maxItemSize' in allocator) {
    return allocator;
  }
  throw new TypeError(`allocator must come from createAllocator or attachAllocator, but is ${show(allocator)}.`);
}
