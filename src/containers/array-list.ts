import { requireInteger, show } from '../arguments.js';
import { SlabError } from '../errors.js';
import { type Codec, invalidValueError } from '../layout/codec.js';
import type { ByteLayout, InputOf, Layout } from '../layout/layout.js';
import type { BlockAllocator, Handle } from '../memory/block.js';
import { copyBytes } from '../memory/copy.js';
import { bytesOf, MAX_SIZE, Memory } from '../memory/memory.js';
import { warnOnce } from '../stray-arguments.js';
import { ArrayView, elementCodecOf, type ItemsOf, type SliceOf } from './array-view.js';
import { Extent } from './extent.js';
import { List, overflowError } from './list.js';
import { ListStorage, requireAllocator } from './list-storage.js';

const FIRST_BYTES = 64;

/** A slice that the caller owns. In shared memory `handle` names its item, for another thread or for `destroy`. */
export type OwnedSlice<L extends Layout> = SliceOf<L> & { readonly handle: Handle | null };

/**
 * A list that grows, in amortised constant time for each element, on this thread's heap or in an allocator.
 * Growth moves the elements: earlier views then throw, and earlier typed arrays must not be used.
 */
export class ArrayList<L extends Layout = ByteLayout> extends List<L> implements Disposable {
  readonly #allocator: BlockAllocator | undefined;
  #storage: ListStorage;

  private constructor(element: Codec, allocator: BlockAllocator | undefined) {
    const storage = ListStorage.allocate(0, undefined);
    super(element, Extent.unshared(storage.block, element.size, 0, 0));
    this.#allocator = allocator === undefined ? undefined : requireAllocator(allocator);
    this.#storage = storage;
  }

  /** An empty list that has no memory yet. With an `allocator`, call `deinit` or hand the memory on. */
  static init<L extends Layout>(element: L, allocator?: BlockAllocator): ArrayList<L> {
    return new ArrayList<L>(elementCodecOf(element), allocator);
  }

  /** An empty list with exactly `capacity`. */
  static initCapacity<L extends Layout>(element: L, capacity: number, allocator?: BlockAllocator): ArrayList<L> {
    const list = ArrayList.init(element, allocator);
    list.ensureTotalCapacityPrecise(capacity);
    return list;
  }

  /** Takes `slice` over without a copy. With an `allocator` it must come from `toOwnedSlice` on this thread. */
  static fromOwnedSlice<L extends Layout>(element: L, slice: SliceOf<L>, allocator?: BlockAllocator): ArrayList<L> {
    const list = ArrayList.init(element, allocator);
    const bytes = list.#bytesOfSlice(slice);
    const handle = Object.hasOwn(slice as object, 'handle') ? (slice as OwnedSlice<L>).handle : null;
    const length = requireInteger('length', bytes.length / list.element.size, 0, MAX_SIZE);
    if (allocator === undefined && handle === null) {
      list.#adopt(storageOf(slice, bytes), length, length);
    } else if (allocator !== undefined && handle !== null) {
      list.#adopt(ListStorage.inSlot(allocator, handle), length, length);
    } else if (handle !== null || length > 0) {
      throw new TypeError(
        'A shared slice needs its allocator, and an allocator needs a slice from toOwnedSlice. ' +
          'On another thread, pass the handle to fromOwnedHandle.',
      );
    }
    return list;
  }

