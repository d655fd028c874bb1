/* `get`, `set` and `append` on a list of numbers. They leave every unusual case, and every error, to the list's class. */
import { type Cells, cellsOf } from '../layout/cells.js';
import type { Codec } from '../layout/codec.js';
import type { NumberKind } from '../layout/numbers.js';
import type { Block } from '../memory/block.js';
import type { Arrays } from '../memory/home.js';
import { type Route, UNUSUAL, USUAL } from '../memory/route.js';

export interface NumberList {
  block: Block;
  lengths: Int32Array;
  lengthAt: number;
  limit: number;
}

export interface NumberOperations {
  get(this: NumberList, index: number): number;
  set(this: NumberList, index: number, item: number): void;
  append(this: NumberList, item: number): void;
}

/** With `arrays`, they serve only the lists that those reach. */
export function numberOperations(element: Codec, kind: NumberKind, arrays: Arrays | null): NumberOperations {
  const cells = arrays && cellsOf(element, arrays.memory);
  return arrays && cells ? atHome(kind, arrays, cells) : anywhere(element, kind);
}

const classOf = Object.getPrototypeOf;
const generalGet = (list: NumberList, index: unknown): void => classOf(list).get.call(list, index);
const generalSet = (list: NumberList, index: unknown, item: unknown): void => classOf(list).set.call(list, index, item);
const generalAppend = (list: NumberList, item: unknown): void => classOf(list).append.call(list, item);

const routeToElement = (list: NumberList, words: Int32Array, lengths: Int32Array, index: number): Route => {
  const { block, limit } = list;
  const length = lengths[list.lengthAt | 0];
  return typeof index !== 'number' ||
    (index | 0) !== index ||
    block.generationIn(words) !== block.generation ||
    length >>> 0 > limit >>> 0 ||
    index >>> 0 >= length >>> 0
    ? UNUSUAL
    : USUAL;
};

const routeToEnd = ({ block, limit }: NumberList, words: Int32Array, length: number, fits: boolean): Route =>
  !fits || block.generationIn(words) !== block.generation || length >>> 0 >= limit >>> 0 ? UNUSUAL : USUAL;

function anywhere(element: Codec, kind: NumberKind): NumberOperations {
  const { fits, read, write } = kind;
  const stride = element.size;
  return {
    get(index) {
      const { block } = this;
      routeToElement(this, block.words, this.lengths, index).divert(generalGet, this, index);
      return read(block.memory.data, block.offset + index * stride, true);
    },
    set(index, item) {
      const { block } = this;
      const route = routeToElement(this, block.words, this.lengths, index);
      if ((typeof item === 'number' && fits(item) ? route : UNUSUAL).divert(generalSet, this, index, item)) return;
      write(block.memory.data, block.offset + index * stride, item, true);
    },
    append(item) {
      const { block, lengths } = this;
      const at = this.lengthAt | 0;
      const length = lengths[at];
      const route = routeToEnd(this, block.words, length, typeof item === 'number' && fits(item));
      if (route.divert(generalAppend, this, item)) return;
      write(block.memory.data, block.offset + length * stride, item, true);
      lengths[at] = (length + 1) | 0;
    },
  };
}

function atHome(kind: NumberKind, arrays: Arrays, slab: Cells): NumberOperations {
  const { fits } = kind;
  const { words, lengths } = arrays;
  const { cells, load, store } = slab;
  return {
    get(index) {
      const { offset } = this.block;
      routeToElement(this, words, lengths, index).divert(generalGet, this, index);
      return load(cells, offset, index);
    },
    set(index, item) {
      const { offset } = this.block;
      const route = routeToElement(this, words, lengths, index);
      if ((typeof item === 'number' && fits(item) ? route : UNUSUAL).divert(generalSet, this, index, item)) return;
      store(cells, offset, index, item);
    },
    append(item) {
      const { offset } = this.block;
      const at = this.lengthAt | 0;
      const length = lengths[at];
      const route = routeToEnd(this, words, length, typeof item === 'number' && fits(item));
      if (route.divert(generalAppend, this, item)) return;
      store(cells, offset, length, item);
      lengths[at] = (length + 1) | 0;
    },
  };
}
