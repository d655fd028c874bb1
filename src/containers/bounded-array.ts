import { requireAlignment, requireInteger, requireOptions } from '../arguments.js';
import type { Codec } from '../layout/codec.js';
import type { ByteLayout, Layout } from '../layout/layout.js';
import { integers } from '../layout/scalars.js';
import { Block, type SlotBlock } from '../memory/block.js';
import { MAX_SIZE, Memory } from '../memory/memory.js';
import { elementCodecOf, type ItemsOf } from './array-view.js';
import { initializeElements } from './elements.js';
import { Extent } from './extent.js';
import { List, overflowError } from './list.js';

/** Options of a standalone `BoundedArray`. */
export interface BoundedArrayOptions {
  /** A power of two. The elements start at offset 0 of their own buffer, which suits any alignment. */
  alignment?: number;
}

/** A list with a fixed capacity: on its own, as a whole slot, or as a field. Going past it throws `SLAB_OVERFLOW`. */
export class BoundedArray<L extends Layout = ByteLayout> extends List<L> {
  /** A list on this thread's heap, with `length` elements as `addOne` makes them. */
  static init<L extends Layout>(
    element: L,
    capacity: number,
    length = 0,
    options: BoundedArrayOptions = {},
  ): BoundedArray<L> {
    const codec = elementCodecOf(element);
    requireInteger('capacity', capacity, 0, MAX_SIZE);
    if (requireInteger('length', length) > capacity) throw overflowError(length, capacity);
    requireOptions('BoundedArray.init', options, ['alignment']);
    if (options.alignment !== undefined) requireAlignment(options.alignment);
    const list = onHeap<L>(codec, capacity);
    list.resize(length);
    initializeElements(codec, list.extent.block.memory, 0, length);
    return list;
  }

  /** A list on this thread's heap that holds a copy of `items`. */
  static fromSlice<L extends Layout>(
    element: L,
    capacity: number,
    items: ItemsOf<L>,
    options?: BoundedArrayOptions,
  ): BoundedArray<L> {
    const list = BoundedArray.init(element, capacity, 0, options);
    list.appendSlice(items);
    return list;
  }

  /** An independent copy on this thread's heap, with the same capacity. */
  clone(): BoundedArray<L> {
    const list = onHeap<L>(this.element, this.capacity);
    list.appendSlice(this);
    return list;
  }

  /** @internal */
  protected maxLength(): number {
    return this.extent.limit;
  }

  /** @internal */
  protected grow(length: number): never {
    throw overflowError(length, this.extent.limit);
  }
}

function onHeap<L extends Layout>(element: Codec, capacity: number): BoundedArray<L> {
  const block = new Block(Memory.allocate(capacity * element.size), 0);
  return new BoundedArray<L>(element, Extent.unshared(block, element.size, capacity, 0));
}

/** The bytes of a whole slot, with the length that all threads share. */
export function bytesOfSlot({ block, byteLength, lengthAt }: SlotBlock): BoundedArray {
  return new BoundedArray(integers.u8, new Extent(block, 1, byteLength, block.words, lengthAt));
}
