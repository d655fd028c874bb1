import { isUint8Array } from 'node:util/types';
import { requireInteger } from '../arguments.js';
import { SlabError } from '../errors.js';
import type { Codec } from '../layout/codec.js';
import type { InputOf, Layout, RefOf, ValueOf, ViewOf } from '../layout/layout.js';
import { scalars } from '../layout/scalars.js';
import { copyBytes, copyOut } from '../memory/copy.js';
import { mayOverlap } from '../memory/overlap.js';
import { refuseEncoding, refuseRange } from '../stray-arguments.js';
import { ArrayView, type ItemsOf, requireByteList, type SliceOf } from './array-view.js';
import { acceptItems, countElements, countItems, initializeElements, storeElements } from './elements.js';
import type { Extent } from './extent.js';
import { chooseMethod, numberAccessOf } from './number-access.js';
import { Writer } from './writer.js';

export function overflowError(needed: number, capacity: number): SlabError {
  return new SlabError(
    'SLAB_OVERFLOW',
    `${needed} elements do not fit in a capacity of ${capacity}. Add fewer, or make room for more.`,
  );
}

/**
 * The operations that `BoundedArray` and `ArrayList` share. One that throws has changed nothing.
 * A form that ends in `AssumeCapacity` never grows the list: it throws `SLAB_OVERFLOW`.
 * One thread at a time may change a list.
 */
export abstract class List<L extends Layout> extends ArrayView<L> {
  /** As `#get` in `ArrayView`. */
  readonly #append: unknown;
  static readonly #generalAppend = List.prototype.append;

  static {
    chooseMethod(List.prototype, 'append', function () {
      return this.#append;
    });
  }

  /** @internal */
  constructor(element: Codec, extent: Extent, madeBy?: Codec) {
    super(element, extent, madeBy);
    this.#append = numberAccessOf(element, extent.block)?.append ?? List.#generalAppend;
  }

  /** How many elements fit without growing. */
  get capacity(): number {
    this.extent.block.check();
    return this.extent.limit;
  }

  /** As `slice`. */
  constSlice(start?: number, end?: number): SliceOf<L> {
    return this.slice(start, end);
  }

  /** The room after the last element, in place. Write to it, then `resize`. */
  unusedCapacitySlice(): SliceOf<L> {
    const { length } = this;
    // A typed array is raw, so this is the last chance to see the change.
    if (this.element.typedArray !== null) this.extent.prepareChange(length, this.extent.limit);
    return this.range(length, this.extent.limit - length);
  }

  /** Makes sure that `count` more elements fit. */
  ensureUnusedCapacity(count: number): void {
    this.reserve(this.length + requireInteger('count', count));
  }

  /** Sets the length. Added elements are copies of `fill`, or with none hold whatever bytes were there. */
  resize(length: number, fill?: InputOf<L>): void {
    if (fill !== undefined && requireInteger('length', length) > this.length)
      this.appendNTimes(fill, length - this.length);
    this.extent.block.check();
    this.reserve(requireInteger('length', length));
    this.#setLength(length);
  }

  /** Sets the length to 0. */
  clear(): void {
    this.resize(0);
  }

  /** Adds `item` at the end. */
  append(item: InputOf<L>): void {
    this.insert(this.length, item);
  }

  /** As `append`, without growing. */
  appendAssumeCapacity(item: InputOf<L>): void {
    this.assumeRoom(1);
    this.append(item);
  }

  /** Adds `items` at the end. They may be a slice of this list. */
  appendSlice(items: ItemsOf<L>): void;
  appendSlice(items: ItemsOf<L>, stray?: unknown, end?: unknown): void {
    if (stray !== undefined) {
      refuseEncoding('appendSlice', items, stray);
      refuseRange('appendSlice', stray, end, countItems(this.element, items, 'items'));
    }
    const { length } = this;
    const { block } = this.extent;
    // Bytes that fit need none of the general case's work, which costs as much as copying 4 KiB.
    if (this.element === scalars.u8 && isUint8Array(items) && items.length <= this.extent.limit - length) {
      this.extent.prepareChange(length, length + items.length);
      copyBytes(block.memory.bytes, block.offset + length, items);
      this.extent.setLength(length + items.length);
    } else {
      this.replaceRange(length, 0, items);
    }
  }

