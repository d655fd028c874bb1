import { requireInteger } from '../arguments.js';
import { Codec, clearLength, foreignViewError, loadLength } from '../layout/codec.js';
import type { Limits } from '../layout/preview.js';
import type { Block } from '../memory/block.js';
import { copyOut } from '../memory/copy.js';
import { MAX_SIZE, Memory, roundUp } from '../memory/memory.js';
import { ArrayView, loadElements, previewElements } from './array-view.js';
import { BoundedArray } from './bounded-array.js';
import {
  acceptItems,
  countElements,
  countItems,
  type Elements,
  initializeElements,
  storeElements,
} from './elements.js';
import { Extent } from './extent.js';
import { overflowError } from './list.js';

/** What `t.array` and `t.bounded` share: `count` elements after a header. */
abstract class ElementsCodec extends Codec {
  protected readonly element: Codec;
  protected readonly count: number;
  readonly #headerSize: number;

  constructor(name: string, element: Codec, count: number, lengthSize: number) {
    const alignment = Math.max(element.alignment, lengthSize);
    const headerSize = roundUp(lengthSize, element.alignment);
    const size = headerSize + requireInteger('n', count, 0, MAX_SIZE) * element.size;
    super([name, element.description, count], roundUp(size, alignment), alignment);
    this.element = element;
    this.count = count;
    this.#headerSize = headerSize;
  }

  accept(value: unknown, name: string): Elements {
    const count = countItems(this.element, value, name);
    this.requireCount(count, name);
    const elements = acceptItems(this.element, value, count, name);
    return Array.isArray(elements) ? elements : copyOut(elements);
  }

  store(memory: Memory, offset: number, accepted: Elements, little: boolean, valuesOnly?: boolean): void {
    const { element } = this;
    // Raw bytes are little-endian, and unless they are plain numbers they have gaps.
    const isReady =
      Array.isArray(accepted) || (element.typedArray === null ? little && !valuesOnly : little || element.size === 1);
    const elements = isReady ? accepted : this.#acceptOneByOne(accepted);
    storeElements(element, memory, offset + this.#headerSize, elements, little, valuesOnly);
  }

  load(memory: Memory, offset: number, little: boolean): unknown[] {
    return loadElements(this.element, memory, offset + this.#headerSize, this.lengthAt(memory, offset, little), little);
  }

  override preview(memory: Memory, offset: number, limits: Limits): unknown[] {
    return previewElements(
      this.element,
      memory,
      offset + this.#headerSize,
      this.lengthAt(memory, offset, true),
      limits,
    );
  }

  view(parent: Block, offset: number, reuse?: unknown): unknown {
    const at = offset + this.#headerSize;
    const view = reuse === undefined ? this.makeView(parent.part(at)) : this.#requireView(reuse);
    view.extent.block.moveInto(parent, at);
    this.bindLength(view.extent, offset);
    return view;
  }

  ref(parent: Block, offset: number, reuse?: unknown): unknown {
    return this.view(parent, offset, reuse);
  }

  blockOf(ref: unknown): Block {
    const { block } = this.#requireView(ref).extent;
    return block.part(block.offset - this.#headerSize);
  }

  protected abstract requireCount(count: number, name: string): void;

  protected abstract lengthAt(memory: Memory, offset: number, little: boolean): number;

  protected abstract makeView(block: Block): ArrayView<never>;

  protected bindLength(_extent: Extent, _offset: number): void {}

  #requireView(view: unknown): ArrayView<never> {
    if (view instanceof ArrayView && view.madeBy === this) return view as ArrayView<never>;
    throw foreignViewError(view);
  }

  #acceptOneByOne(bytes: Uint8Array): Elements {
    const memory = Memory.reaching(bytes);
    const values = loadElements(this.element, memory, bytes.byteOffset, countElements(this.element, bytes), true);
    return acceptItems(this.element, values, values.length, 'item');
  }
}

/** `element[count]` */
export class ArrayCodec extends ElementsCodec {
  readonly #lengths: Int32Array;

  constructor(element: Codec, count: number) {
    super('array', element, count, 0);
    this.#lengths = Int32Array.of(count);
    if (element.initialize !== null) this.initialize = (memory, at) => initializeElements(element, memory, at, count);
  }

  override packed(): Codec | null {
    const element = this.element.packed();
    return super.packed() ?? (element && new ArrayCodec(element, this.count));
  }

  protected requireCount(count: number, name: string): void {
    if (count !== this.count) throw new RangeError(`${name} must have ${this.count} elements, but has ${count}.`);
  }

  protected lengthAt(): number {
    return this.count;
  }

  protected makeView(block: Block): ArrayView<never> {
    return new ArrayView(this.element, new Extent(block, this.element.size, this.count, this.#lengths, 0), this);
  }
}

/** `struct { uint32_t length; element items[count]; }` */
export class BoundedCodec extends ElementsCodec {
  constructor(element: Codec, count: number) {
    super('bounded', element, count, 4);
    this.initialize = clearLength;
  }

  override store(memory: Memory, offset: number, accepted: Elements, little: boolean, valuesOnly?: boolean): void {
    super.store(memory, offset, accepted, little, valuesOnly);
    memory.data.setUint32(offset, countElements(this.element, accepted), little);
  }

  protected requireCount(count: number): void {
    if (count > this.count) throw overflowError(count, this.count);
  }

  protected lengthAt(memory: Memory, offset: number, little: boolean): number {
    return loadLength(memory, offset, this.count, little);
  }

  protected makeView(block: Block): ArrayView<never> {
    return new BoundedArray<never>(
      this.element,
      new Extent(block, this.element.size, this.count, block.memory.words, 0),
      this,
    );
  }

  protected override bindLength(extent: Extent, offset: number): void {
    extent.lengths = extent.block.memory.words;
    extent.lengthAt = Math.floor(offset / 4);
  }
}
