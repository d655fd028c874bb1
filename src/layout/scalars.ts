import { integerError, requireInteger, show } from '../arguments.js';
import { SlabError } from '../errors.js';
import type { Block } from '../memory/block.js';
import { MAX_SIZE, type Memory, roundUp } from '../memory/memory.js';
import { Codec, clearLength, loadLength, type TypedArrayType } from './codec.js';
import { type NumberKind, numberKinds } from './numbers.js';
import { type Limits, previewText } from './preview.js';
import { StructCodec } from './struct.js';

/** A layout that is read as a primitive. A pointer to one is a struct with the single field `value`. */
export abstract class ScalarCodec extends Codec {
  /** Bytes without padding, as on the wire. A 24-bit integer has 3 there and, as in C and Zig, 4 in memory. */
  width: number = this.size;
  #cell: StructCodec | undefined;
  #packed: Codec | undefined;

  view(parent: Block, offset: number): unknown {
    return this.load(parent.memory, offset, true);
  }

  ref(parent: Block, offset: number, reuse?: unknown): unknown {
    return this.#cellCodec().view(parent, offset, reuse);
  }

  blockOf(ref: unknown): Block {
    return this.#cellCodec().blockOf(ref);
  }

  override packed(): Codec {
    this.#packed ??= super.packed() ?? new PackedScalarCodec(this);
    return this.#packed;
  }

  #cellCodec(): StructCodec {
    this.#cell ??= new StructCodec([['value', this]]);
    return this.#cell;
  }
}

/** It has no typed array, since that would need alignment. */
class PackedScalarCodec extends ScalarCodec {
  readonly #scalar: ScalarCodec;

  constructor(scalar: ScalarCodec) {
    super(scalar.description, scalar.width, 1, scalar.number);
    this.#scalar = scalar;
    this.initialize = scalar.initialize;
  }

  accept(value: unknown, name: string): unknown {
    return this.#scalar.accept(value, name);
  }

  store(memory: Memory, offset: number, accepted: unknown, little: boolean): void {
    this.#scalar.store(memory, offset, accepted, little);
  }

  load(memory: Memory, offset: number, little: boolean): unknown {
    return this.#scalar.load(memory, offset, little);
  }

  override preview(memory: Memory, offset: number, limits: Limits): unknown {
    return this.#scalar.preview(memory, offset, limits);
  }
}

abstract class NumberCodec extends ScalarCodec {
  declare readonly number: NumberKind;

  constructor(name: keyof typeof numberKinds, size: number, typedArray: TypedArrayType) {
    super([name], size, size, numberKinds[name]);
    this.typedArray = typedArray;
  }

  store(memory: Memory, offset: number, accepted: number, little: boolean): void {
    this.number.write(memory.data, offset, accepted, little);
  }

  load(memory: Memory, offset: number, little: boolean): number {
    return this.number.read(memory.data, offset, little);
  }
}

export class FloatCodec extends NumberCodec {
  accept(value: unknown, name: string): number {
    if (typeof value !== 'number') throw new TypeError(`${name} must be a number, but is ${show(value)}.`);
    if (!this.number.fits(value)) throw new RangeError(`${name} is ${value}, which is too large for an f32.`);
    return value;
  }
}

class HandleCodec extends NumberCodec {
  accept(value: unknown, name: string): number {
    if (typeof value === 'number' && this.number.fits(value)) return value;
    throw new TypeError(`${name} must be a handle, but is ${show(value)}.`);
  }
}

/** Up to 32 bits as a number, and 64 bits as a bigint. */
export class IntegerCodec extends ScalarCodec {
  readonly signed: boolean;

  constructor(name: `${'u' | 'i'}${8 | 16 | 24 | 32 | 64}`, typedArray: TypedArrayType | null) {
    const width = Number(name.slice(1)) >> 3;
    const size = width === 3 ? 4 : width;
    super([name], size, size, name === 'u64' || name === 'i64' ? null : numberKinds[name]);
    this.width = width;
    this.signed = name.startsWith('i');
    this.typedArray = typedArray;
  }

  accept(value: unknown, name: string): number | bigint {
    const bits = this.width * 8;
    if (this.number !== null) {
      if (typeof value === 'number' && this.number.fits(value)) return value;
      const min = this.signed ? -(2 ** (bits - 1)) : 0;
      throw integerError(name, value, min, min + 2 ** bits - 1);
    }
    if (typeof value !== 'bigint') throw new TypeError(`${name} must be a bigint, such as 7n, but is ${show(value)}.`);
    if (this.wrap(bits, value) === value) return value;
    throw new RangeError(`${name} is ${value}, which does not fit t.${this.description[0]}.`);
  }

