import { Buffer } from 'node:buffer';
import { readSync } from 'node:fs';
import { isUint8Array } from 'node:util/types';
import { integerError, requireInteger, show } from '../arguments.js';
import { whenReady } from '../blocking-io.js';
import type { ArrayList } from '../containers/array-list.js';
import { ArrayView, requireByteList, requireBytes } from '../containers/array-view.js';
import { BoundedArray } from '../containers/bounded-array.js';
import type { List } from '../containers/list.js';
import { t } from '../containers/t.js';
import type { Writer } from '../containers/writer.js';
import { SlabError } from '../errors.js';
import { type Codec, codecOf } from '../layout/codec.js';
import type { ByteLayout, EnumLayout, FloatLayout, IntegerLayout, Layout, ValueOf } from '../layout/layout.js';
import { type Endian, enumCodecOf, FOREIGN, floatCodecOf, integerCodecOf, isLittle, NATIVE } from '../layout/wire.js';
import { copyBytes, copyOut } from '../memory/copy.js';
import { bytesOf, MAX_SIZE, Memory } from '../memory/memory.js';
import { refuseEndian, refuseRange, warnOnce } from '../stray-arguments.js';
import { endOfStreamError, ReadBuffer, type ReadFunction } from './read-buffer.js';

/** Takes `bytes[start, end)`, which are valid only during the call. */
type Consumer = (bytes: Buffer, start: number, end: number) => void;

const NO_DELIMITER = -1;
const NO_LIMIT = Number.POSITIVE_INFINITY;

const enum Stop {
  Delimiter,
  Limit,
  End,
}

/**
 * Reads bytes, numbers, structs and delimited records, synchronously. It may fetch ahead of what it returns, so read
 * the source only through the reader. A limit on a delimited read counts the delimiter.
 */
export class Reader {
  readonly #buffer: ReadBuffer;

  /** Reads from `read`, through a buffer of 64 KiB. */
  constructor(read: ReadFunction);
  /** @internal */
  constructor(buffer: ReadBuffer);
  constructor(source: ReadFunction | ReadBuffer) {
    if (source instanceof ReadBuffer) this.#buffer = source;
    else if (typeof source === 'function') this.#buffer = ReadBuffer.fedBy(source);
    else throw new TypeError(`Reader takes a read function, but got ${show(source)}. For bytes, use Reader.fromBytes.`);
  }

  /** Reads bytes in place. Over a slot's `BoundedArray` it throws once the slot is stale. */
  static fromBytes(bytes: Uint8Array | ArrayView<ByteLayout>): Reader;
  static fromBytes(bytes: Uint8Array | ArrayView<ByteLayout>, start?: unknown, end?: unknown): Reader {
    refuseRange('Reader.fromBytes', start, end, bytes?.length);
    if (bytes instanceof ArrayView) return new Reader(ReadBuffer.overList(requireByteList(bytes, 'bytes').extent));
    return new Reader(ReadBuffer.over(requireBuffer(bytes)));
  }

  /** Reads an open file or pipe from where it stands, blocking until it has bytes. The caller closes it. */
  static fromFd(fd: number): Reader;
  static fromFd(fd: number, stray?: unknown): Reader {
    if (typeof stray === 'object') warnOnce('Reader.fromFd reads from where the file stands, and ignores its options.');
    requireInteger('fd', fd, 0, MAX_SIZE);
    return new Reader((buffer) => whenReady(() => readSync(fd, buffer, 0, Math.min(buffer.length, 2 ** 30), null)));
  }

  /** Reads some bytes into `buffer` and returns how many. 0 is the end of the stream. */
  read(buffer: Uint8Array): number;
  read(buffer: Uint8Array, start?: unknown, end?: unknown): number {
    refuseRange('read', start, end, buffer?.length);
    return this.#buffer.read(requireBuffer(buffer));
  }

  /** Fills `buffer` and returns its length, or less at the end of the stream. */
  readAll(buffer: Uint8Array): number;
  readAll(buffer: Uint8Array, start?: unknown, end?: unknown): number {
    refuseRange('readAll', start, end, buffer?.length);
    return this.readAtLeast(buffer, requireBuffer(buffer).length);
  }

  /** Reads at least `length` bytes into `buffer` and returns how many. Fewer means the end of the stream. */
  readAtLeast(buffer: Uint8Array, length: number): number {
    const target = requireBuffer(buffer);
    requireInteger('length', length, 0, target.length);
    this.#buffer.block.check();
    let filled = 0;
    while (filled < length) {
      const count = this.#buffer.read(filled === 0 ? target : target.subarray(filled));
      if (count === 0) break;
      filled += count;
    }
    return filled;
  }

