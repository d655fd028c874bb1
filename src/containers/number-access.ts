/*
 * `get`, `set` and `append` for each kind of number. A list carries those of its own kind as properties, so the
 * caller's call site, not one that all lists share, tells V8 which to inline. They leave every other case, and every
 * error, to the general methods.
 */
import type { Codec } from '../layout/codec.js';
import type { NumberKind } from '../layout/numbers.js';
import type { Block } from '../memory/block.js';

interface Elements {
  block: Block;
  lengths: Int32Array;
  lengthAt: number;
  limit: number;
}

export interface NumberAccess {
  get(this: Elements, index: number): unknown;
  set(this: Elements, index: number, item: unknown): void;
  append(this: Elements, item: unknown): void;
}

const accessByElement = new Map<Codec, NumberAccess>();

/** Null if `element` is not a number. */
export function numberAccessOf(element: Codec): NumberAccess | null {
  if (element.number === null) return null;
  let access = accessByElement.get(element);
  if (access === undefined) {
    access = makeAccess(element, element.number);
    accessByElement.set(element, access);
  }
  return access;
}

const general = (list: Elements): NumberAccess => Object.getPrototypeOf(list);

const holds = (list: Elements, index: number): boolean => {
  const length = list.lengths[list.lengthAt];
  return typeof index === 'number' && index >>> 0 === index && index < length && length <= list.limit;
};

function makeAccess(element: Codec, kind: NumberKind): NumberAccess {
  const { fits, read, write } = kind;
  const stride = element.size;
  return {
    get(index) {
      const { block } = this;
      if (block.isValid() && holds(this, index)) return read(block.memory.data, block.offset + index * stride, true);
      return general(this).get.call(this, index);
    },
    set(index, item) {
      const { block } = this;
      if (block.isValid() && holds(this, index) && typeof item === 'number' && fits(item)) {
        write(block.memory.data, block.offset + index * stride, item, true);
      } else {
        general(this).set.call(this, index, item);
      }
    },
    append(item) {
      const { block, lengths, lengthAt } = this;
      const length = lengths[lengthAt];
      if (block.isValid() && length >>> 0 < this.limit && typeof item === 'number' && fits(item)) {
        write(block.memory.data, block.offset + length * stride, item, true);
        lengths[lengthAt] = length + 1;
      } else {
        general(this).append.call(this, item);
      }
    },
  };
}
