import { requireAlignment, requireInteger, requireOptions, show } from '../arguments.js';
import type { Codec } from '../layout/codec.js';
import type { ByteLayout, Layout } from '../layout/layout.js';
import { integers } from '../layout/scalars.js';
import { Block, type SlotBlock } from '../memory/block.js';
import { MAX_SIZE, Memory } from '../memory/memory.js';
import { refuseRange } from '../stray-arguments.js';
import { elementCodecOf, type ItemsOf, requireByteList } from './array-view.js';
import { initializeElements } from './elements.js';
import { Extent } from './extent.js';
import { List, overflowError } from './list.js';

/** Options of a standalone `BoundedArray`. */
export interface BoundedArrayOptions {
  /** A power of two. The elements start at offset 0 of their own buffer, which suits any alignment. */
  alignment?: number;
}

/** As `Float32Array`. */
export interface TypedArrayClass<View> {
  readonly prototype: View;
  readonly BYTES_PER_ELEMENT: number;
  new (buffer: never, byteOffset: number, length: number): NoInfer<View>;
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
    const { alignment } = requireOptions('BoundedArray.init', options, ['alignment']);
    if (alignment !== undefined) requireAlignment(alignment);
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

  /**
   * The bytes of a list of bytes as a typed array, in place, as `payload.as(Float32Array)`. It is raw memory, as a slice
   * is. Throws a `RangeError` if they are no whole number of elements.
   */
  as<View extends ArrayBufferView>(type: TypedArrayClass<View>): View;
  as<View extends ArrayBufferView>(type: TypedArrayClass<View>, start?: unknown, count?: unknown): View {
    const size = type?.BYTES_PER_ELEMENT;
    if (typeof type !== 'function' || !Number.isInteger(size)) {
      throw new TypeError(`as takes a typed array's class, such as Float32Array, but got ${show(type)}.`);
    }
    const bytes = requireByteList(this, 'The list that as views').extent.bytes();
    if (start !== undefined) refuseRange('as', start, typeof count === 'number' ? count * size : count, bytes.length);
    if ((type as unknown) === Buffer) return bytes as unknown as View;
    if (bytes.length % size !== 0)
      throw new RangeError(`${bytes.length} bytes are no whole number of ${type.name} elements.`);
    if (bytes.byteOffset % size !== 0) {
      throw new RangeError(`These bytes are not aligned for a ${type.name}. They need an alignment of ${size}.`);
    }
    return new type(bytes.buffer as never, bytes.byteOffset, bytes.length / size);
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
