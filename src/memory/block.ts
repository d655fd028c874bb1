import type { Memory } from './memory.js';

declare const handleBrand: unique symbol;

/** Names one item in one pool. A non-zero safe integer: it survives `postMessage`, JSON and a `Float64Array`. */
export type Handle = number & { readonly [handleBrand]: true };

/** A `Float64Array` whose elements are handles. */
export type HandleArray = { [index: number]: Handle; [Symbol.iterator](): IterableIterator<Handle> } & Float64Array;

export const enum Generation {
  /** A state word keeps its generation above this bit. */
  Shift = 11,
}

/** Whoever can take a block back. */
export interface BlockOwner {
  /** The error for a use of the block after that. */
  staleError(stateAt: number): Error;
}

// V8 hoists nothing out of a loop that has an inlined `if` with an arm that has never run. But until a look in here
// misses, it expects a hit, and leaves a bounds check in place of the `if`. From Node 22 on, that halves the time of a
// long loop over a list, such as the benchmark `list/filter`.
const ONLY_ZERO = new Uint8Array(new ArrayBuffer(1));

/** A further condition on a block, such as that a union still has its variant: `bytes[at]` must be `value`. */
interface Guard {
  readonly bytes: Uint8Array;
  readonly at: number;
  readonly value: number;
  /** Gives the error when it is not. */
  readonly owner: BlockOwner;
  /** The block's own. */
  readonly generation: number;
  readonly outer: Guard | null;
}

/** No state word has it. */
const GUARDED = 1 << (32 - Generation.Shift);

const NEVER_TAKEN_BACK = new Int32Array(1);
const NO_OWNER: BlockOwner = { staleError: () => new Error('This memory has no owner.') };

/** A place in memory that its owner can take back. Every checked view holds one and calls `check` on each access. */
export class Block {
  memory: Memory;
  offset: number;
  /** The block is valid while `words[stateAt]` holds `generation`. */
  words: Int32Array = NEVER_TAKEN_BACK;
  stateAt = 0;
  generation = 0;
  owner: BlockOwner = NO_OWNER;
  /** With a guard, `generation` is `GUARDED`. So the usual test fails, and other blocks pay nothing for guards. */
  guard: Guard | null = null;
  /** Kept by the view that holds this block, so that a loop allocates nothing. Each moves its view here and returns it. */
  nestedViews: ({ follow(): unknown } | undefined)[] | null = null;

  constructor(memory: Memory, offset: number) {
    this.memory = memory;
    this.offset = offset;
  }

  isValid(): boolean {
    return this.isPlainlyValid() || passesGuards(this);
  }

  /** False for any block that has a guard. */
  isPlainlyValid(): boolean {
    return this.words[this.stateAt] >>> Generation.Shift === this.generation;
  }

  /**
   * Whether an access needs the full checks: the block may be stale, or `obstacles`, never negative, is not 0.
   * One doubt costs all callers their speed for good, so those that expect a guard, or a refusal, do not ask.
   */
  doubts(obstacles: number): boolean {
    return ONLY_ZERO[((this.words[this.stateAt] >>> Generation.Shift) ^ this.generation) | obstacles] === undefined;
  }

  check(): void {
    if (!this.isValid()) throw staleError(this);
  }

  /** From now on this block, and the parts made from it, are valid only while `bytes[at]` is `value`. */
  addGuard(bytes: Uint8Array, at: number, value: number, owner: BlockOwner): void {
    const outer = this.guard;
    this.guard = { bytes, at, value, owner, generation: outer?.generation ?? this.generation, outer };
    this.generation = GUARDED;
  }

  /** Moves this block to `offset` in the memory of `parent`, and makes it go stale with `parent`. */
  moveInto(parent: Block, offset: number): this {
    this.memory = parent.memory;
    this.offset = offset;
    this.words = parent.words;
    this.stateAt = parent.stateAt;
    this.generation = parent.generation;
    this.owner = parent.owner;
    this.guard = parent.guard;
    return this;
  }

  /** A new block at `offset` that goes stale with this one. */
  part(offset: number): Block {
    return new Block(this.memory, offset).moveInto(this, offset);
  }
}

function hasGuardedGeneration({ words, stateAt, guard }: Block): boolean {
  return words[stateAt] >>> Generation.Shift === guard?.generation;
}

function failedGuard(block: Block): Guard | null {
  let { guard } = block;
  while (guard !== null && guard.bytes[guard.at] === guard.value) guard = guard.outer;
  return guard;
}

function passesGuards(block: Block): boolean {
  return hasGuardedGeneration(block) && failedGuard(block) === null;
}

function staleError(block: Block): Error {
  const { owner } = (hasGuardedGeneration(block) && failedGuard(block)) || block;
  return owner.staleError(block.stateAt);
}

/** A whole slot. `block.words[lengthAt]` counts the bytes in use, for all threads. */
export interface SlotBlock {
  block: Block;
  byteLength: number;
  lengthAt: number;
}

/** The key of the method that turns a handle into its block. It is not part of the public API. */
export const slotBlock: unique symbol = Symbol('slabpool.slotBlock');

/** Where a list gets shared memory. */
export interface BlockAllocator {
  /** The largest `byteLength` that `create` accepts. */
  readonly maxItemSize: number;
  /** A new item of at least `byteLength` bytes, aligned to 64. Throws `SLAB_OUT_OF_MEMORY`. */
  create(byteLength: number): Handle;
  destroy(handle: Handle): void;
  /** @internal */
  [slotBlock](handle: Handle): SlotBlock;
}
