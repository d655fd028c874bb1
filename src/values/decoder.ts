/* Makes a value from the bytes of format.ts. It runs none of the program's code, and nothing that it makes shares those bytes. */
import { Buffer } from 'node:buffer';
import { copyAlone } from '../memory/copy.js';
import { noteBufferMade } from '../memory/free-heap.js';
import { type Memory, NO_MEMORY } from '../memory/memory.js';
import { defineField, ERROR_KINDS, errorFrom } from './errors.js';
import { BUFFER_VIEW, Field, LONG_COUNT, Tag, VIEW_NAMES } from './format.js';

type ViewType = new (buffer: ArrayBufferLike, offset: number, length: number) => ArrayBufferView;

interface Shape {
  keys: string[];
  /** Whether a key is also one of `Object.prototype`, so that assigning it may not define it. */
  isShadowing: boolean;
}

const ABSENT = Symbol('absent');
const NO_EXTERNALS: readonly unknown[] = [];
/** Up to this length, joining characters beats a call into Node. */
const SHORT_TEXT = 8;
/** How many keys are remembered from one value to the next. V8 must look a new string up before it can be a key. */
const KNOWN_KEYS = 1024;
const LONGEST_KNOWN_KEY = 32;

export class ValueDecoder {
  #memory = NO_MEMORY;
  #data = NO_MEMORY.data;
  /** Where the value starts, and where the next byte is. */
  #start = 0;
  #at = 0;
  #externals = NO_EXTERNALS;
  #objects: unknown[] = [];
  #shapes: Shape[] = [];
  readonly #knownKeys: string[] = new Array(KNOWN_KEYS).fill('');

  /** Throws a `RangeError` for a value that is nested too deeply for this thread's stack. */
  decode(memory: Memory, at: number, externals: readonly unknown[] = NO_EXTERNALS): unknown {
    this.#memory = memory;
    this.#data = memory.data;
    this.#start = this.#at = at;
    this.#externals = externals;
    try {
      return this.#value();
    } finally {
      this.#memory = NO_MEMORY;
      this.#data = NO_MEMORY.data;
      this.#externals = NO_EXTERNALS;
      if (this.#objects.length > 0) [this.#objects, this.#shapes] = [[], []];
    }
  }

  #value(): unknown {
    const tag: Tag = this.#byte();
    switch (tag) {
      case Tag.Int32:
        return this.#data.getInt32(this.#pass(4), true);
      case Tag.Float64:
        return this.#data.getFloat64(this.#pass(8), true);
      case Tag.Latin1:
        return this.#latin1(this.#count());
      case Tag.Object:
        return this.#object(this.#shapes[this.#byte()]);
      case Tag.NewObject:
        return this.#object(this.#shape());
      case Tag.Array:
        return this.#array();
      // These two have no method of their own, so that they nest as deeply on one stack as `structuredClone` lets them.
      case Tag.Map:
      case Tag.Set: {
        const made = this.#number(tag === Tag.Map ? new Map() : new Set());
        for (let left = this.#count(); left > 0; left--) {
          if (tag === Tag.Map) (made as Map<unknown, unknown>).set(this.#value(), this.#value());
          else (made as Set<unknown>).add(this.#value());
        }
        return made;
      }
      case Tag.SparseArray:
        return this.#sparseArray();
      case Tag.True:
        return true;
      case Tag.False:
        return false;
      case Tag.Null:
        return null;
      case Tag.Undefined:
        return undefined;
      default:
        return this.#other(tag);
    }
  }

  #other(tag: Tag): unknown {
    switch (tag) {
      case Tag.Utf16:
        return this.#utf16();
      case Tag.Date:
        return this.#number(new Date(this.#data.getFloat64(this.#pass(8), true)));
      case Tag.RegExp:
        return this.#number(new RegExp(this.#value() as string, this.#value() as string));
      case Tag.Reference:
        return this.#objects[this.#count()];
      case Tag.BigInt64:
        return this.#data.getBigInt64(this.#pass(8), true);
      case Tag.BigInt: {
        const digits = this.#value() as string;
        return digits[0] === '-' ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
      }
      case Tag.ArrayBuffer:
        return this.#number(this.#bytes().buffer);
      case Tag.View:
      case Tag.LoneView:
      case Tag.Alias: {
        // It was numbered before the objects that it is made of.
        const number = this.#objects.push(null) - 1;
        this.#objects[number] = tag === Tag.Alias ? this.#value() : this.#view(tag);
        return this.#objects[number];
      }
      case Tag.External:
      case Tag.ExternalBuffer: {
        const value = this.#externals[this.#count()];
        if (tag === Tag.ExternalBuffer) Object.setPrototypeOf(value, Buffer.prototype);
        return typeof value === 'string' ? value : this.#number(value);
      }
      case Tag.Error:
        return this.#error();
      case Tag.Absent:
        return ABSENT;
      default:
        throw new Error(`The bytes of a value are damaged: ${tag} is no tag.`);
    }
  }

  #shape(): Shape {
    const place = this.#byte();
    const shape: Shape = { keys: [], isShadowing: false };
    for (let left = this.#count(); left > 0; left--) {
      const key = this.#key();
      shape.keys.push(key);
      shape.isShadowing ||= key in Object.prototype;
    }
    this.#shapes[place] = shape;
    return shape;
  }

