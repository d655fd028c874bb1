/** One summary word covers 32 groups of 32 words of 32 bits. */
export const MOST_NOTICES: number = 2 ** 15;

const BITS_AT = 32;

export const NOTICE_WORDS: number = BITS_AT + MOST_NOTICES / 32;

/**
 * A two-level bitmap in which servers mark the records that have changed, so that the caller need not read the record
 * of every running task. A mark is only a hint: the caller reads the record's state word to learn what happened, and it
 * reads all the records of a server that dies.
 */
export class Notices {
  readonly #words: Int32Array;
  readonly #at: number;

  constructor(words: Int32Array, at: number) {
    this.#words = words;
    this.#at = at;
  }

  /** Sets the record's bit and then the summary's. `takeAll` clears them in the other order, so it misses no mark. */
  add(record: number): void {
    Atomics.or(this.#words, this.#at + BITS_AT + (record >> 5), 1 << (record & 31));
    Atomics.or(this.#words, this.#at, 1 << (record >> 10));
  }

  /** By the caller. Clears every mark, and appends its record to `records`. */
  takeAll(records: number[]): void {
    for (let groups = this.#take(this.#at); groups !== 0; groups &= groups - 1) {
      const first = 32 * lowestBit(groups);
      for (let word = first; word < first + 32; word++) {
        for (let bits = this.#take(this.#at + BITS_AT + word); bits !== 0; bits &= bits - 1) {
          records.push(32 * word + lowestBit(bits));
        }
      }
    }
  }

  #take(at: number): number {
    return Atomics.load(this.#words, at) === 0 ? 0 : Atomics.exchange(this.#words, at, 0);
  }
}

const lowestBit = (bits: number): number => 31 - Math.clz32(bits & -bits);
