import { type InspectOptions, inspect } from 'node:util';
import { requireInteger, show } from '../arguments.js';
import { type Codec, codecOf, plainCopy, viewBlock } from '../layout/codec.js';
import type { InputOf, Layout, TypedArrayOf, ValueOf, ViewOf } from '../layout/layout.js';
import { inspectView, type Limits, previewArray } from '../layout/preview.js';
import { scalars } from '../layout/scalars.js';
import type { Block } from '../memory/block.js';
import { copyAlone } from '../memory/copy.js';
import { bytesOf, type Memory } from '../memory/memory.js';
import { warnOnce } from '../stray-arguments.js';
import { Extent } from './extent.js';
import { chooseMethod, numberAccessOf } from './number-access.js';

/** A run of elements in place: a raw typed array for plain numbers (a `Buffer` for bytes), or else an `ArrayView`. */
export type SliceOf<L extends Layout> = TypedArrayOf<L, ArrayView<L>>;

/** What a list can copy elements from. A list of bytes also takes a string, as UTF-8. */
export type ItemsOf<L extends Layout> =
  ArrayLike<InputOf<L>> | ArrayView<L> | (SliceOf<L> extends Buffer ? string : never);

export function elementCodecOf(element: unknown): Codec {
  const codec = codecOf(element, 'element');
  if (codec.size === 0) throw new RangeError('An element must take at least one byte.');
  return codec;
}

/** Elements in place, with every access checked. It is the view of `t.array`, and the base of both lists. */
export class ArrayView<L extends Layout> implements Iterable<ViewOf<L>> {
  readonly #element: Codec;
  #extent!: Extent;
  readonly #madeBy: Codec | undefined;
  /** The methods for this list's kind of number, or else the general ones below. */
  #get: unknown;
  #set: unknown;
  static readonly #general = { get: ArrayView.prototype.get, set: ArrayView.prototype.set };

  static {
    chooseMethod(ArrayView.prototype, 'get', function () {
      return this.#get;
    });
    chooseMethod(ArrayView.prototype, 'set', function () {
      return this.#set;
    });
  }

  /** @internal */
  constructor(element: Codec, extent: Extent, madeBy?: Codec) {
    if (!(extent instanceof Extent)) throw new TypeError('Make a list with BoundedArray.init or ArrayList.init.');
    this.#element = element;
    this.#madeBy = madeBy;
    this.relocate(extent);
  }

  /** @internal */
  get element(): Codec {
    return this.#element;
  }

  /** @internal */
  get extent(): Extent {
    return this.#extent;
  }

  /** @internal The layout that this is a view of, if it is a field or an item. Only such a view can be moved. */
  get madeBy(): Codec | undefined {
    return this.#madeBy;
  }

  /** How many elements there are. */
  get length(): number {
    return this.#extent.length();
  }

  /** The element at `index`: a primitive, or a view that copies nothing. Pass an earlier `view` to move it here. */
  get(index: number, view?: ViewOf<L>): ViewOf<L> {
    return this.element.view(this.extent.block, this.extent.offsetOf(index), view);
  }

  /** Replaces the element at `index`. */
  set(index: number, item: InputOf<L>): void {
    const { extent } = this;
    this.element.write(extent.block, extent.offsetOf(index) - extent.block.offset, item, 'item');
  }

  /** The elements from `start` to `end`, in place. A typed array is raw memory: nothing checks it afterwards. */
  slice(start = 0, end?: number): SliceOf<L> {
    const { length } = this;
    const stop = end === undefined ? length : requireInteger('end', end, 0, length);
    return this.range(start, stop - requireInteger('start', start, 0, stop));
  }

  /** A plain copy of every element. */
  toArray(): ValueOf<L>[] {
    const { block } = this.extent;
    return loadElements(this.element, block.memory, block.offset, this.length, true);
  }

  /** As `toArray`. */
  toJSON(): ValueOf<L>[] {
    return this.toArray();
  }

