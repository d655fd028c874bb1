/* Several typed arrays in one slot, one after another, each at a multiple of its element's size. */
import { Buffer } from 'node:buffer';
import { inspect } from 'node:util';
import { isTypedArray } from 'node:util/types';
import { show } from '../../arguments.js';
import type { BoundedArray } from '../../containers/bounded-array.js';
import type { Block } from '../../memory/block.js';
import { copyBytes } from '../../memory/copy.js';
import { bytesOf, roundUp } from '../../memory/memory.js';

/** Typed arrays by name. */
export type Parts = { readonly [name: string]: NodeJS.TypedArray };

/** Where each part is in the slot. It survives structured cloning. */
export type PartsPlan = [key: string, type: string, offset: number, length: number][];

type Entries = [key: string, array: NodeJS.TypedArray][];
type ArrayType = new (buffer: ArrayBufferLike, offset: number, length: number) => NodeJS.TypedArray;

export const NO_PARTS: Parts = Object.freeze({});

/** Null for a value that is no plain object with some key. */
export function partsIn(input: unknown): Entries | null {
  if (typeof input !== 'object' || input === null) return null;
  const prototype = Object.getPrototypeOf(input);
  if (prototype !== null && Object.getPrototypeOf(prototype) !== null) return null;
  const entries = Object.entries(input);
  for (const [key, value] of entries) {
    if (isTypedArray(value)) continue;
    throw new TypeError(
      `Each part must be a typed array, but ${show(key)} is ${show(value)}. Pass other values as data.`,
    );
  }
  return entries.length === 0 ? null : entries;
}

/** The bytes that they take in a slot that is aligned to 8. */
export function sizeOfParts(entries: Entries): number {
  return entries.reduce((end, [, array]) => roundUp(end, array.BYTES_PER_ELEMENT) + array.byteLength, 0);
}

export function copyParts(payload: BoundedArray, entries: Entries): PartsPlan {
  const start = payload.slice().byteOffset;
  return entries.map(([key, array]) => {
    const offset = roundUp(start + payload.length, array.BYTES_PER_ELEMENT) - start;
    if (offset > payload.length) payload.appendNTimes(0, offset - payload.length);
    copyBytes(payload.addManyAsSlice(array.byteLength), 0, bytesOf(array));
    return [key, Buffer.isBuffer(array) ? 'Buffer' : array[Symbol.toStringTag], offset, array.length];
  });
}

/** In place. `slot` starts where the slot does. */
export function viewParts({ buffer, byteOffset }: Buffer, plan: PartsPlan): Parts {
  const view = (type: string, offset: number, length: number): NodeJS.TypedArray => {
    if (type === 'Buffer') return Buffer.from(buffer, byteOffset + offset, length);
    return new (Reflect.get(globalThis, type) as ArrayType)(buffer, byteOffset + offset, length);
  };
  return Object.fromEntries(plan.map(([key, type, offset, length]) => [key, view(type, offset, length)]));
}

/** From now on, to take a part out of `parts` throws once `block` is stale. An array that is already out is raw memory. */
export function guardParts(parts: Parts, block: Block): Parts {
  for (let [key, array] of Object.entries(parts)) {
    const get = (): NodeJS.TypedArray => {
      block.check();
      return array;
    };
    const set = (value: unknown): void => {
      // The value may be another view of the slot, so it is guarded too.
      array = value as NodeJS.TypedArray;
    };
    // A handler may have frozen its parts, which must not fail its task.
    Reflect.defineProperty(parts, key, { get, set });
  }
  Reflect.defineProperty(parts, inspect.custom, { value: showParts });
  return parts;
}

/** Or `console.log` would show only that they are getters. */
function showParts(this: Parts): unknown {
  try {
    return { ...this };
  } catch {
    return '<SLAB_STALE_HANDLE>';
  }
}