  /** As `appendSlice`, without growing. */
  appendSliceAssumeCapacity(items: ItemsOf<L>): void {
    this.assumeRoom(countItems(this.element, items, 'items'));
    this.appendSlice(items);
  }

  /** Adds `count` copies of `item` at the end. */
  appendNTimes(item: InputOf<L>, count: number): void {
    const accepted = this.element.accept(item, 'item');
    const at = this.#openGap(this.length, 0, requireInteger('count', count));
    if (count === 0) return;
    const { memory } = this.extent.block;
    this.element.store(memory, at, accepted, true);
    memory.bytes.fill(memory.slice(at, this.extent.stride), at + this.extent.stride, at + count * this.extent.stride);
  }

  /** As `appendNTimes`, without growing. */
  appendNTimesAssumeCapacity(item: InputOf<L>, count: number): void {
    this.assumeRoom(count);
    this.appendNTimes(item, count);
  }

  /** Adds an element to be filled in place. Its strings and lists are empty, and its numbers unspecified. */
  addOne(): RefOf<L> {
    const at = this.#addElements(1);
    return this.element.ref(this.extent.block, at) as RefOf<L>;
  }

  /** As `addOne`, without growing. */
  addOneAssumeCapacity(): RefOf<L> {
    this.assumeRoom(1);
    return this.addOne();
  }

  /** Adds `count` elements as `addOne` does, and returns them in place. */
  addManyAsSlice(count: number): SliceOf<L> {
    const { length } = this;
    this.#addElements(requireInteger('count', count));
    return this.range(length, count);
  }

  /** As `addManyAsSlice`. */
  addManyAsArray(count: number): SliceOf<L> {
    return this.addManyAsSlice(count);
  }

  /** Puts `item` at `index`, and moves the later elements up. O(n). An index past the length is `SLAB_OVERFLOW`. */
  insert(index: number, item: InputOf<L>): void {
    const accepted = this.element.accept(item, 'item');
    if (requireInteger('index', index) > this.length) {
      throw new SlabError('SLAB_OVERFLOW', `Cannot insert at index ${index}: the length is ${this.length}.`);
    }
    const at = this.#openGap(index, 0, 1);
    this.element.store(this.extent.block.memory, at, accepted, true);
  }

  /** Puts `items` at `index`, and moves the later elements up. O(n). They may be a slice of this list. */
  insertSlice(index: number, items: ItemsOf<L>): void {
    this.replaceRange(requireInteger('index', index, 0, this.length), 0, items);
  }

