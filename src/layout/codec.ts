import { inspect } from 'node:util';
import { isTypedArray } from 'node:util/types';
import { show } from '../arguments.js';
import { SlabError } from '../errors.js';
import { Block } from '../memory/block.js';
import { type Initializer, MAX_SIZE, type Memory } from '../memory/memory.js';
import { mayBeOutgoing, prepareStore } from '../memory/outgoing.js';
import type { NumberKind } from './numbers.js';
import type { Limits } from './preview.js';

/** A layout as data: the name of its function in `t`, then its arguments. It survives structured cloning. */
export type Description = readonly [name: string, ...parameters: unknown[]];

export type TypedArrayType = new (buffer: ArrayBufferLike, offset: number, length: number) => ArrayBufferView;

/**
 * What stands behind every `Layout`. Memory is little-endian; `little` is false only for data on the wire.
 *
 * A write has two steps, so that a failed one changes nothing: `accept` may throw but touches no memory,
 * and `store` cannot fail.
 */
export abstract class Codec {
  readonly size: number;
  readonly alignment: number;
  readonly description: Description;
  /** Null unless the values are JavaScript numbers. */
  readonly number: NumberKind | null;
  /** What a slice of these is, if a typed array can be. */
  typedArray: TypedArrayType | null = null;
  /** Null where any leftover bytes are a valid value. */
  initialize: Initializer | null = null;

  constructor(description: Description, size: number, alignment: number, number: NumberKind | null = null) {
    if (size > MAX_SIZE) throw new RangeError(`This layout takes ${size} bytes, and the limit is ${MAX_SIZE}.`);
    this.description = description;
    this.size = size | 0;
    this.alignment = alignment;
    this.number = number;
  }

  /** Checks `value`, and returns it in a form that shares no memory with any view. `name` is for the error. */
  abstract accept(value: unknown, name: string): unknown;

  /** With `valuesOnly`, padding and spare room are not copied from a view: they hold an earlier holder's bytes. */
  abstract store(memory: Memory, offset: number, accepted: unknown, little: boolean, valuesOnly?: boolean): void;

  /** A plain copy. */
  abstract load(memory: Memory, offset: number, little: boolean): unknown;

  /** A primitive, or a view that goes stale with `parent`. `reuse` is a view of this layout to move, not make. */
  abstract view(parent: Block, offset: number, reuse?: unknown): unknown;

  /** As `view`, but an object for a scalar too. */
  abstract ref(parent: Block, offset: number, reuse?: unknown): unknown;

  /** Where a result of `ref` is. Throws for any other value. */
  abstract blockOf(ref: unknown): Block;

  /** The same values with no padding, at any offset. Null if there is no such form. */
  packed(): Codec | null {
    return this.alignment === 1 ? this : null;
  }

  /** As much of a plain copy as will be printed. */
  preview(memory: Memory, offset: number, _limits: Limits): unknown {
    return this.load(memory, offset, true);
  }

  /** Whether `value` is the kind of typed array that a slice of these is, from any realm. */
  isTypedArray(value: unknown): value is ArrayBufferView {
    return this.typedArray !== null && isTypedArray(value) && value[Symbol.toStringTag] === this.typedArray.name;
  }

  toObject(ref: unknown): unknown {
    const block = this.blockOf(ref);
    block.check();
    return this.load(block.memory, block.offset, true);
  }

  assign(ref: unknown, value: unknown): void {
    this.write(this.blockOf(ref), 0, value, 'value');
  }

  /** `offset` is within `block`, which a getter in `value` may move. */
  write(block: Block, offset: number, value: unknown, name: string): void {
    const accepted = this.accept(value, name);
    block.check();
    if (mayBeOutgoing(block)) this.#prepareStore(block, offset, accepted);
    this.store(block.memory, block.offset + offset, accepted, true);
  }

  /** Apart from `write`, where the closure would cost every call an allocation. */
  #prepareStore(block: Block, offset: number, accepted: unknown): void {
    prepareStore(block, block.offset + offset, this.size, (copy) => this.store(copy, 0, accepted, true));
  }

  [inspect.custom](): string {
    return `t.${this.description[0]} { size: ${this.size}, alignment: ${this.alignment} }`;
  }
}

/** The key of the method by which every checked view copies itself out. A symbol, so that no field can hide it. */
export const plainCopy: unique symbol = Symbol('slabpool.plainCopy');

/** A checked view cannot be cloned to another thread, so this gives what it shows. Other values pass unchanged. */
export function plainIfView(value: unknown): unknown {
  return (value as { [plainCopy]?: () => unknown } | null | undefined)?.[plainCopy]?.() ?? value;
}

/** The key of the method by which every checked view gives its block. */
export const viewBlock: unique symbol = Symbol('slabpool.viewBlock');

/** The block behind a checked view of any kind, or undefined for any other value. It may be stale. */
export function blockOfView(value: unknown): Block | undefined {
  const block = (value as { [viewBlock]?: () => unknown } | null | undefined)?.[viewBlock]?.();
  return block instanceof Block ? block : undefined;
}

export function codecOf(layout: unknown, name: string): Codec {
  if (layout instanceof Codec) return layout;
  throw new TypeError(`${name} must be a layout, such as t.u8 or t.struct({ ... }), but is ${show(layout)}.`);
}

export function foreignViewError(value: unknown): TypeError {
  return new TypeError(`Expected a view of this same layout, but got ${show(value)}.`);
}

export function invalidValueError(what: string): SlabError {
  return new SlabError('SLAB_INVALID_VALUE', `${what}. The bytes were not written as this layout.`);
}

/** The count before the contents of a string or a bounded list. */
export function loadLength(memory: Memory, offset: number, capacity: number, little: boolean): number {
  const length = memory.data.getUint32(offset, little);
  if (length > capacity) throw impossibleLengthError(length, capacity);
  return length;
}

export function impossibleLengthError(length: number, capacity: number): SlabError {
  return invalidValueError(`The stored length ${length} is beyond the capacity ${capacity}`);
}

export function clearLength(memory: Memory, offset: number): void {
  memory.data.setUint32(offset, 0);
}
