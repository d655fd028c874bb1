import { isUint8Array } from 'node:util/types';
import { requireInteger, show } from '../arguments.js';
import { ArrayView, requireByteList } from '../containers/array-view.js';
import { BoundedArray } from '../containers/bounded-array.js';
import { SlabError } from '../errors.js';
import { EnumCodec } from '../layout/enum.js';
import type { ByteLayout, ScalarLayout } from '../layout/layout.js';
import { integerCodecOf } from '../layout/wire.js';
import { Block } from '../memory/block.js';
import { bytesOf, NO_MEMORY } from '../memory/memory.js';
import { refuseEndian, refuseRange } from '../stray-arguments.js';
import type { Reader } from './reader.js';

const UNGUARDED = new Block(NO_MEMORY, 0);

/**
 * Parses big-endian protocol data so that no read goes out of bounds, by keeping apart the lengths we have checked
 * and the lengths the peer claims. A call that throws moves no bound.
 *
 *   idx <= ourEnd <= theirEnd <= cap <= the buffer's length
 */
export class Decoder {
  readonly #bytes: Buffer;
  readonly #data: DataView;
  #block: Block = UNGUARDED;
  #readsDisabled = false;
  /** The slot whose length follows `cap`. */
  #list: BoundedArray | null = null;
  #position = 0;
  #checked = 0;
  #claimed = 0;
  #filled = 0;
  /** Past `filled` after a truncated read. Those bytes are kept for a retry, and shown to nobody. */
  #received = 0;

  /** A decoder that `readAtLeast` fills. A `BoundedArray` is filled after the bytes it has, and its length follows. */
  constructor(buffer: Uint8Array | BoundedArray) {
    if (buffer instanceof BoundedArray) {
      const list = requireByteList(buffer, 'buffer');
      const { capacity, length } = list;
      this.#block = list.extent.block;
      this.#bytes = this.#block.memory.slice(this.#block.offset, capacity);
      this.#list = list;
      this.#filled = length;
      this.#received = length;
    } else if (isUint8Array(buffer)) {
      this.#bytes = bytesOf(buffer);
    } else {
      throw new TypeError(`Decoder takes a Uint8Array or a BoundedArray of bytes, but got ${show(buffer)}.`);
    }
    this.#data = new DataView(this.#bytes.buffer, this.#bytes.byteOffset, this.#bytes.length);
  }

  /** A decoder over bytes that have all arrived. Over a slot's `BoundedArray` it ends at the length, and goes stale. */
  static fromTheirSlice(bytes: Uint8Array | ArrayView<ByteLayout>): Decoder;
  static fromTheirSlice(bytes: Uint8Array | ArrayView<ByteLayout>, start?: unknown, end?: unknown): Decoder {
    refuseRange('Decoder.fromTheirSlice', start, end, bytes?.length);
    if (!(bytes instanceof ArrayView)) return Decoder.#whole(bytes, UNGUARDED);
    const { extent } = requireByteList(bytes, 'bytes');
    return Decoder.#whole(extent.bytes(), extent.block);
  }

