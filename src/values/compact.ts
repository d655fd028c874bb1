/*
 * Small plain values as bytes, for what would otherwise cost a message. It takes only what it can give back exactly as
 * structured cloning would: primitives, byte arrays, and trees of plain objects and dense arrays.
 */
import { Buffer } from 'node:buffer';
import { isProxy, isSharedArrayBuffer } from 'node:util/types';
import { copyBytes } from '../memory/copy.js';

const enum Tag {
  Undefined,
  Null,
  False,
  True,
  Integer,
  Number,
  BigInt,
  Latin1,
  Utf16,
  Array,
  Object,
  Bytes,
  Buffer,
}

/** Up to this length a loop beats a call into Node. */
const SHORT_TEXT = 12;
/** Bounds the search for a part that occurs twice. */
const MOST_OBJECTS = 64;

export class Compact {
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #keepsBuffers: boolean;
  #at = 0;
  #end = 0;
  /** A getter can run any code. */
  #isWriting = false;

  /** Unless it `keepsBuffers`, a Buffer comes back as a `Uint8Array`, as from cloning. */
  constructor(bytes: Buffer, keepsBuffers: boolean) {
    this.#bytes = bytes;
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#keepsBuffers = keepsBuffers;
  }

  /** Returns where the value ends, or -1 if it is of another kind or needs more than `room`, which is below 64 KiB. */
  write(at: number, room: number, value: unknown): number {
    if (this.#isWriting) return -1;
    this.#at = at;
    this.#end = at + room;
    if (typeof value !== 'object' || value === null) return this.#putPrimitive(value) ? this.#at : -1;
    this.#isWriting = true;
    try {
      return this.#putObject(value, []) ? this.#at : -1;
    } catch {
      // A getter threw, and will again for whoever clones the value.
      return -1;
    } finally {
      this.#isWriting = false;
    }
  }

  read(at: number): unknown {
    this.#at = at;
    return this.#get();
  }

  #put(value: unknown, seen: object[]): boolean {
    return typeof value === 'object' && value !== null ? this.#putObject(value, seen) : this.#putPrimitive(value);
  }

  #putPrimitive(value: unknown): boolean {
    if (typeof value === 'string') return this.#putText(value);
    const at = this.#at;
    if (at + 9 > this.#end) return false;
    if (typeof value === 'number') {
      const isInteger = Object.is(value | 0, value);
      if (isInteger) this.#view.setInt32(at + 1, value, true);
      else this.#view.setFloat64(at + 1, value, true);
      return isInteger ? this.#putTag(Tag.Integer, 4) : this.#putTag(Tag.Number, 8);
    }
    if (value === undefined || value === null) return this.#putTag(value === null ? Tag.Null : Tag.Undefined, 0);
    if (typeof value === 'boolean') return this.#putTag(value ? Tag.True : Tag.False, 0);
    if (typeof value !== 'bigint' || BigInt.asIntN(64, value) !== value) return false;
    this.#view.setBigInt64(at + 1, value, true);
    return this.#putTag(Tag.BigInt, 8);
  }

  #putText(text: string): boolean {
    const [bytes, at, { length }] = [this.#bytes, this.#at, text];
    if (!this.#putCount(Tag.Latin1, length, length)) return false;
    let bits = 0;
    for (let i = 0; i < length; i++) {
      const code = text.charCodeAt(i);
      bytes[at + 3 + i] = code;
      bits |= code;
    }
    if (bits < 256) return true;
    this.#at = at;
    if (!this.#putCount(Tag.Utf16, 2 * length, 2 * length)) return false;
    bytes.write(text, at + 3, 2 * length, 'utf16le');
    return true;
  }

  #putObject(value: object, seen: object[]): boolean {
    if (seen.includes(value) || seen.push(value) > MOST_OBJECTS || isProxy(value)) return false;
    const prototype = Object.getPrototypeOf(value);
    if (ArrayBuffer.isView(value)) return this.#putBytes(value as Uint8Array, prototype, seen);
    if (Array.isArray(value)) {
      if (!this.#putCount(Tag.Array, value.length, 0)) return false;
      for (let i = 0; i < value.length; i++) if (!(i in value) || !this.#put(value[i], seen)) return false;
      return Object.keys(value).length === value.length;
    }
    if (prototype !== Object.prototype) return false;
    const keys = Object.keys(value);
    if (!this.#putCount(Tag.Object, keys.length, 0)) return false;
    for (const key of keys) {
      // Assigning such a key, as `__proto__`, may not define it.
      if (key in Object.prototype || !this.#putText(key)) return false;
      if (!this.#put((value as Record<string, unknown>)[key], seen)) return false;
    }
    return true;
  }

  /** A Buffer's neighbours in Node's pool are no part of its value. Any other array must be all of its buffer. */
  #putBytes(view: Uint8Array, prototype: object, seen: object[]): boolean {
    const isBuffer = prototype === Buffer.prototype;
    const [at, { length }] = [this.#at, view];
    if (!isBuffer && prototype !== Uint8Array.prototype) return false;
    if (!this.#putCount(isBuffer && this.#keepsBuffers ? Tag.Buffer : Tag.Bytes, length, length)) return false;
    const { buffer } = view;
    if (length === 0 || isSharedArrayBuffer(buffer) || (buffer as ArrayBuffer).resizable) return false;
    if (seen.includes(buffer) || (!isBuffer && length !== buffer.byteLength)) return false;
    seen.push(buffer);
    copyBytes(this.#bytes, at + 3, view);
    return true;
  }

  #putTag(tag: Tag, following: number): boolean {
    this.#bytes[this.#at] = tag;
    this.#at += 1 + following;
    return true;
  }

  #putCount(tag: Tag, count: number, following: number): boolean {
    if (this.#at + 3 + Math.max(count, following) > this.#end) return false;
    this.#view.setUint16(this.#at + 1, count, true);
    return this.#putTag(tag, 2 + following);
  }

  #get(): unknown {
    const tag: Tag = this.#bytes[this.#at++];
    if (tag <= Tag.True) return tag === Tag.Undefined ? undefined : tag === Tag.Null ? null : tag === Tag.True;
    if (tag === Tag.Integer) return this.#view.getInt32(this.#pass(4), true);
    if (tag === Tag.Number) return this.#view.getFloat64(this.#pass(8), true);
    if (tag === Tag.BigInt) return this.#view.getBigInt64(this.#pass(8), true);
    const count = this.#view.getUint16(this.#pass(2), true);
    if (tag === Tag.Array) {
      const array: unknown[] = [];
      while (array.length < count) array.push(this.#get());
      return array;
    }
    if (tag === Tag.Object) {
      const object: Record<string, unknown> = {};
      for (let i = 0; i < count; i++) object[this.#get() as string] = this.#get();
      return object;
    }
    const at = this.#pass(count);
    if (tag === Tag.Latin1 || tag === Tag.Utf16) return this.#getText(tag, at, count);
    const copy = tag === Tag.Buffer ? Buffer.allocUnsafeSlow(count) : new Uint8Array(count);
    copy.set(this.#bytes.subarray(at, at + count));
    return copy;
  }

  #getText(tag: Tag, at: number, length: number): string {
    const bytes = this.#bytes;
    if (tag === Tag.Utf16) return bytes.toString('utf16le', at, at + length);
    if (length > SHORT_TEXT) return bytes.toString('latin1', at, at + length);
    let text = '';
    for (let i = 0; i < length; i++) text += String.fromCharCode(bytes[at + i]);
    return text;
  }

  #pass(length: number): number {
    this.#at += length;
    return this.#at - length;
  }
}
