/* Copying many elements at once, in the two steps of every write: accept, then store. */
import { show } from '../arguments.js';
import type { Codec } from '../layout/codec.js';
import { scalars } from '../layout/scalars.js';
import { copyBytes } from '../memory/copy.js';
import { bytesOf, type Memory } from '../memory/memory.js';
import { ArrayView } from './array-view.js';

/** Bytes that are already in the element's layout, which may alias the target, or else accepted values. */
export type Elements = Uint8Array | unknown[];

/** Costs nothing for each element, so that too many are refused before any is looked at. */
export function countItems(element: Codec, items: unknown, name: string): number {
  if (typeof items === 'string' && element === scalars.u8) return Buffer.byteLength(items);
  const length = typeof items === 'object' && items !== null ? (items as ArrayLike<unknown>).length : undefined;
  if (Number.isSafeInteger(length) && (length as number) >= 0) return length as number;
  throw new TypeError(`${name} must be an array, a typed array or a list, but is ${show(items)}.`);
}

export function acceptItems(element: Codec, items: unknown, count: number, name: string): Elements {
  if (typeof items === 'string') return Buffer.from(items);
  // Not every Float64Array holds handles.
  if (element.isTypedArray(items) && element !== scalars.handle) {
    return bytesOf(items);
  }
  if (items instanceof ArrayView && items.element === element) return items.extent.bytes();
  const accepted = new Array<unknown>(count);
  for (let i = 0; i < count; i++) {
    accepted[i] = element.accept(items instanceof ArrayView ? items.get(i) : (items as ArrayLike<unknown>)[i], name);
  }
  return accepted;
}

export function countElements(element: Codec, elements: Elements): number {
  return Array.isArray(elements) ? elements.length : elements.length / element.size;
}

export function storeElements(
  element: Codec,
  memory: Memory,
  at: number,
  elements: Elements,
  little: boolean,
  valuesOnly?: boolean,
): void {
  if (Array.isArray(elements)) {
    for (let i = 0; i < elements.length; i++)
      element.store(memory, at + i * element.size, elements[i], little, valuesOnly);
  } else {
    copyBytes(memory.bytes, at, elements);
  }
}

export function initializeElements(element: Codec, memory: Memory, at: number, count: number): void {
  const { initialize, size } = element;
  if (initialize !== null) for (let i = 0; i < count; i++) initialize(memory, at + i * size);
}
