/*
 * `get`, `set` and `append` for lists of numbers. Each kind has its own, so the caller's call site, and not one that
 * all lists share, tells V8 which read or write to inline. V8 inlines only so much into one caller: keep them short.
 */
import type { Codec } from '../layout/codec.js';
import type { NumberKind } from '../layout/numbers.js';
import { scalars } from '../layout/scalars.js';
import type { Block } from '../memory/block.js';
import { mayBeOutgoing } from '../memory/outgoing.js';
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

/** Undefined if `element` is not a number, or if the block has a guard: see `Block.doubts`. */
export function numberAccessOf(element: Codec, { guard }: Block): NumberAccess | undefined {
  if (element.number === null || guard !== null) return undefined;
  return known.get(element) ?? known.set(element, accessFor(element, element.number)).get(element);
}

/** `writeSlot` takes only bytes, so outside a union no other list lies over what it writes, and none pays for this test. */
function accessFor(element: Codec, kind: NumberKind): NumberAccess {
  const access = makeAccess(element, kind);
  if (element !== scalars.u8) return access;
  const { get, set, append } = access;
  const setOutgoing = (extent: Extent, index: number, item: unknown): void =>
    element.write(extent.block, extent.offsetOf(index) - extent.block.offset, item, 'item');
  return {
    get,
    set(index, item) {
      if (mayBeOutgoing(this.extent.block)) setOutgoing(this.extent, index, item);
      else set.call(this, index, item);
    },
    append(item) {
      if (mayBeOutgoing(this.extent.block)) this.insert(this.extent.length(), item);
      else append.call(this, item);
    },
  };
}

function makeAccess(element: Codec, kind: NumberKind): NumberAccess {
  const { fits, read, write } = kind;
  const { size } = element;
  const check = (extent: Extent, index: number, item: unknown): void => {
    extent.offsetOf(index);
    element.accept(item, 'item');
    extent.prepareChange(index, index + 1);
  };
  return {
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
      // Not `doubts`: a list that grows is often full.
      const isUsual = length >>> 0 < limit >>> 0 && typeof item === 'number' && fits(item) && block.isPlainlyValid();
      if (!isUsual) return this.insert(this.extent.length(), item);
      write(block.memory.data, block.offset + length * size, item, true);
      lengths[lengthAt] = (length + 1) | 0;
    },
  };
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
