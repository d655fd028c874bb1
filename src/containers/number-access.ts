/*
 * `get`, `set` and `append` for lists of numbers. Each kind has its own, so the caller's call site, and not one that
 * all lists share, tells V8 which read or write to inline. V8 inlines only so much into one caller: keep them short.
 */
import type { Codec } from '../layout/codec.js';
import type { NumberKind } from '../layout/numbers.js';
import type { Extent } from './extent.js';

interface NumberList {
  readonly extent: Extent;
  insert(index: number, item: unknown): void;
}

export interface NumberAccess {
  get(this: NumberList, index: number): unknown;
  set(this: NumberList, index: number, item: unknown): void;
  append(this: NumberList, item: unknown): void;
}

const known = new Map<Codec, NumberAccess>();

/** Undefined if `element` is not a number. */
export function numberAccessOf(element: Codec): NumberAccess | undefined {
  return element.number === null ? undefined : (known.get(element) ?? makeAccess(element, element.number));
}

function makeAccess(element: Codec, kind: NumberKind): NumberAccess {
  const { fits, read, write } = kind;
  const { size } = element;
  const check = (extent: Extent, index: number, item: unknown): void => {
    extent.offsetOf(index);
    element.accept(item, 'item');
  };
  const access: NumberAccess = {
    get(index) {
      const { extent } = this;
      const { block } = extent;
      if (block.doubts(extent.lacks(index))) extent.offsetOf(index);
      return read(block.memory.data, block.offset + index * size, true);
    },
    set(index, item) {
      const { extent } = this;
      const { block } = extent;
      if (block.doubts(extent.lacks(index) | (typeof item === 'number' && fits(item) ? 0 : 1)))
        check(extent, index, item);
      write(block.memory.data, block.offset + index * size, item as number, true);
    },
    append(item) {
      const { block, lengths, lengthAt, limit } = this.extent;
      const length = lengths[lengthAt];
      // Not `doubts`: a list that grows is often full, and one doubt slows all its callers.
      const isUsual = length >>> 0 < limit >>> 0 && typeof item === 'number' && fits(item) && block.isValid();
      if (!isUsual) return this.insert(this.extent.length(), item);
      write(block.memory.data, block.offset + length * size, item, true);
      lengths[lengthAt] = (length + 1) | 0;
    },
  };
  known.set(element, access);
  return access;
}

/** Makes the method `name` a getter, `choose`. It can still be assigned to, as a method can. */
export function chooseMethod<List>(prototype: List, name: keyof NumberAccess, choose: (this: List) => unknown): void {
  Object.defineProperty(prototype, name, {
    get: choose,
    set(value: unknown) {
      Object.defineProperty(this, name, { value, writable: true, configurable: true });
    },
  });
}