  #object({ keys, isShadowing }: Shape): object {
    const object: Record<string, unknown> = {};
    this.#objects.push(object);
    for (let i = 0; i < keys.length; i++) {
      const value = this.#value();
      if (value === ABSENT) continue;
      if (isShadowing) defineField(object, keys[i], value, true);
      else object[keys[i]] = value;
    }
    return object;
  }

  #array(): unknown[] {
    const length = this.#count();
    // An array that grew would take over twice its size on the way. V8 makes a longer one than this a slow dictionary.
    const array: unknown[] = length <= 2 ** 25 ? new Array(length) : [];
    this.#objects.push(array);
    for (let i = 0; i < length; i++) {
      const value = this.#value();
      if (value !== ABSENT) array[i] = value;
    }
    if (array.length < length) array.length = length;
    return array;
  }

  #sparseArray(): unknown[] {
    const array: unknown[] = this.#number([]);
    const length = this.#count();
    for (let left = this.#count(); left > 0; left--) {
      const key = this.#value() as string;
      const value = this.#value();
      if (value !== ABSENT) defineField(array, key, value, true);
    }
    // V8 makes room for every element of a length below 2^25, unless the array is a dictionary. A far index makes it one.
    if (length > array.length) {
      array[length - 1] = undefined;
      delete array[length - 1];
    }
    return array;
  }

  #view(tag: Tag.View | Tag.LoneView): ArrayBufferView {
    const type = this.#byte();
    const length = this.#count();
    if (tag === Tag.LoneView && type === BUFFER_VIEW) return this.#bytes();
    const offset = tag === Tag.View ? this.#count() : 0;
    const buffer = tag === Tag.View ? (this.#value() as ArrayBuffer) : this.#bytes().buffer;
    if (type === BUFFER_VIEW) return Buffer.from(buffer, offset, length);
    return new (Reflect.get(globalThis, VIEW_NAMES[type]) as ViewType)(buffer, offset, length);
  }

  #error(): Error {
    const kind = ERROR_KINDS[this.#byte()];
    const [name, message, stack] = [this.#value(), this.#value(), this.#value()] as string[];
    const error = this.#number(errorFrom({ kind, name, message, stack }));
    for (let field: Field = this.#byte(); field !== Field.End; field = this.#byte()) {
      defineField(error, this.#key(), this.#value(), field === Field.Enumerable);
    }
    return error;
  }

  #key(): string {
    const data = this.#data;
    const at = this.#at + 2;
    const length = data.getUint8(at - 1);
    if (data.getUint8(at - 2) !== Tag.Latin1 || length > LONGEST_KNOWN_KEY) return this.#value() as string;
    let hash = length;
    for (let i = 0; i < length; i++) hash = (Math.imul(hash, 31) + data.getUint8(at + i)) | 0;
    const place = hash & (KNOWN_KEYS - 1);
    const known = this.#knownKeys[place];
    let same = known.length === length ? 0 : -1;
    while (same >= 0 && same < length && known.charCodeAt(same) === data.getUint8(at + same)) same++;
    if (same === length) this.#at = at + length;
    else this.#knownKeys[place] = this.#value() as string;
    return this.#knownKeys[place];
  }

  #latin1(length: number): string {
    const at = this.#pass(length);
    if (length > SHORT_TEXT) return this.#memory.bytes.toString('latin1', at, at + length);
    let text = '';
    for (let i = 0; i < length; i++) text += String.fromCharCode(this.#data.getUint8(at + i));
    return text;
  }

  #utf16(): string {
    const size = 2 * this.#count();
    this.#at += (this.#at - this.#start) & 1;
    const at = this.#pass(size);
    return this.#memory.bytes.toString('utf16le', at, at + size);
  }

  /** A copy, in a buffer of its own. */
  #bytes(): Buffer {
    const size = this.#count();
    const at = this.#pass(size);
    noteBufferMade(size);
    return copyAlone(this.#memory.bytes, at, at + size);
  }

  #number<T>(object: T): T {
    this.#objects.push(object);
    return object;
  }

  #count(): number {
    const count = this.#byte();
    return count === LONG_COUNT ? this.#data.getUint32(this.#pass(4), true) : count;
  }

  #byte(): number {
    return this.#data.getUint8(this.#at++);
  }

  #pass(size: number): number {
    const at = this.#at;
    this.#at = at + size;
    return at;
  }
}
