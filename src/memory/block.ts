import type { Memory } from './memory.js';

declare const handleBrand: unique symbol;

/** Names one item in one pool. A non-zero safe integer: it survives `postMessage`, JSON and a `Float64Array`. */
export type Handle = number & { readonly [handleBrand]: true };

/** A state word keeps its generation above this bit. */
export const GENERATION_SHIFT = 11;

/** Whoever can take a block back. */
export interface BlockOwner {
  /** The error for a use of the block after that. */
  staleError(stateAt: number, generation: number): Error;
}

/**
 * A run of bytes that its owner can take back. It is valid while
 * `words[stateAt] >>> GENERATION_SHIFT === generation`, which every checked view tests on each access.
 */
export interface Block {
  memory: Memory;
  offset: number;
  byteLength: number;
  words: Int32Array;
  stateAt: number;
  generation: number;
  /** `words[lengthAt]` counts the bytes in use. It is 0 in a new block, and all threads share it. */
  lengthAt: number;
  owner: BlockOwner;
}

/** The key of the method that turns a handle into its block. It is not part of the public API. */
export const blockOf: unique symbol = Symbol('slabpool.blockOf');

/** Where a list gets shared memory. */
export interface BlockAllocator {
  /** The largest `byteLength` that `create` accepts. */
  readonly maxItemSize: number;
  /** A block of at least `byteLength` bytes, aligned to 64. Throws `SLAB_OUT_OF_MEMORY`. */
  create(byteLength: number): Handle;
  destroy(handle: Handle): void;
  isLive(handle: Handle): boolean;
  /** A new `Block`. Throws `SLAB_STALE_HANDLE`. */
  [blockOf](handle: Handle): Block;
}