  /** Fills `buffer`, or throws `SLAB_END_OF_STREAM`. */
  readNoEof(buffer: Uint8Array): void;
  readNoEof(buffer: Uint8Array, start?: unknown, end?: unknown): void {
    refuseRange('readNoEof', start, end, buffer?.length);
    const count = this.readAll(buffer);
    if (count < buffer.length) throw endOfStreamError(buffer.length, count);
  }

  /** Exactly `count` bytes, or `SLAB_END_OF_STREAM`. It allocates only for bytes that arrive. */
  readBytesNoEof(count: number): Buffer {
    const pieces: Buffer[] = [];
    const stop = this.#scan(NO_DELIMITER, requireInteger('count', count), collectInto(pieces));
    const bytes = join(pieces);
    if (stop === Stop.End) throw endOfStreamError(count, bytes.length);
    return bytes;
  }

  /** The rest of the stream. More than `maxSize` bytes is `SLAB_STREAM_TOO_LONG`. */
  readAllAlloc(maxSize: number): Buffer {
    const pieces: Buffer[] = [];
    this.#scanToEnd(maxSize, collectInto(pieces));
    return join(pieces);
  }

  /** Appends the rest of the stream. Past `maxAppendSize` it appends that many and throws `SLAB_STREAM_TOO_LONG`. */
  readAllArrayList(list: ArrayList, maxAppendSize: number): void {
    this.#scanToEnd(maxAppendSize, appendTo(requireByteList(list, 'list')));
  }

  /** As `readAllArrayList`, which takes a list of any alignment. */
  readAllArrayListAligned(list: ArrayList, maxAppendSize: number): void {
    this.readAllArrayList(list, maxAppendSize);
  }

  /** Appends until `bounded` is full or the stream ends. */
  readIntoBoundedBytes(bounded: BoundedArray): void {
    const list = requireByteList(bounded, 'bounded');
    const count = this.readAll(list.unusedCapacitySlice());
    list.resize(list.length + count);
  }

  /** Up to `count` bytes, in a new `BoundedArray` of that capacity. */
  readBoundedBytes(count: number): BoundedArray {
    const bounded = BoundedArray.init(t.u8, count);
    this.readIntoBoundedBytes(bounded);
    return bounded;
  }

