import { type InspectOptions, inspect } from 'node:util';
import { requireInteger, show } from '../arguments.js';
import { type Codec, codecOf, inspectView, plainCopy, viewBlock } from '../layout/codec.js';
import type { InputOf, Layout, TypedArrayOf, ValueOf, ViewOf } from '../layout/layout.js';
import { scalars } from '../layout/scalars.js';
import type { Block } from '../memory/block.js';
import { copyOut } from '../memory/copy.js';
import { bytesOf } from '../memory/memory.js';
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
  #extent: Extent;
  readonly #madeBy: Codec | undefined;
  readonly #get: unknown;
  readonly #set: unknown;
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
    this.#extent = extent;
    this.#madeBy = madeBy;
    const { get, set } = numberAccessOf(element) ?? ArrayView.#general;
    this.#get = get;
    this.#set = set;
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
    this.element.write(this.extent.block, this.extent.offsetOf(index), item, 'item');
  }

  /** The elements from `start` to `end`, in place. A typed array is raw memory: nothing checks it afterwards. */
  slice(start = 0, end?: number): SliceOf<L> {
    const { length } = this;
    const stop = end === undefined ? length : requireInteger('end', end, 0, length);
    return this.range(start, stop - requireInteger('start', start, 0, stop));
  }

  /** A plain copy of every element. */
  toArray(): ValueOf<L>[] {
    return this.#copies(this.length);
  }

  /** As `toArray`. */
  toJSON(): ValueOf<L>[] {
    return this.toArray();
  }

  /** Bytes as text, UTF-8 by default. Other elements as an array joins them. */
  toString(encoding?: BufferEncoding): string {
    return this.element === scalars.u8 ? this.extent.bytes().toString(encoding) : this.toArray().join();
  }

  *[Symbol.iterator](): IterableIterator<ViewOf<L>> {
    for (let index = 0; index < this.length; index++) yield this.get(index);
  }

  /** @internal */
  [inspect.custom](depth: number, options: InspectOptions): string {
    const contents = inspectView(() => {
      const items = this.#copies(Math.min(this.length, options.maxArrayLength ?? this.length));
      items.length = this.length;
      const room = 'capacity' in this ? `/${this.extent.limit}` : '';
      return `(${this.length}${room}) ${inspect(items, { ...options, depth })}`;
    });
    return `${this.constructor.name}<${this.element.description[0]}>${contents}`;
  }

  /** @internal */
  [plainCopy](): unknown {
    return this.element === scalars.u8 ? copyOut(this.extent.bytes()) : this.toArray();
  }

  /** @internal */
  [viewBlock](): Block {
    return this.extent.block;
  }

  /** @internal */
  protected relocate(extent: Extent): void {
    this.#extent = extent;
  }

  /** @internal */
  protected range(start: number, count: number): SliceOf<L> {
    const { element } = this;
    const { block, stride } = this.extent;
    const at = block.offset + start * stride;
    if (element === scalars.u8) return block.memory.slice(at, count) as SliceOf<L>;
    if (element.typedArray !== null) return new element.typedArray(block.memory.buffer, at, count) as SliceOf<L>;
    return new ArrayView(element, Extent.unshared(block.part(at), stride, count, count)) as SliceOf<L>;
  }

  #copies(count: number): ValueOf<L>[] {
    const { memory, offset } = this.extent.block;
    return Array.from({ length: count }, (_, index) =>
      this.element.load(memory, offset + index * this.extent.stride, true),
    );
  }
}

// Code that takes a list for a typed array starts at index 0, and would otherwise read nothing and write nowhere.
Object.defineProperty(ArrayView.prototype, 0, { get: refuseBrackets, set: refuseBrackets });

function refuseBrackets(): never {
  throw new TypeError('A list has no [index]. Use get and set, or slice() for a Buffer or a typed array.');
}

/** `list`, if it is a list of bytes. */
export function requireByteList<T>(list: T, name: string): T {
  if (list instanceof ArrayView && list.element === scalars.u8) return list;
  throw new TypeError(`${name} must be a list of t.u8, but is ${show(list)}.`);
}

/** The bytes of a view, of a list of bytes or of a string, in place where they can be. */
export function requireBytes(value: unknown, name: string): Buffer {
  if (ArrayBuffer.isView(value)) return bytesOf(value);
  if (typeof value === 'string') return Buffer.from(value);
  if (value instanceof ArrayView) return requireByteList(value, name).extent.bytes();
  throw new TypeError(`${name} must be a Uint8Array, a list of t.u8 or a string, but is ${show(value)}.`);
}
