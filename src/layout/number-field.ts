/*
 * The accessors of a field that is a number. V8 folds their `const`s, but not parameters, when it inlines one. That
 * leaves one check and one load. It inlines only so much into one caller, so keep them short.
 */
import type { Block } from '../memory/block.js';
import type { Arrays } from '../memory/home.js';
import { type Cells, cellsOf } from './cells.js';
import type { Codec } from './codec.js';
import type { NumberKind } from './numbers.js';
import type { Accessors } from './view.js';

interface NumberField {
  offset: number;
  size: number;
  kind: NumberKind;
  /** Throws for a stale block, or else for a value that does not fit. */
  refuse(block: Block, value?: unknown): void;
}

/** Null if `codec` is not a number. With `arrays`, they serve only the blocks that those reach. */
export function numberAccessors(name: string, codec: Codec, offset: number, arrays: Arrays | null): Accessors | null {
  if (codec.number === null) return null;
  const refuse = (block: Block, value?: unknown): void => {
    block.check();
    codec.accept(value, name);
  };
  const field = { offset, size: codec.size, kind: codec.number, refuse };
  const slab = cellsOf(codec, arrays);
  return slab === null ? anywhere(field) : atHome(field, slab);
}

function anywhere(field: NumberField): Accessors {
  const { offset, refuse } = field;
  const { fits, read, write } = field.kind;
  return {
    get(): number {
      const block = this.$block;
      if (block.refuses(block.words, 0)) refuse(block);
      return read(block.memory.data, block.offset + offset, true);
    },
    set(value: number): void {
      const block = this.$block;
      if (block.refuses(block.words, typeof value === 'number' && fits(value) ? 0 : 1)) refuse(block, value);
      write(block.memory.data, block.offset + offset, value, true);
    },
  };
}

function atHome(field: NumberField, slab: Cells): Accessors {
  const { refuse } = field;
  const { fits } = field.kind;
  const { words, cells, load, store } = slab;
  const index = (field.offset / field.size) | 0;
  return {
    get(): number {
      const block = this.$block;
      if (block.refuses(words, 0)) refuse(block);
      return load(cells, block.offset, index);
    },
    set(value: number): void {
      const block = this.$block;
      if (block.refuses(words, typeof value === 'number' && fits(value) ? 0 : 1)) refuse(block, value);
      store(cells, block.offset, index, value);
    },
  };
}