  /** Bytes as text, UTF-8 by default, as a `Buffer` gives it. Other elements as an array joins them. */
  toString(encoding?: BufferEncoding, start?: number, end?: number): string {
    if (this.element === scalars.u8) return this.extent.bytes().toString(encoding, start, end);
    if (encoding !== undefined) warnOnce('Only a list of t.u8 is text, so toString of another ignores the encoding.');
    return this.toArray().slice(start, end).join();
  }

  [Symbol.iterator](): IterableIterator<ViewOf<L>> {
    return elementsOf(this.pinned());
  }

  /** @internal For whatever keeps a list: the same one, as a view that stays on this item when this view is moved. */
  pinned(): this {
    if (this.#madeBy === undefined) return this;
    const block = this.#madeBy.blockOf(this);
    return this.#madeBy.view(block, block.offset) as this;
  }

  /** @internal */
  [inspect.custom](depth: number | null, options: InspectOptions): string {
    const { element } = this;
    const { block, limit } = this.extent;
    const contents = inspectView(
      block,
      depth,
      options,
      (limits) => previewElements(element, block.memory, block.offset, this.length, limits),
      () => `(${this.length}${'capacity' in this ? `/${limit}` : ''}) `,
    );
    return `${this.constructor.name}<${element.description[0]}>${contents}`;
  }

  /** @internal */
  [plainCopy](): unknown {
    return this.element === scalars.u8 ? copyAlone(this.extent.bytes()) : this.toArray();
  }

  /** @internal */
  [viewBlock](): Block {
    return this.extent.block;
  }

  /** @internal */
  protected relocate(extent: Extent): void {
    const { get, set } = numberAccessOf(this.#element, extent.block) ?? ArrayView.#general;
    this.#extent = extent;
    this.#get = get;
    this.#set = set;
  }

  /** @internal */
  protected range(start: number, count: number): SliceOf<L> {
    const { element } = this;
    const { block, stride, limit } = this.extent;
    const at = block.offset + start * stride;
    if (element === scalars.u8) return block.memory.slice(at, count) as SliceOf<L>;
    if (element.typedArray !== null) return new element.typedArray(block.memory.buffer, at, count) as SliceOf<L>;
    return new ArrayView(element, Extent.unshared(block.part(at), stride, limit - start, count)) as SliceOf<L>;
  }
}

// Code that takes a list for a typed array starts at index 0, and would otherwise read nothing and write nowhere.
Object.defineProperty(ArrayView.prototype, 0, { get: refuseBrackets, set: refuseBrackets });

function refuseBrackets(): never {
  throw new TypeError('A list has no [index]. Use get and set, or slice() for a Buffer or a typed array.');
}

function* elementsOf<L extends Layout>(list: ArrayView<L>): IterableIterator<ViewOf<L>> {
  for (let index = 0; index < list.length; index++) yield list.get(index);
}

export function loadElements(element: Codec, memory: Memory, at: number, length: number, little: boolean): unknown[] {
  return Array.from({ length }, (_, index) => element.load(memory, at + index * element.size, little));
}

export function previewElements(element: Codec, memory: Memory, at: number, length: number, limits: Limits): unknown[] {
  return previewArray(length, limits, (index, inner) => element.preview(memory, at + index * element.size, inner));
}

/** `list`, pinned, if it is a list of bytes. */
export function requireByteList<T>(list: T, name: string): T {
  if (list instanceof ArrayView && list.element === scalars.u8) return list.pinned();
  throw new TypeError(`${name} must be a list of t.u8, but is ${show(list)}.`);
}

/** The bytes of a view, of a list of bytes or of a string, in place where they can be. */
export function requireBytes(value: unknown, name: string): Buffer {
  if (ArrayBuffer.isView(value)) return bytesOf(value);
  if (typeof value === 'string') return Buffer.from(value);
  if (value instanceof ArrayView && value.element === scalars.u8) return value.extent.bytes();
  throw new TypeError(`${name} must be a Uint8Array, a list of t.u8 or a string, but is ${show(value)}.`);
}