  /** As `fromOwnedSlice`, for a slice that `toOwnedSliceSentinel` left `sentinel` after. That becomes spare room. */
  static fromOwnedSliceSentinel<L extends Layout>(
    element: L,
    sentinel: InputOf<L>,
    slice: SliceOf<L>,
    allocator?: BlockAllocator,
  ): ArrayList<L> {
    const list = ArrayList.fromOwnedSlice(element, slice, allocator);
    const { length } = list;
    const { stride, block } = list.extent;
    const storage = list.#storage;
    const byteLength = (length + 1) * stride;
    const roomOfSlice =
      slice instanceof ArrayView ? slice.extent.limit * stride : block.memory.buffer.byteLength - block.offset;
    const room = storage.shared === null ? roomOfSlice : storage.byteLength;
    if (byteLength <= room) {
      const memory = new Memory(block.memory.buffer, block.offset + byteLength);
      if (Object.is(list.element.load(memory, block.offset + length * stride, true), sentinel)) {
        list.#adopt(
          storage.shared ? storage : storageOf(slice, memory.slice(block.offset, byteLength)),
          length + 1,
          length,
        );
        return list;
      }
    }
    throw new RangeError(`The slice is not followed by the sentinel ${show(sentinel)}.`);
  }

  /** Takes over, on any thread and without a copy, a list that `toOwnedHandle` or `toOwnedSlice` gave up. */
  static fromOwnedHandle<L extends Layout>(element: L, handle: Handle, allocator: BlockAllocator): ArrayList<L> {
    const list = ArrayList.init(element, requireAllocator(allocator));
    const storage = ListStorage.inSlot(allocator, handle);
    const used = storage.usedBytes();
    if (used % list.element.size !== 0)
      throw invalidValueError(`${used} bytes are not whole elements of ${list.element.size}`);
    list.#adopt(storage, Math.floor(storage.byteLength / list.element.size), used / list.element.size);
    return list;
  }

  /** As `slice()`. */
  get items(): SliceOf<L> {
    return this.slice();
  }

  /** The elements and the spare room after them, in place. */
  allocatedSlice(): SliceOf<L> {
    return this.range(0, this.capacity);
  }

  /** Makes sure that `capacity` elements fit, with room to spare. */
  ensureTotalCapacity(capacity: number): void {
    this.extent.block.check();
    this.reserve(requireInteger('capacity', capacity));
  }

  /** Makes sure that `capacity` elements fit. If the list grows, that is its capacity exactly. */
  ensureTotalCapacityPrecise(capacity: number): void {
    if (requireInteger('capacity', capacity, 0, MAX_SIZE) > this.capacity) this.#reallocate(capacity, this.length);
  }

  /** Sets the length to the capacity. Added elements hold whatever bytes were there. */
  expandToCapacity(): void {
    this.resize(this.capacity);
  }

  /** Puts `item` at `index`, and moves the later elements up. O(n). */
  override insert(index: number, item: InputOf<L>): void {
    super.insert(requireInteger('index', index, 0, this.length), item);
  }

  /** As `insert`, without growing. */
  insertAssumeCapacity(index: number, item: InputOf<L>): void {
    this.assumeRoom(1);
    this.insert(index, item);
  }

  /** As `addManyAsSlice`, without growing. */
  addManyAsSliceAssumeCapacity(count: number): SliceOf<L> {
    this.assumeRoom(count);
    return this.addManyAsSlice(count);
  }

  /** As `addManyAsSliceAssumeCapacity`. */
  addManyAsArrayAssumeCapacity(count: number): SliceOf<L> {
    return this.addManyAsSliceAssumeCapacity(count);
  }

  /** As `appendSlice`, which takes any alignment. */
  appendUnalignedSlice(items: ItemsOf<L>): void {
    this.appendSlice(items);
  }

  /** As `appendSliceAssumeCapacity`, which takes any alignment. */
  appendUnalignedSliceAssumeCapacity(items: ItemsOf<L>): void {
    this.appendSliceAssumeCapacity(items);
  }

  /** Lowers the length, and keeps the memory. */
  shrinkRetainingCapacity(length: number): void {
    this.resize(requireInteger('length', length, 0, this.length));
  }

  /** Lowers the length and the capacity to `length`. If there is no smaller block to be had, it keeps this one. */
  shrinkAndFree(length: number): void {
    this.shrinkRetainingCapacity(length);
    if (length !== this.extent.limit) unlessOutOfMemory(() => this.#reallocate(length, length));
  }

  /** As `clear`. */
  clearRetainingCapacity(): void {
    this.clear();
  }

  /** Frees the memory and leaves an empty list. It is safe to repeat, and after a reset. */
  clearAndFree(): void {
    this.#storage.free();
    this.#giveUp();
  }

  /** As `clearAndFree`. */
  deinit(): void {
    this.clearAndFree();
  }

  [Symbol.dispose](): void {
    this.clearAndFree();
  }

  /** An independent copy, with the same allocator. */
  clone(): ArrayList<L>;
  clone(stray?: unknown): ArrayList<L> {
    if (typeof stray === 'object' && stray !== this.#allocator) {
      warnOnce("clone keeps the list's allocator, and ignores another. Use ArrayList.init and appendSlice.");
    }
    const list = new ArrayList<L>(this.element, this.#allocator);
    list.ensureTotalCapacityPrecise(this.capacity);
    list.appendSlice(this);
    return list;
  }

  /** Moves the elements, without a copy, to a new list with the same allocator. Empties this one. */
  moveToUnmanaged(): ArrayList<L> {
    const list = new ArrayList<L>(this.element, this.#allocator);
    this.extent.block.check();
    list.#storage = this.#storage;
    list.relocate(this.extent);
    this.#giveUp();
    return list;
  }

  /** Gives the elements to the caller without a copy, and empties this list. */
  toOwnedSlice(): OwnedSlice<L> {
    const slice = this.slice();
    this.#storage.setUsedBytes(this.length * this.element.size);
    const handle = this.#storage.shared?.handle ?? null;
    this.#giveUp();
    return Object.defineProperty(slice, 'handle', { value: handle }) as OwnedSlice<L>;
  }

  /** As `toOwnedSlice`, with `sentinel` in memory just after the slice. */
  toOwnedSliceSentinel(sentinel: InputOf<L>): OwnedSlice<L> {
    this.append(sentinel);
    this.discardLast();
    return this.toOwnedSlice();
  }

  /** Gives up a shared list as one handle, for `fromOwnedHandle` on any thread. Empties this list. */
  toOwnedHandle(): Handle {
    if (this.#allocator === undefined) throw new TypeError('A list on the heap has no handle. Give it an allocator.');
    if (this.#storage.shared === null) this.#reallocate(1, 0);
    return this.toOwnedSlice().handle as Handle;
  }

  /** @internal */
  protected maxLength(): number {
    return MAX_SIZE;
  }

  /** @internal Near the end of a budget, it settles for less room to spare. */
  protected grow(length: number): void {
    if (length > MAX_SIZE) throw overflowError(length, MAX_SIZE);
    const largest = Math.min(
      MAX_SIZE,
      Math.floor((this.#allocator?.maxItemSize ?? Number.MAX_VALUE) / this.element.size),
    );
    const generous = Math.min(largest, Math.max(2 * this.extent.limit, Math.floor(FIRST_BYTES / this.element.size)));
    if (generous <= length || !unlessOutOfMemory(() => this.#reallocate(generous, this.length))) {
      this.#reallocate(length, this.length);
    }
    this.extent.limit = Math.floor(this.#storage.byteLength / this.element.size) | 0;
  }

  #reallocate(capacity: number, length: number): void {
    const old = this.#storage;
    const byteLength = capacity * this.element.size;
    // A size class has room past an exact capacity.
    if (capacity > this.extent.limit && byteLength <= old.byteLength) {
      this.extent.limit = capacity | 0;
      return;
    }
    const storage = ListStorage.allocate(byteLength, this.#allocator);
    const kept = old.block.memory.slice(old.block.offset, length * this.element.size);
    copyBytes(storage.block.memory.bytes, storage.block.offset, kept);
    this.#adopt(storage, capacity, length);
    old.free();
  }

  #adopt(storage: ListStorage, capacity: number, length: number): void {
    this.#storage = storage;
    this.relocate(Extent.unshared(storage.block, this.element.size, capacity, length));
  }

  #giveUp(): void {
    this.#adopt(ListStorage.allocate(0, undefined), 0, 0);
  }

  #bytesOfSlice(slice: unknown): Uint8Array {
    if (this.element.isTypedArray(slice)) return bytesOf(slice);
    if (slice instanceof ArrayView && slice.element === this.element) return slice.extent.bytes();
    throw new TypeError(`slice must be a slice of ${show(this.element)}, but is ${show(slice)}.`);
  }
}

/** `bytes` start where `slice` does. A checked slice stays checked. */
function storageOf(slice: unknown, bytes: Uint8Array): ListStorage {
  if (slice instanceof ArrayView) return ListStorage.within(slice.extent.block, bytes.length);
  return ListStorage.onHeap(Memory.reaching(bytes), bytes.byteOffset, bytes.length);
}

/** Says whether `allocate` succeeded. */
function unlessOutOfMemory(allocate: () => void): boolean {
  try {
    allocate();
    return true;
  } catch (error) {
    if (error instanceof SlabError && error.code === 'SLAB_OUT_OF_MEMORY') return false;
    throw error;
  }
}
