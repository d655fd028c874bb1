import type { Block } from './block.js';
import type { Memory } from './memory.js';

/** What the views in one slab read through. Each starts at offset 0 of its buffer. */
export interface Arrays {
  memory: Memory;
  words: Int32Array;
  lengths: Int32Array;
}

/** A layout outlives its pool, and must not keep the slab. */
const departures = new FinalizationRegistry<WeakRef<Home>>((home) => home.deref()?.scatter());

/**
 * Knows whether every view of one layout on this thread is in one slab, as most are. Their accessors can then hold its
 * arrays as constants, and V8 folds the addresses into the caller, which saves a third of an access.
 *
 * Invariant: the arrays last given to `rebind`, unless null, reach every block that has been admitted.
 */
export class Home {
  readonly #rebind: (arrays: Arrays | null) => void;
  #arrays: Arrays | null = null;
  /** For good, since earlier views may be anywhere. */
  #scattered = false;

  constructor(rebind: (arrays: Arrays | null) => void) {
    this.#rebind = rebind;
  }

  /** Call it before a view is used in `block`. A list also gives the array that holds its length. */
  admit(block: Block, lengths: Int32Array = block.words): void {
    const arrays = this.#arrays;
    if (arrays === null ? !this.#scattered : block.memory !== arrays.memory || lengths !== arrays.lengths) {
      this.#reconsider(block, lengths);
    }
  }

  scatter(): void {
    this.#scattered = true;
    if (this.#arrays !== null) this.#settle(null);
  }

  #reconsider({ memory, words, owner }: Block, lengths: Int32Array): void {
    const arrays = { memory, words, lengths };
    const known = this.#arrays;
    // Only a slot has its state in shared memory.
    if (known === null && words.buffer instanceof SharedArrayBuffer) {
      departures.register(owner, new WeakRef(this));
      this.#settle(arrays);
    } else if (known === null || !areOfOneSlab(arrays, known)) {
      this.scatter();
    } else if (memory.byteLength > known.memory.byteLength) {
      this.#settle(arrays);
    }
  }

  #settle(arrays: Arrays | null): void {
    this.#rebind(arrays);
    this.#arrays = arrays;
  }
}

/** Growth gives a slab a new `Memory`, and the lengths of its fields are in that. */
function areOfOneSlab(a: Arrays, b: Arrays): boolean {
  const haveSameLengths = a.lengths === b.lengths || (a.lengths === a.memory.words && b.lengths === b.memory.words);
  return haveSameLengths && a.words === b.words && a.memory.buffer === b.memory.buffer;
}
