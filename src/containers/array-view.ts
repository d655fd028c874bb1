import { type InspectOptions, inspect } from 'node:util';
import { requireInteger, show } from '../arguments.js';
import { type Codec, codecOf, impossibleLengthError, inspectView, plainCopy, viewBlock } from '../layout/codec.js';
import type { InputOf, Layout, TypedArrayOf, ValueOf, ViewOf } from '../layout/layout.js';
import { scalars } from '../layout/scalars.js';
import { Block } from '../memory/block.js';
import { copyOut } from '../memory/copy.js';
import type { Home } from '../memory/home.js';
import { bytesOf } from '../memory/memory.js';
import { numberAccessOf } from './number-access.js';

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
  /** @internal */
  readonly element: Codec;
  /** @internal Its offset is that of the first element. */
  block: Block;
  /** @internal The length is `lengths[lengthAt]`. It may be shared, so it is never trusted. */
  lengths: Int32Array;
  /** @internal */
  lengthAt: number;
  /** @internal How many elements the block has room for. */
  limit: number;
  /** @internal The layout that this is a view of, if it is a field or an item. */
  readonly madeBy: Codec | undefined;
  /** @internal Shared by all lists of this kind of number. Tell it of each move. */
  readonly home: Home | undefined;
  /** @internal */
  protected readonly stride: number;

  /** @internal */
  constructor(element: Codec, block: Block, limit: number, lengths: Int32Array, lengthAt: number, madeBy?: Codec) {
    if (!(block instanceof Block)) throw new TypeError('Make a list with BoundedArray.init or ArrayList.init.');
    this.madeBy = madeBy;
    this.element = element;
    this.block = block;
    this.lengths = lengths;
    this.lengthAt = lengthAt;
    this.limit = limit | 0;
    this.stride = element.size;
    const access = numberAccessOf(element);
    this.home = access?.home;
    this.home?.admit(block, lengths);
    this.get = (access ?? this).get;
    this.set = (access ?? this).set;
  }

  /** How many elements there are. */
  get length(): number {
    this.block.check();
    const length = this.lengths[this.lengthAt];
    if (length >>> 0 > this.limit) throw impossibleLengthError(length, this.limit);
    return length;
  }

  /** The element at `index`: a primitive, or a view that copies nothing. Pass an earlier `view` to move it here. */
  get(index: number, view?: ViewOf<L>): ViewOf<L> {
    return this.element.view(this.block, this.offsetOf(index), view);
  }

  /** Replaces the element at `index`. */
  set(index: number, item: InputOf<L>): void {
    this.element.write(this.block, this.offsetOf(index), item, 'item');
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
    return this.element === scalars.u8 ? this.rawBytes().toString(encoding) : this.toArray().join();
  }

  *[Symbol.iterator](): IterableIterator<ViewOf<L>> {
    for (let index = 0; index < this.length; index++) yield this.get(index);
  }

  /** @internal */
  [inspect.custom](depth: number, options: InspectOptions): string {
    const contents = inspectView(() => {
      const items = this.#copies(Math.min(this.length, options.maxArrayLength ?? this.length));
      items.length = this.length;
      const room = 'capacity' in this ? `/${this.limit}` : '';
      return `(${this.length}${room}) ${inspect(items, { ...options, depth })}`;
    });
    return `${this.constructor.name}<${this.element.description[0]}>${contents}`;
  }

  /** @internal */
  [plainCopy](): unknown {
    return this.element === scalars.u8 ? copyOut(this.rawBytes()) : this.toArray();
  }

  /** @internal */
  [viewBlock](): Block {
    return this.block;
  }

  /** @internal The bytes of the elements in use. */
  rawBytes(): Buffer {
    return this.block.memory.slice(this.block.offset, this.length * this.stride);
  }

  /** @internal */
  protected offsetOf(index: number): number {
    const { length } = this;
    if (typeof index !== 'number' || index >>> 0 !== index || index >= length) throw indexError(index, length);
    return this.block.offset + index * this.stride;
  }

  /** @internal */
  protected range(start: number, count: number): SliceOf<L> {
    const { block, element } = this;
    const at = block.offset + start * this.stride;
    if (this.element === scalars.u8) return block.memory.slice(at, count) as SliceOf<L>;
    if (element.typedArray !== null) return new element.typedArray(block.memory.buffer, at, count) as SliceOf<L>;
    return new ArrayView(element, block.part(at), count, Int32Array.of(count), 0) as SliceOf<L>;
  }

  #copies(count: number): ValueOf<L>[] {
    const { memory, offset } = this.block;
    return Array.from({ length: count }, (_, index) => this.element.load(memory, offset + index * this.stride, true));
  }
}

// Code that takes a list for a typed array starts at index 0, and would otherwise read nothing and write nowhere.
Object.defineProperty(ArrayView.prototype, 0, { get: refuseBrackets, set: refuseBrackets });

function refuseBrackets(): never {
  throw new TypeError('A list has no [index]. Use get and set, or slice() for a Buffer or a typed array.');
}

function indexError(index: unknown, length: number): Error {
  const message = `There is no element at index ${show(index)}: the length is ${length}.`;
  return typeof index === 'number' ? new RangeError(message) : new TypeError(message);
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
  if (value instanceof ArrayView) return requireByteList(value, name).rawBytes();
  throw new TypeError(`${name} must be a Uint8Array, a list of t.u8 or a string, but is ${show(value)}.`);
}
