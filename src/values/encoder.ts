/*
 * Writes a value as the bytes of format.ts. It follows HTML's structured serialization: depth first, each object once, and
 * each property read once. So the bytes are a copy by construction, and nothing in them points into a slot (promise 9).
 *
 * What has no form in bytes, such as shared memory or a port, is set aside as an external, which Node then clones.
 */
import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import { plainIfView } from '../layout/codec.js';
import { byteLengthOf, isBuiltIn, isDense, Kind, kindOf, placeOf } from './classes.js';
import { ERROR_KINDS, fieldsOf, headOf } from './errors.js';
import { BUFFER_VIEW, Field, SHAPES, Tag, VIEW_NAMES } from './format.js';
import { ObjectNumbers } from './object-numbers.js';
import { Output, type SlotSource } from './output.js';
import { copyIfInSlot, isInSlot, isShare, type Slot } from './slot-copies.js';

export interface EncoderRules {
  /** Unless it does, a Buffer arrives as a `Uint8Array`, as from cloning. */
  keepsBuffers: boolean;
  /** For what piscina's `move` returned: the value to send, and what to transfer. Null for any other object. */
  unwrapMoved(value: object): [value: unknown, transfers: unknown[]] | null;
  takeSlot: SlotSource;
}

/** What a failed field of an error is rolled back to. */
type Mark = [bytes: number, objects: number, externals: number];

const { isProxy } = types;
const { getTime } = Date.prototype;

/** It is for one value at a time. A getter can run any code, so whoever calls it must be ready to need a second. */
export class Encoder {
  readonly output: Output;
  /** Null while there are none. */
  externals: unknown[] | null = null;
  /** Null while nothing is to be transferred. */
  transfers: Set<unknown> | null = null;
  readonly #rules: EncoderRules;
  readonly #numbers = new ObjectNumbers();
  readonly #shapes: string[][] = [];
  #shapesMade = 0;
  #lastShape = 0;
  #slot: Slot | null = null;
  /** How many errors' fields are being written, one inside another. */
  #fieldDepth = 0;
  /** The values of fields that could not be cloned. Trying one again could take exponential time. */
  #refused: Set<unknown> | null = null;

  constructor(rules: EncoderRules) {
    this.#rules = rules;
    this.output = new Output(rules.takeSlot);
  }

  /** Views of `slot` are copied, though they are shared memory. Call `clear` afterwards, also if this throws. */
  encode(value: unknown, slot: Slot | null, transfers: readonly unknown[] | undefined): void {
    this.#slot = slot;
    if (transfers !== undefined) this.transfers = new Set(transfers);
    const isObject = typeof value === 'object' && value !== null;
    if (!isObject || isProxy(value) || !this.#tryMoved(value)) this.#value(value);
  }

  clear(): void {
    this.externals = this.transfers = this.#slot = this.#refused = null;
    this.#fieldDepth = 0;
    this.#numbers.truncate(0);
    this.#forgetShapes();
    this.output.clear();
  }

  /** The objects that hold others are all written in this one frame, so that the stack allows as deep a value as Node's. */
  #value(value: unknown): void {
    if (typeof value !== 'object' || value === null) {
      this.#primitive(value);
      return;
    }
    const keys = this.#open(value);
    if (keys === null) return;
    if (typeof keys === 'number') {
      for (let i = 0; i < keys; i++) {
        const element = (value as unknown[])[i];
        if (element === undefined && !(i in value)) this.output.byte(Tag.Absent);
        else this.#value(element);
      }
    } else if (keys instanceof Entries) {
      for (let i = 0; i < keys.values.length; i++) this.#value(keys.values[i]);
    } else {
      const isSparse = Array.isArray(value);
      for (let i = 0; i < keys.length; i++) {
        if (isSparse) this.output.text(keys[i], false);
        const field = (value as Record<string, unknown>)[keys[i]];
        const mayBeInherited = field === undefined || typeof field === 'function';
        if (mayBeInherited && !Object.hasOwn(value, keys[i])) this.output.byte(Tag.Absent);
        else this.#value(field);
      }
    }
  }