  /** Replaces `count` elements from `start` with `items`, of any length. O(n). They may be a slice of this list. */
  replaceRange(start: number, count: number, items: ItemsOf<L>): void {
    const { element, length } = this;
    requireInteger('count', count, 0, length - requireInteger('start', start, 0, length));
    const offered = countItems(element, items, 'items');
    const needed = length - count + offered;
    if (needed > this.maxLength()) throw overflowError(needed, this.maxLength());
    let elements = acceptItems(element, items, offered, 'item');
    const moves = needed > this.extent.limit || (offered !== count && start + count < length);
    if (moves && !Array.isArray(elements) && this.#mayHold(elements)) elements = copyOut(elements);
    const at = this.#openGap(start, count, countElements(element, elements));
    storeElements(element, this.extent.block.memory, at, elements, true);
  }

  /** The last element, as `get` gives it. Throws a `RangeError` on an empty list. */
  getLast(): ViewOf<L> {
    return this.get(this.#lastIndex());
  }

  /** As `getLast`, or `null` on an empty list. */
  getLastOrNull(): ViewOf<L> | null {
    return this.length === 0 ? null : this.getLast();
  }

  /** Removes the last element and returns a plain copy. Throws a `RangeError` on an empty list. */
  pop(): ValueOf<L> {
    const item = this.#copyOf(this.#lastIndex());
    this.discardLast();
    return item;
  }

  /** As `pop`, or `null` on an empty list. */
  popOrNull(): ValueOf<L> | null {
    return this.length === 0 ? null : this.pop();
  }

  /** Removes the element at `index`, moves the later ones down, and returns a plain copy. O(n). */
  orderedRemove(index: number): ValueOf<L> {
    const item = this.#copyOf(index);
    this.orderedDiscard(index);
    return item;
  }

  /** Removes the element at `index`, moves the last one into its place, and returns a plain copy. O(1). */
  swapRemove(index: number): ValueOf<L> {
    const item = this.#copyOf(index);
    this.swapDiscard(index);
    return item;
  }

  /** As `pop`, without copying the element out. */
  discardLast(): void {
    this.#setLength(this.#lastIndex());
  }

  /** As `orderedRemove`, without copying the element out. */
  orderedDiscard(index: number): void {
    this.extent.offsetOf(index);
    this.#openGap(index, 1, 0);
  }

  /** As `swapRemove`, without copying the element out. */
  swapDiscard(index: number): void {
    const at = this.extent.offsetOf(index);
    const last = this.extent.offsetOf(this.#lastIndex());
    const { bytes } = this.extent.block.memory;
    if (at !== last) {
      this.extent.prepareChange(index, index + 1);
      copyBytes(bytes, at, bytes, last, last + this.extent.stride);
    }
    this.discardLast();
  }

  /** A `Writer` that appends to this list of bytes. A write that does not fit writes nothing. */
  writer(): Writer {
    return Writer.onList(requireByteList(this, "A writer's list"));
  }

  /** @internal The length that no growth can pass. */
  protected abstract maxLength(): number;

  /** @internal Raises `limit` to at least `length`, which is above it. Past `maxLength` it throws. */
  protected abstract grow(length: number): void;

  /** @internal */
  protected reserve(length: number): void {
    if (length > this.extent.limit) this.grow(length);
  }

  /** @internal */
  protected assumeRoom(count: number): void {
    const needed = this.length + requireInteger('count', count);
    if (needed > this.extent.limit) throw overflowError(needed, this.extent.limit);
  }

  /** Turns `removed` elements from `start` into a gap of `added`, and returns its offset. It throws before any change. */
  #openGap(start: number, removed: number, added: number): number {
    const { length } = this;
    const { stride } = this.extent;
    const tail = length - requireInteger('start', start + removed, 0, length);
    this.reserve(length - removed + added);
    this.extent.prepareChange(start, start + added + (added === removed ? 0 : tail));
    const { memory, offset } = this.extent.block;
    const from = offset + (start + removed) * stride;
    if (tail > 0 && added !== removed) {
      copyBytes(memory.bytes, offset + (start + added) * stride, memory.bytes, from, from + tail * stride);
    }
    this.extent.setLength(length - removed + added);
    return offset + start * stride;
  }

  #setLength(length: number): void {
    this.extent.prepareChange(0, 0);
    this.extent.setLength(length);
  }

  #addElements(count: number): number {
    const at = this.#openGap(this.length, 0, count);
    initializeElements(this.element, this.extent.block.memory, at, count);
    return at;
  }

  #mayHold(bytes: Uint8Array): boolean {
    return mayOverlap(
      this.extent.block.memory.bytes,
      this.extent.block.offset,
      this.extent.limit * this.extent.stride,
      bytes,
      0,
      bytes.length,
    );
  }

  #copyOf(index: number): ValueOf<L> {
    return this.element.load(this.extent.block.memory, this.extent.offsetOf(index), true);
  }

  #lastIndex(): number {
    const { length } = this;
    if (length === 0) throw new RangeError('The list is empty, so it has no last element.');
    return length - 1;
  }
}