  store(memory: Memory, offset: number, accepted: number | bigint, little: boolean): void {
    if (this.number === null) memory.data.setBigUint64(offset, accepted as bigint, little);
    else this.number.write(memory.data, offset, accepted as number, little);
  }

  load(memory: Memory, offset: number, little: boolean): number | bigint {
    return this.read(memory.data, offset, little);
  }

  read(data: DataView, at: number, little: boolean): number | bigint {
    if (this.number !== null) return this.number.read(data, at, little);
    return this.signed ? data.getBigInt64(at, little) : data.getBigUint64(at, little);
  }

  /** The low `bits` of `value`, with this layout's sign. */
  wrap(bits: number, value: bigint): bigint {
    return this.signed ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value);
  }
}

class BoolCodec extends ScalarCodec {
  constructor() {
    super(['bool'], 1, 1);
  }

  accept(value: unknown, name: string): boolean {
    if (typeof value === 'boolean') return value;
    throw new TypeError(`${name} must be true or false, but is ${show(value)}.`);
  }

  store(memory: Memory, offset: number, accepted: boolean): void {
    memory.data.setUint8(offset, accepted ? 1 : 0);
  }

  load(memory: Memory, offset: number): boolean {
    return memory.data.getUint8(offset) !== 0;
  }
}

/** `struct { uint32_t length; char utf8[maxBytes]; }` */
export class StringCodec extends ScalarCodec {
  readonly #maxBytes: number;

  constructor(maxBytes: number) {
    super(['string', maxBytes], roundUp(4 + requireInteger('maxBytes', maxBytes, 0, MAX_SIZE), 4), 4);
    this.#maxBytes = maxBytes;
    this.width = 4 + maxBytes;
    this.initialize = clearLength;
  }

  accept(value: unknown, name: string): string {
    if (typeof value !== 'string') throw new TypeError(`${name} must be a string, but is ${show(value)}.`);
    // No UTF-16 unit takes more than 3 bytes, so a short string needs no counting.
    if (value.length * 3 > this.#maxBytes && Buffer.byteLength(value) > this.#maxBytes) {
      throw new SlabError(
        'SLAB_OVERFLOW',
        `${name} takes ${Buffer.byteLength(value)} bytes of UTF-8, and its layout holds ${this.#maxBytes}. ` +
          'Shorten it, or raise maxBytes.',
      );
    }
    if (!value.isWellFormed()) throw new RangeError(`${name} has half a surrogate pair, which UTF-8 cannot hold.`);
    return value;
  }

  store(memory: Memory, offset: number, accepted: string, little: boolean): void {
    memory.data.setUint32(offset, memory.slice(offset + 4, this.#maxBytes).write(accepted), little);
  }

  load(memory: Memory, offset: number, little: boolean): string {
    return this.#utf8(memory, offset, little).toString();
  }

  override preview(memory: Memory, offset: number, limits: Limits): unknown {
    return previewText(this.#utf8(memory, offset, true), limits);
  }

  #utf8(memory: Memory, offset: number, little: boolean): Buffer {
    return memory.slice(offset + 4, loadLength(memory, offset, this.#maxBytes, little));
  }
}

export const integers = {
  u8: new IntegerCodec('u8', Uint8Array as TypedArrayType),
  i8: new IntegerCodec('i8', Int8Array as TypedArrayType),
  u16: new IntegerCodec('u16', Uint16Array as TypedArrayType),
  i16: new IntegerCodec('i16', Int16Array as TypedArrayType),
  u24: new IntegerCodec('u24', null),
  i24: new IntegerCodec('i24', null),
  u32: new IntegerCodec('u32', Uint32Array as TypedArrayType),
  i32: new IntegerCodec('i32', Int32Array as TypedArrayType),
  u64: new IntegerCodec('u64', BigUint64Array as TypedArrayType),
  i64: new IntegerCodec('i64', BigInt64Array as TypedArrayType),
};

export const scalars = {
  ...integers,
  f32: new FloatCodec('f32', 4, Float32Array as TypedArrayType),
  f64: new FloatCodec('f64', 8, Float64Array as TypedArrayType),
  bool: new BoolCodec(),
  handle: new HandleCodec('handle', 8, Float64Array as TypedArrayType),
};
