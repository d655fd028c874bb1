/* `get`, `set` and `append` on a list of numbers. They leave every unusual case, and every error, to its class. */
import { type Cells, cellsOf } from '../layout/cells.js';
import type { Codec } from '../layout/codec.js';
import type { NumberKind } from '../layout/numbers.js';
import type { Block } from '../memory/block.js';
import type { Arrays } from '../memory/home.js';

export interface NumberList {
  block: Block;
  lengths: Int32Array;
  lengthAt: number;
  limit: number;
}

export interface NumberMethods {
  get(this: NumberList, index: unknown): unknown;
  set(this: NumberList, index: unknown, item: unknown): void;
  append(this: NumberList, item: unknown): void;
}

export interface NumberOperations {
  get(list: NumberList, index: number): unknown;
  set(list: NumberList, index: number, item: number): void;
  append(list: NumberList, item: number): void;
}

/** With `arrays`, they serve only the lists that those reach. */
export function numberOperations(element: Codec, kind: NumberKind, arrays: Arrays | null): NumberOperations {
  const slab = cellsOf(element, arrays);
  return slab === null ? anywhere(element, kind) : atHome(kind, slab);
}

const classOf: (list: NumberList) => NumberMethods = Object.getPrototypeOf;

/** 1 unless 0 <= index < length <= limit. */
const outside = ({ lengthAt, limit }: NumberList, lengths: Int32Array, index: number): number => {
  const length = lengths[lengthAt | 0];
  if (typeof index !== 'number' || (index | 0) !== index) return 1;
  return +(index >>> 0 >= length >>> 0) | +(length >>> 0 > limit >>> 0);
};

function anywhere(element: Codec, kind: NumberKind): NumberOperations {
  const { fits, read, write } = kind;
  const stride = element.size;
  return {
    get(list, index) {
      const { block } = list;
      if (block.refuses(block.words, outside(list, list.lengths, index))) return classOf(list).get.call(list, index);
      return read(block.memory.data, block.offset + index * stride, true);
    },
    set(list, index, item) {
      const { block } = list;
      const obstacles = outside(list, list.lengths, index) | (typeof item === 'number' && fits(item) ? 0 : 1);
      if (block.refuses(block.words, obstacles)) return classOf(list).set.call(list, index, item);
      write(block.memory.data, block.offset + index * stride, item, true);
    },
    append(list, item) {
      const { block, lengths, limit } = list;
      const at = list.lengthAt | 0;
      const length = lengths[at];
      // Not `refuses`: a list that grows is often full, and one refusal slows all its callers.
      const isUsual = block.isValid() && length >>> 0 < limit >>> 0 && typeof item === 'number' && fits(item);
      if (!isUsual) return classOf(list).append.call(list, item);
      write(block.memory.data, block.offset + length * stride, item, true);
      lengths[at] = (length + 1) | 0;
    },
  };
}

function atHome(kind: NumberKind, slab: Cells): NumberOperations {
  const { fits } = kind;
  const { words, lengths, cells, load, store } = slab;
  return {
    get(list, index) {
      const { block } = list;
      if (block.refuses(words, outside(list, lengths, index))) return classOf(list).get.call(list, index);
      return load(cells, block.offset, index);
    },
    set(list, index, item) {
      const { block } = list;
      const obstacles = outside(list, lengths, index) | (typeof item === 'number' && fits(item) ? 0 : 1);
      if (block.refuses(words, obstacles)) return classOf(list).set.call(list, index, item);
      store(cells, block.offset, index, item);
    },
    append(list, item) {
      const { block, limit } = list;
      const at = list.lengthAt | 0;
      const length = lengths[at];
      const obstacles = length >>> 0 < limit >>> 0 && typeof item === 'number' && fits(item) ? 0 : 1;
      if (block.refuses(words, obstacles)) return classOf(list).append.call(list, item);
      store(cells, block.offset, length, item);
      lengths[at] = (length + 1) | 0;
    },
  };
}
