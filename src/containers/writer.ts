/* Writer is here, not in io/, because a list makes one. */
import { writeSync } from 'node:fs';
import { requireInteger, show } from '../arguments.js';
import { whenReady } from '../blocking-io.js';
import { type Codec, codecOf } from '../layout/codec.js';
import type { EnumLayout, FloatLayout, InputOf, IntegerLayout, Layout } from '../layout/layout.js';
import { integers, type ScalarCodec } from '../layout/scalars.js';
import { type Endian, enumCodecOf, FOREIGN, floatCodecOf, integerCodecOf, isLittle, NATIVE } from '../layout/wire.js';
import { MAX_SIZE, Memory } from '../memory/memory.js';
import { refuseEncoding, refuseEndian, refuseRange, warnOnce } from '../stray-arguments.js';
import { requireBytes } from './array-view.js';

const REPEAT_CHUNK = 65_536;

interface ByteList {
  appendSlice(bytes: never): void;
  appendNTimes(byte: never, count: number): void;
}

/** Writes bytes, text, numbers and structs to a list, a file descriptor or any write function. It buffers nothing. */
export class Writer {
  readonly #sink: (bytes: Uint8Array) => number;
  #list: ByteList | null = null;
  readonly #scratch = Memory.allocate(8);
  /** `scratch` cut to each width, so that writing a number makes no view. */
  readonly #prefixes: Buffer[] = [];

  /** `write` returns how many of the bytes it took, at least 1. It must not keep them. */
  constructor(write: (bytes: Uint8Array) => number) {
    if (typeof write !== 'function') throw new TypeError(`Writer takes a write function, but got ${show(write)}.`);
    this.#sink = write;
  }

  /** Writes to an open file or pipe, blocking until it has taken the bytes. The caller closes it. */
  static fromFd(fd: number): Writer;
  static fromFd(fd: number, stray?: unknown): Writer {
    if (typeof stray === 'object') warnOnce('Writer.fromFd writes where the file stands, and ignores its options.');
    requireInteger('fd', fd, 0, MAX_SIZE);
    return new Writer((bytes) => whenReady(() => writeSync(fd, bytes, 0, Math.min(bytes.length, 2 ** 30))));
  }

  /** @internal */
  static onList(list: ByteList): Writer {
    const writer = new Writer((bytes) => {
      list.appendSlice(bytes as never);
      return bytes.length;
    });
    writer.#list = list;
    return writer;
  }

  /** Writes some of `bytes`, or of a string as UTF-8, and returns how many. A list takes them all or none. */
  write(bytes: Uint8Array | string): number;
  write(bytes: Uint8Array | string, stray?: unknown, end?: unknown): number {
    const source = requireWhole('write', bytes, stray, end);
    return requireInteger(
      'The result of the write function',
      this.#sink(source),
      Math.min(1, source.length),
      source.length,
    );
  }

  /** Writes all of `bytes`, or of a string as UTF-8. */
  writeAll(bytes: Uint8Array | string): void;
  writeAll(bytes: Uint8Array | string, stray?: unknown, end?: unknown): void {
    const source = requireWhole('writeAll', bytes, stray, end);
    let written = this.write(source);
    while (written < source.length) written += this.write(source.subarray(written));
  }

  /** Writes one byte. */
  writeByte(byte: number): void {
    this.#writeScalar(integers.u8, byte, true);
  }

  /** Writes `byte`, `count` times. */
  writeByteNTimes(byte: number, count: number): void {
    integers.u8.accept(byte, 'byte');
    requireInteger('count', count);
    if (this.#list !== null) {
      this.#list.appendNTimes(byte as never, count);
      return;
    }
    const chunk = Buffer.alloc(Math.min(count, REPEAT_CHUNK), byte);
    for (let left = count; left > 0; left -= chunk.length) this.writeAll(chunk.subarray(0, left));
  }

  /** Writes an integer. A value that does not fit `type` is a `RangeError`. */
  writeInt<Value>(type: IntegerLayout<Value>, value: NoInfer<Value>, endian: Endian): void {
    this.#writeScalar(integerCodecOf(type), value, isLittle(endian));
  }

  /** As `writeInt`, in this machine's byte order. */
  writeIntNative<Value>(type: IntegerLayout<Value>, value: NoInfer<Value>): void;
  writeIntNative<Value>(type: IntegerLayout<Value>, value: NoInfer<Value>, endian?: unknown): void {
    refuseEndian('writeIntNative', endian, NATIVE, 'writeInt');
    this.writeInt(type, value, NATIVE);
  }

  /** As `writeInt`, in the other byte order. */
  writeIntForeign<Value>(type: IntegerLayout<Value>, value: NoInfer<Value>): void;
  writeIntForeign<Value>(type: IntegerLayout<Value>, value: NoInfer<Value>, endian?: unknown): void {
    refuseEndian('writeIntForeign', endian, FOREIGN, 'writeInt');
    this.writeInt(type, value, FOREIGN);
  }

  /** Writes a `t.f32` or a `t.f64`. */
  writeFloat(type: FloatLayout, value: number, endian: Endian): void {
    this.#writeScalar(floatCodecOf(type), value, isLittle(endian));
  }

  /** Writes the tag of an enum's member. */
  writeEnum<Name extends string>(type: EnumLayout<Name>, name: NoInfer<Name>, endian: Endian): void {
    this.#writeScalar(enumCodecOf(type), name, isLittle(endian));
  }

  /** Writes `layout.size` bytes as they would lie in memory, with zeros for padding. */
  writeStruct<L extends Layout>(layout: L, value: InputOf<L>): void;
  writeStruct<L extends Layout>(layout: L, value: InputOf<L>, endian?: unknown): void {
    refuseEndian('writeStruct', endian, 'little', 'writeStructBig');
    this.#writeLayout(codecOf(layout, 'layout'), value, true);
  }

  /** As `writeStruct`, with every number big-endian. */
  writeStructBig<L extends Layout>(layout: L, value: InputOf<L>): void;
  writeStructBig<L extends Layout>(layout: L, value: InputOf<L>, endian?: unknown): void {
    refuseEndian('writeStructBig', endian, 'big', 'writeStruct');
    this.#writeLayout(codecOf(layout, 'layout'), value, false);
  }

  #writeScalar(codec: ScalarCodec, value: unknown, little: boolean): void {
    const { width } = codec;
    codec.store(this.#scratch, 0, codec.accept(value, 'value'), little);
    this.#prefixes[width] ??= this.#scratch.slice(0, width);
    this.writeAll(this.#prefixes[width]);
  }

  #writeLayout(codec: Codec, value: unknown, little: boolean): void {
    const accepted = codec.accept(value, 'value');
    const memory = Memory.allocate(codec.size);
    codec.store(memory, 0, accepted, little, true);
    this.writeAll(memory.bytes);
  }
}

/** A stream's `write` takes an encoding after the bytes, and a file's takes a range. */
function requireWhole(caller: string, bytes: unknown, stray: unknown, end: unknown): Buffer {
  const source = requireBytes(bytes, 'bytes');
  refuseEncoding(caller, bytes, stray);
  refuseRange(caller, stray, end, source.length);
  return source;
}