  static #whole(bytes: Uint8Array, block: Block): Decoder {
    const decoder = new Decoder(bytes);
    decoder.#block = block;
    decoder.#readsDisabled = true;
    decoder.#claimed = bytes.length;
    decoder.#filled = bytes.length;
    return decoder;
  }

  /** The next byte to decode. */
  get idx(): number {
    return this.#position;
  }

  /** The end of what `ensure` has checked. */
  get ourEnd(): number {
    return this.#checked;
  }

  /** The end of what the peer claims. */
  get theirEnd(): number {
    return this.#claimed;
  }

  /** The end of the bytes that have arrived. */
  get cap(): number {
    return this.#filled;
  }

  /**
   * Reads until the `theirAmount` bytes that the peer claims have arrived, and sets `theirEnd` after them.
   * Throws `SLAB_OVERFLOW` if the buffer cannot hold them, and `SLAB_TRUNCATED` if the stream ends first.
   */
  readAtLeast(stream: Pick<Reader, 'readAtLeast'>, theirAmount: number): void {
    if (this.#readsDisabled) {
      throw new TypeError('A decoder from fromTheirSlice or sub has all its bytes: it cannot read.');
    }
    const end = this.#endOf('theirAmount', theirAmount);
    if (end > this.#bytes.length) {
      const room = this.#bytes.length - this.#position;
      throw new SlabError(
        'SLAB_OVERFLOW',
        `The peer claims ${theirAmount} bytes, but the buffer has room for ${room}.`,
      );
    }
    if (end > this.#received) {
      this.#list?.extent.prepareChange(this.#received, this.#bytes.length);
      const room = this.#bytes.subarray(this.#received);
      const count = stream.readAtLeast(room, end - this.#received);
      this.#received += requireInteger('The result of readAtLeast', count, 0, room.length);
    }
    if (end > this.#received) {
      const got = this.#received - this.#position;
      throw new SlabError('SLAB_TRUNCATED', `The stream ended after ${got} of the ${theirAmount} bytes claimed.`);
    }
    this.#list?.resize(this.#received);
    this.#filled = this.#received;
    this.#claimed = end;
    this.#checked = Math.min(this.#checked, end);
  }

  /** As `readAtLeast`, for an amount that we chose, so those bytes need no `ensure`. */
  readAtLeastOurAmt(stream: Pick<Reader, 'readAtLeast'>, ourAmount: number): void {
    this.readAtLeast(stream, ourAmount);
    this.#checked = this.#claimed;
  }

  /** Checks that the next `amount` bytes are there, so that they may be read. Throws `SLAB_DECODE` if not. */
  ensure(amount: number): void {
    this.#checked = Math.max(this.#checked, this.#claimedEndOf('amount', amount));
  }

  /** The next integer or enum. */
  decode<Value>(type: ScalarLayout<Value, 'integer' | 'enum'>): Value;
  decode<Value>(type: ScalarLayout<Value, 'integer' | 'enum'>, endian?: unknown): Value {
    const codec = type instanceof EnumCodec ? type.tag : integerCodecOf(type);
    if (endian !== undefined && codec.width > 1) refuseEndian('decode', endian, 'big', "a Reader's readInt");
    const end = this.#checkedEndOf(codec.width);
    const value = codec.read(this.#data, this.#position, false);
    const result = type instanceof EnumCodec ? type.nameOf(value) : value;
    this.#position = end;
    return result as Value;
  }

  /** The next `length` bytes, in place. */
  slice(length: number): Buffer {
    const start = this.#position;
    this.skip(length);
    return this.#bytes.subarray(start, this.#position);
  }

  /** As `slice`. */
  array(length: number): Buffer {
    return this.slice(length);
  }

  /** Moves past `amount` bytes. */
  skip(amount: number): void {
    this.#position = this.#checkedEndOf(amount);
  }

  /** A decoder for the next `theirLength` bytes, which needs its own `ensure`. This one moves past them. */
  sub(theirLength: number | bigint): Decoder {
    const length =
      typeof theirLength === 'bigint' ? Math.min(Number(theirLength), Number.MAX_SAFE_INTEGER) : theirLength;
    const end = this.#claimedEndOf('theirLength', length);
    const child = Decoder.#whole(this.#bytes.subarray(this.#position, end), this.#block);
    this.#position = end;
    this.#checked = end;
    return child;
  }

  /** Everything from `idx` to `cap`, in place. It moves nothing. */
  rest(): Buffer {
    this.#block.check();
    return this.#bytes.subarray(this.#position, this.#filled);
  }

  /** Whether `idx` has reached `theirEnd`. */
  eof(): boolean {
    this.#block.check();
    return this.#position === this.#claimed;
  }

  #endOf(name: string, amount: number): number {
    this.#block.check();
    return this.#position + requireInteger(name, amount);
  }

  #claimedEndOf(name: string, amount: number): number {
    const end = this.#endOf(name, amount);
    if (end <= this.#claimed) return end;
    const left = this.#claimed - this.#position;
    throw new SlabError(
      'SLAB_DECODE',
      `The message needs ${amount} bytes at offset ${this.#position}, but has ${left}.`,
    );
  }

  #checkedEndOf(amount: number): number {
    const end = this.#endOf('length', amount);
    if (end <= this.#checked) return end;
    const left = this.#checked - this.#position;
    throw new RangeError(`Cannot read ${amount} bytes when ${left} are checked. Call ensure(${amount}) first.`);
  }
}