  #primitive(value: unknown): void {
    const { output } = this;
    if (typeof value === 'string') {
      // A text cannot change, so one that finds no slot is better cloned by Node than copied here first.
      if (!output.text(value, true)) this.#external(value, Tag.External);
    } else if (typeof value === 'number') {
      if ((value | 0) === value && (value !== 0 || 1 / value > 0)) output.int32(value);
      else output.float64(Tag.Float64, value);
    } else if (typeof value === 'boolean') {
      output.byte(value ? Tag.True : Tag.False);
    } else if (value === undefined || value === null) {
      output.byte(value === null ? Tag.Null : Tag.Undefined);
    } else if (typeof value !== 'bigint') {
      refuse(value);
    } else if (BigInt.asIntN(64, value) === value) {
      output.bigInt64(value);
    } else {
      output.byte(Tag.BigInt);
      output.text(value.toString(16), false);
    }
  }

  /** Writes all of an object but the values that it holds. Returns its keys, its length or its entries, or null if it is done. */
  #open(value: object): string[] | number | Entries | null {
    const { output } = this;
    const number = this.#numbers.findOrAdd(value);
    if (number >= 0) {
      output.byte(Tag.Reference);
      output.count(number);
      return null;
    }
    if (isProxy(value)) refuse(value);
    if (Array.isArray(value)) return this.#openArray(value);
    const prototype = Object.getPrototypeOf(value);
    const kind = prototype === Object.prototype || prototype === null ? Kind.Ordinary : kindOf(value, prototype);
    if (kind !== Kind.Ordinary) return this.#openSpecial(value, kind);
    if (prototype !== Object.prototype && this.#tryUnusual(value, prototype)) return null;
    const keys = Object.keys(value);
    // A built-in object may have been given another prototype. Such a one has no keys, or starts with an index.
    const isSuspect = keys.length === 0 || keys[0] === '0';
    return isSuspect && isBuiltIn(value) ? this.#openSpecial(value, Kind.Host) : this.#openObject(value, keys);
  }

  #openArray(array: unknown[]): string[] | number {
    const { output } = this;
    const { length } = array;
    const keys = isDense(array) ? null : Object.keys(array);
    output.byte(keys === null ? Tag.Array : Tag.SparseArray);
    output.count(length);
    if (keys !== null) output.count(keys.length);
    return keys ?? length;
  }

  #openObject(value: object, keys: string[]): string[] | null {
    const { output } = this;
    let place = this.#placeOfShape(keys);
    if (place >= 0) {
      output.byte(Tag.Object);
      output.byte(place);
      return keys;
    }
    if (keys.includes('slabs') && isShare(value)) return this.#external(value, Tag.External);
    place = this.#shapesMade++ % SHAPES;
    this.#shapes[place] = keys;
    this.#lastShape = place;
    output.byte(Tag.NewObject);
    output.byte(place);
    output.count(keys.length);
    for (let i = 0; i < keys.length; i++) output.text(keys[i], false);
    return keys;
  }

  #placeOfShape(keys: string[]): number {
    const shapes = this.#shapes;
    const known = Math.min(this.#shapesMade, SHAPES);
    for (let tried = 0, place = this.#lastShape; tried < known; tried++, place = place + 1 === known ? 0 : place + 1) {
      const shape = shapes[place];
      if (shape.length !== keys.length) continue;
      let same = 0;
      while (same < keys.length && shape[same] === keys[same]) same++;
      if (same < keys.length) continue;
      this.#lastShape = place;
      return place;
    }
    return -1;
  }

  #forgetShapes(): void {
    if (this.#shapesMade > 0) this.#shapes.length = this.#shapesMade = this.#lastShape = 0;
  }

  #openSpecial(value: object, kind: Kind): string[] | Entries | null {
    const { output } = this;
    if (ArrayBuffer.isView(value)) return this.#view(value);
    if (kind === Kind.Error) return this.#error(value as Error);
    if (kind === Kind.View) return this.#replaceBy(plainIfView(value));
    if (types.isAnyArrayBuffer(value)) return this.#buffer(value);
    if (this.transfers?.has(value)) return this.#external(value, Tag.External);
    if (types.isDate(value)) {
      output.float64(Tag.Date, getTime.call(value));
      return null;
    }
    if (types.isRegExp(value)) {
      // The copy has the pattern itself, whatever properties the original has been given.
      const { source, flags } = new RegExp(value);
      output.byte(Tag.RegExp);
      output.text(source, false);
      output.text(flags, false);
      return null;
    }
    const isMap = types.isMap(value);
    if (isMap || types.isSet(value)) {
      const entries = new Entries(value, isMap);
      output.byte(isMap ? Tag.Map : Tag.Set);
      output.count(isMap ? entries.values.length / 2 : entries.values.length);
      return entries;
    }
    // With no keys it holds none of the program's values, so nothing is lost if Node decides what it is.
    const keys = kind === Kind.Host || isBuiltIn(value) ? [] : Object.keys(value);
    if (keys.length === 0) return this.#external(value, Tag.External);
    return this.#tryUnusual(value, Object.getPrototypeOf(value)) ? null : this.#openObject(value, keys);
  }

  /** For an instance of a class or an object with no prototype. Says whether it has been written. */
  #tryUnusual(value: object, prototype: object | null): boolean {
    if (prototype === null) return types.isModuleNamespaceObject(value) && refuse(value);
    if (!this.transfers?.has(value)) {
      const moved = this.#rules.unwrapMoved(value);
      if (moved === null || moved[0] === value) return false;
      this.#addTransfers(moved[1]);
      this.#replaceBy(moved[0]);
    } else {
      this.#external(value, Tag.External);
    }
    return true;
  }

  #tryMoved(value: object): boolean {
    const moved = this.#rules.unwrapMoved(value);
    if (moved === null) return false;
    this.#addTransfers(moved[1]);
    this.#value(moved[0]);
    return true;
  }

  #addTransfers(items: unknown[]): void {
    for (const item of items)
      if (!types.isSharedArrayBuffer(item)) this.transfers = (this.transfers ?? new Set()).add(item);
  }

  /** The object that was numbered last arrives as `value`. */
  #replaceBy(value: unknown): null {
    this.output.byte(Tag.Alias);
    this.#value(value);
    return null;
  }

  #view(view: ArrayBufferView): null {
    const { output } = this;
    const { name, buffer, byteOffset, byteLength, length } = placeOf(view);
    const isBuffer = Buffer.isBuffer(view);
    const type = isBuffer && this.#rules.keepsBuffers ? BUFFER_VIEW : VIEW_NAMES.indexOf(name);
    const isShared = types.isSharedArrayBuffer(buffer);
    const isLone = isShared
      ? this.#slot !== null && isInSlot({ buffer, byteOffset, byteLength }, this.#slot)
      : isBuffer && isPooled(byteLength, buffer) && !this.transfers?.has(buffer);
    if (type < 0 || (!isLone && (isShared || this.#needsNode(buffer))))
      return this.#external(view, type === BUFFER_VIEW ? Tag.ExternalBuffer : Tag.External);
    output.byte(isLone ? Tag.LoneView : Tag.View);
    output.byte(type);
    output.count(length);
    if (isLone) {
      output.bytes(new Uint8Array(buffer, byteOffset, byteLength));
    } else {
      output.count(byteOffset);
      this.#value(buffer);
    }
    return null;
  }

  #buffer(buffer: ArrayBufferLike): null {
    const isShared = types.isSharedArrayBuffer(buffer);
    // This throws for the slab of the slot.
    if (isShared && this.#slot !== null) copyIfInSlot(buffer, this.#slot);
    if (isShared || this.#needsNode(buffer)) return this.#external(buffer, Tag.External);
    this.output.byte(Tag.ArrayBuffer);
    this.output.bytes(new Uint8Array(buffer));
    return null;
  }

  /** Only Node knows whether a view of a resizable buffer follows its length. */
  #needsNode(buffer: ArrayBufferLike): boolean {
    // Only Node can tell an empty buffer from a detached one. Node 20 refuses that clearly only if it is not transferred.
    if (byteLengthOf(buffer) === 0) structuredClone(buffer);
    return Reflect.get(ArrayBuffer.prototype, 'resizable', buffer) || this.transfers?.has(buffer) === true;
  }

  #external(value: unknown, tag: Tag.External | Tag.ExternalBuffer): null {
    // A field that cannot be cloned is dropped, so that must be known now.
    if (this.#fieldDepth > 0 && !this.transfers?.has(value)) structuredClone(value);
    this.externals ??= [];
    this.output.byte(tag);
    this.output.count(this.externals.push(value) - 1);
    return null;
  }

  #error(error: Error): null {
    const { output } = this;
    const head = headOf(error);
    output.byte(Tag.Error);
    output.byte(ERROR_KINDS.indexOf(head.kind));
    for (const text of [head.name, head.message, head.stack]) this.#primitive(text);
    for (const key of fieldsOf(error, head)) this.#field(error, key, head.name);
    output.byte(Field.End);
    return null;
  }

  /** A field that cannot be read or cloned is left out, since the error says more than that failure would. */
  #field(error: Error, key: string, name: string): void {
    const { output } = this;
    const mark: Mark = [output.length, this.#numbers.size, this.externals?.length ?? 0];
    const depth = this.#fieldDepth;
    const own = Object.getOwnPropertyDescriptor(error, key);
    let value: unknown;
    try {
      this.#fieldDepth = depth + 1;
      value = key === 'name' && own?.get !== undefined ? name : Reflect.get(error, key);
      if (this.#refused?.has(value) || (own === undefined && value === undefined)) return;
      output.byte(own?.enumerable === false ? Field.Hidden : Field.Enumerable);
      output.text(key, false);
      this.#value(value);
    } catch (cause) {
      // Errors may lead to new errors without end. Going on with the next field at each depth would never finish.
      if (depth > 0 && cause instanceof RangeError) throw cause;
      if (typeof value === 'object' && value !== null) this.#refused = (this.#refused ?? new Set()).add(value);
      this.#rollBack(mark);
    } finally {
      this.#fieldDepth = depth;
    }
  }

  #rollBack([bytes, objects, externals]: Mark): void {
    this.output.truncate(bytes);
    this.#numbers.truncate(objects);
    this.externals?.splice(externals);
    if (externals === 0) this.externals = null;
    this.#forgetShapes();
  }
}

/** What a Map or a Set holds, taken before any of it is written, so that a getter cannot add to it for ever. */
class Entries {
  readonly values: unknown[] = [];

  constructor(collection: object, isMap: boolean) {
    const { values } = this;
    if (isMap) Map.prototype.forEach.call(collection, (value, key) => values.push(key, value));
    else Set.prototype.forEach.call(collection, (value) => values.push(value));
  }
}

/** Cloning would carry all of Node's pool of small buffers along, with other tasks' bytes in it. */
function isPooled(length: number, buffer: ArrayBufferLike): boolean {
  return length < Buffer.poolSize >>> 1 && byteLengthOf(buffer) >= Buffer.poolSize;
}

/** Throws Node's own error for a value that cannot be cloned. */
function refuse(value: unknown): never {
  structuredClone(value);
  throw new TypeError('The value could not be cloned.');
}
