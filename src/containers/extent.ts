import { show } from '../arguments.js';
import { impossibleLengthError } from '../layout/codec.js';
import type { Block } from '../memory/block.js';
import { mayBeOutgoing, prepareChange } from '../memory/outgoing.js';

/** Where the elements of a list are, and how many. */
export class Extent {
  /** Its offset is that of the first element. */
  readonly block: Block;
  readonly stride: number;
  /** How many elements the block has room for. */
  limit: number;
  /** The length is `lengths[lengthAt]`. It may be shared, so it is never trusted. */
  lengths: Int32Array;
  lengthAt: number;

  constructor(block: Block, stride: number, limit: number, lengths: Int32Array, lengthAt: number) {
    this.block = block;
    this.stride = stride;
    this.limit = limit | 0;
    this.lengths = lengths;
    this.lengthAt = lengthAt;
  }

  /** With a length that no other thread sees. */
  static unshared(block: Block, stride: number, limit: number, length: number): Extent {
    return new Extent(block, stride, limit, Int32Array.of(length), 0);
  }

  /** Throws if the block is stale. */
  length(): number {
    this.block.check();
    const length = this.lengths[this.lengthAt];
    if (length >>> 0 > this.limit) throw impossibleLengthError(length, this.limit);
    return length;
  }

  setLength(length: number): void {
    this.lengths[this.lengthAt] = length;
  }

  /** Call it before changing the length, or the elements from `start` to `end`. Throws `SLAB_BUSY`. */
  prepareChange(start: number, end: number): void {
    if (mayBeOutgoing(this.block)) this.#prepareOutgoing(start, end);
  }

  #prepareOutgoing(start: number, end: number): void {
    const { block, stride, lengthAt } = this;
    prepareChange(block, block.offset + start * stride, block.offset + end * stride);
    // In a union, a field's length may lie over the bytes of an earlier variant.
    if (this.lengths.buffer === block.memory.buffer) prepareChange(block, 4 * lengthAt, 4 * lengthAt + 4);
  }

  /** Throws unless there is an element at `index`. */
  offsetOf(index: number): number {
    const length = this.length();
    if (typeof index !== 'number' || index >>> 0 !== index || index >= length) throw indexError(index, length);
    return this.block.offset + index * this.stride;
  }

  /** 0 if `index` is within a possible length, and otherwise 1. */
  lacks(index: number): number {
    const length = this.lengths[this.lengthAt] >>> 0;
    if (typeof index !== 'number' || (index | 0) !== index) return 1;
    return +(index >>> 0 >= length) | +(length > this.limit >>> 0);
  }

  /** The bytes of the elements in use. */
  bytes(): Buffer {
    return this.block.memory.slice(this.block.offset, this.length() * this.stride);
  }
}

function indexError(index: unknown, length: number): Error {
  const message = `There is no element at index ${show(index)}: the length is ${length}.`;
  return typeof index === 'number' ? new RangeError(message) : new TypeError(message);
}