  /** Writes the bytes before the next `delimiter`, and consumes that. Throws at the end of the stream or `maxSize`. */
  streamUntilDelimiter(writer: Writer, delimiter: number, maxSize: number | null = null): void {
    if (typeof writer?.writeAll !== 'function') throw new TypeError(`Expected a Writer, but got ${show(writer)}.`);
    const limit = maxSize === null ? NO_LIMIT : requireInteger('maxSize', maxSize);
    this.#scanRecord(delimiter, limit, false, (bytes, start, end) => {
      try {
        writer.writeAll(bytes.subarray(start, end));
      } catch (error) {
        if (!(error instanceof SlabError && error.code === 'SLAB_OVERFLOW')) throw error;
        // As in Zig, a full list has taken all it can, and the byte it refused is consumed.
        while (this.#buffer.position < end) writer.writeByte(this.readByte());
      }
    });
  }

  /** Reads a record into `buffer`, with its delimiter after it, and returns the record in place. */
  readUntilDelimiter(buffer: Uint8Array, delimiter: number): Buffer {
    return this.#recordInto(requireBuffer(buffer), delimiter, false) as Buffer;
  }

  /** As `readUntilDelimiter`, but the last record needs no delimiter, and after it comes `null`. */
  readUntilDelimiterOrEof(buffer: Uint8Array, delimiter: number): Buffer | null {
    return this.#recordInto(requireBuffer(buffer), delimiter, true);
  }

  /** A copy of the next record, without its delimiter. */
  readUntilDelimiterAlloc(delimiter: number, maxSize: number): Buffer {
    return this.#recordCopy(delimiter, maxSize, false) as Buffer;
  }

  /** As `readUntilDelimiterAlloc`, but the last record needs no delimiter, and after it comes `null`. */
  readUntilDelimiterOrEofAlloc(delimiter: number, maxSize: number): Buffer | null {
    return this.#recordCopy(delimiter, maxSize, true);
  }

  /** Replaces the contents of `list` with the next record, without its delimiter. */
  readUntilDelimiterArrayList(list: ArrayList, delimiter: number, maxSize: number): void {
    requireByte(delimiter);
    requireInteger('maxSize', maxSize);
    const target = requireByteList(list, 'list');
    target.clear();
    this.#scanRecord(delimiter, maxSize, false, appendTo(target));
  }

  /** Consumes up to and including the next `delimiter`, or to the end of the stream. */
  skipUntilDelimiterOrEof(delimiter: number): void {
    this.#scan(requireByte(delimiter), NO_LIMIT, discard);
  }

  /** Consumes `count` bytes, or throws `SLAB_END_OF_STREAM`. */
  skipBytes(count: number | bigint): void {
    const wanted = requireInteger('count', typeof count === 'bigint' ? Number(count) : count);
    let skipped = 0;
    const stop = this.#scan(NO_DELIMITER, wanted, (_, start, end) => {
      skipped += end - start;
    });
    if (stop === Stop.End) throw endOfStreamError(wanted, skipped);
  }

  /** Consumes as many bytes as `expected` has, and says whether they are the same. */
  isBytes(expected: Uint8Array | string): boolean {
    const bytes = requireBytes(expected, 'expected');
    return this.readBytesNoEof(bytes.length).equals(bytes);
  }

  /** One byte, or `SLAB_END_OF_STREAM`. */
  readByte(): number {
    const at = this.#buffer.take(1);
    return this.#buffer.bytes[at];
  }

  /** One byte, from -128 to 127. */
  readByteSigned(): number {
    return (this.readByte() << 24) >> 24;
  }

  /** An integer of any width in `t`. */
  readInt<Value>(type: IntegerLayout<Value>, endian: Endian): Value {
    const codec = integerCodecOf(type);
    const little = isLittle(endian);
    const at = this.#buffer.take(codec.width);
    return codec.read(this.#buffer.data, at, little) as Value;
  }

  /** As `readInt`, in this machine's byte order. */
  readIntNative<Value>(type: IntegerLayout<Value>): Value;
  readIntNative<Value>(type: IntegerLayout<Value>, endian?: unknown): Value {
    refuseEndian('readIntNative', endian, NATIVE, 'readInt');
    return this.readInt(type, NATIVE);
  }

  /** As `readInt`, in the other byte order. */
  readIntForeign<Value>(type: IntegerLayout<Value>): Value;
  readIntForeign<Value>(type: IntegerLayout<Value>, endian?: unknown): Value {
    refuseEndian('readIntForeign', endian, FOREIGN, 'readInt');
    return this.readInt(type, FOREIGN);
  }

  /** An integer of `size` bytes, widened to `type` with zeros: only the full width can be negative. */
  readVarInt<Value>(type: IntegerLayout<Value>, endian: Endian, size: number): Value {
    const codec = integerCodecOf(type);
    const little = isLittle(endian);
    const at = this.#buffer.take(requireInteger('size', size, 0, codec.width));
    let value = 0n;
    for (let i = 0; i < size; i++) {
      value = (value << 8n) | BigInt(this.#buffer.bytes[little ? at + size - 1 - i : at + i]);
    }
    const wrapped = codec.wrap(codec.width * 8, value);
    return (codec.number === null ? wrapped : Number(wrapped)) as Value;
  }

  /** A `t.f32` or a `t.f64`. */
  readFloat(type: FloatLayout, endian: Endian): number {
    const codec = floatCodecOf(type);
    const little = isLittle(endian);
    const at = this.#buffer.take(codec.size);
    return codec.number.read(this.#buffer.data, at, little);
  }

  /** The name of the member whose tag is next, or `SLAB_INVALID_VALUE`. */
  readEnum<Name extends string>(type: EnumLayout<Name>, endian: Endian): Name {
    const codec = enumCodecOf(type);
    return codec.nameOf(this.readInt(codec.tag as unknown as IntegerLayout<number>, endian)) as Name;
  }

  /** A plain copy of `layout.size` bytes that lie as they would in memory. */
  readStruct<L extends Layout>(layout: L): ValueOf<L>;
  readStruct<L extends Layout>(layout: L, endian?: unknown): ValueOf<L> {
    refuseEndian('readStruct', endian, 'little', 'readStructBig');
    return this.#readLayout(codecOf(layout, 'layout'), true);
  }

  /** As `readStruct`, with every number big-endian. */
  readStructBig<L extends Layout>(layout: L): ValueOf<L>;
  readStructBig<L extends Layout>(layout: L, endian?: unknown): ValueOf<L> {
    refuseEndian('readStructBig', endian, 'big', 'readStruct');
    return this.#readLayout(codecOf(layout, 'layout'), false);
  }

  #readLayout(codec: Codec, little: boolean): unknown {
    const bytes = this.readBytesNoEof(codec.size);
    return codec.load(Memory.reaching(bytes), bytes.byteOffset, little);
  }

  #recordInto(target: Buffer, delimiter: number, orEof: boolean): Buffer | null {
    const length = this.#buffer.shortRecordLength(requireByte(delimiter), target.length);
    return length < 0
      ? this.#longRecordInto(target, delimiter, orEof)
      : this.#buffer.takeShortRecordInto(target, length);
  }

  // Apart from `recordInto`, whose every call would otherwise allocate the variables that the closure captures.
  #longRecordInto(target: Buffer, delimiter: number, orEof: boolean): Buffer | null {
    let length = 0;
    const delimited = this.#scanRecord(delimiter, target.length, orEof, (bytes, start, end) => {
      copyBytes(target, length, bytes, start, end);
      length += end - start;
    });
    if (!delimited && length === 0) return null;
    target[length] = delimiter;
    return target.subarray(0, length);
  }

  #recordCopy(delimiter: number, maxSize: number, orEof: boolean): Buffer | null {
    const length = this.#buffer.shortRecordLength(requireByte(delimiter), requireInteger('maxSize', maxSize));
    if (length >= 0) return this.#buffer.takeShortRecord(length);
    const pieces: Buffer[] = [];
    const delimited = this.#scanRecord(delimiter, maxSize, orEof, collectInto(pieces));
    return delimited || pieces.length > 0 ? join(pieces) : null;
  }

  /** Says whether the record had its delimiter. */
  #scanRecord(delimiter: number, limit: number, orEof: boolean, consume: Consumer): boolean {
    const stop = this.#scan(requireByte(delimiter), limit, consume);
    if (stop === Stop.Limit) throw tooLongError(`No delimiter came within ${limit} bytes`);
    if (stop === Stop.End && !orEof) {
      throw new SlabError('SLAB_END_OF_STREAM', 'The stream ended before the delimiter. An OrEof form accepts that.');
    }
    return stop === Stop.Delimiter;
  }

  #scanToEnd(maxSize: number, consume: Consumer): void {
    const stop = this.#scan(NO_DELIMITER, requireInteger('maxSize', maxSize), consume);
    if (stop === Stop.Limit && this.#buffer.available() > 0) throw tooLongError(`The stream has over ${maxSize} bytes`);
  }

  /** Consumes up to `limit` bytes, stopping after `delimiter`. Bytes that `consume` throws on stay unread. */
  #scan(delimiter: number, limit: number, consume: Consumer): Stop {
    const buffer = this.#buffer;
    buffer.block.check();
    for (let left = limit; left > 0; ) {
      const span = Math.min(buffer.available(), left, MAX_SIZE);
      if (span === 0) return Stop.End;
      const start = buffer.position;
      const count = delimiter === NO_DELIMITER ? span : buffer.find(delimiter, span);
      if (count > 0) consume(buffer.bytes, start, start + count);
      buffer.position = start + count + (count < span ? 1 : 0);
      if (count < span) return Stop.Delimiter;
      left -= span;
    }
    return Stop.Limit;
  }
}

function requireBuffer(buffer: unknown): Buffer {
  if (Buffer.isBuffer(buffer)) return buffer;
  if (isUint8Array(buffer)) return bytesOf(buffer);
  throw new TypeError(`Expected a Uint8Array, but got ${show(buffer)}.`);
}

function requireByte(delimiter: unknown): number {
  if (typeof delimiter === 'number' && (delimiter & 0xff) === delimiter) return delimiter;
  throw integerError('delimiter', delimiter, 0, 255);
}

function tooLongError(what: string): SlabError {
  return new SlabError('SLAB_STREAM_TOO_LONG', `${what}, which is the limit. Raise it, or reject the input.`);
}

function collectInto(pieces: Buffer[]): Consumer {
  return (bytes, start, end) => void pieces.push(copyOut(bytes, start, end));
}

function appendTo(list: List<ByteLayout>): Consumer {
  return (bytes, start, end) => list.appendSlice(bytes.subarray(start, end));
}

function discard(): void {}

function join(pieces: Buffer[]): Buffer {
  return pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
}
