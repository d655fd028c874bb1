/*
 *   | head ... | tail ... | cell, cell ... |        cell = | key | generation: 21 bits, lap: 11 bits |
 *
 * A key names a state word, and a cell names one generation of it. Head and tail count positions for ever, and either
 * may lag: they only say where to look, and any thread may move them on.
 *
 * Memory order. A cell is written by one 64-bit swap and read as two 32-bit halves, since a 64-bit load allocates. The
 * language synchronises only accesses of one size, so a cell publishes nothing:
 *
 * - The state word publishes. A sender makes it `Queued` by an atomic write after all its other writes, and `peek` and
 *   `take` read that same word. So by the language's axioms alone, a taker sees what the sender wrote, and only one
 *   taker wins. The head and the tail are 32-bit words throughout.
 * - A push that happens before a `peek` is seen whole, because that rule holds for accesses of any size.
 * - A load that races a push needs more than the axioms, which would let it see any mix of old and new bytes. It rests
 *   on the language's rule for compilers, that no access moves across an atomic one, and on the processor. On x86-64
 *   and ARMv8 an aligned 64-bit swap changes both halves at once, and takes its place in one order with the atomic
 *   loads of either half. The explorer checks the ring in just that model.
 *
 * In that order the two halves cannot come from different pushes. `peek` reads the tag first. If it shows this lap, the
 * key is in place, and stays until the head has passed, which the second read of the head would show. Nor is a wake-up
 * lost: a sender swaps the cell and then looks for sleepers, and a sleeper shows itself and then loads the tag, so one
 * of them sees the other.
 */
import { State } from '../words/memory-map.js';

export const enum RingWord {
  Head = 0,
  Tail = 32,
  Cells = 64,
}

/** What `push`, `peek` and `look` find. Keys are not negative. */
export const enum Found {
  /** Also the key in the cell that closes the ring. */
  End = -1,
  Empty = -2,
  Full = -3,
  /** The push took effect. */
  Pushed = -4,
  /** `look` saw room for a push. */
  Room = -5,
}

/** Laps take the low bits, so the largest ring leaves them all in a position. */
export const MAX_RING_CAPACITY: number = 2 ** 20;

/** The words that keys name. */
export interface StateWords {
  readonly words: Int32Array;
  stateAt(key: number): number;
}

/** For a ring with one sender and one receiver. */
const NO_STATES: StateWords = { words: new Int32Array(0), stateAt: () => 0 };

/** One more than the capacity at least, so that a full ring has a cell for its end. */
const cellsFor = (capacity: number): number => 2 ** (32 - Math.clz32(capacity));

export function ringWords(capacity: number): number {
  return RingWord.Cells + 2 * cellsFor(capacity);
}

/** The old and the new cell of a swap, as words and as the two BigInts that they make. */
const halves = new Int32Array(4);
const wholes = new BigInt64Array(halves.buffer);

/**
 * A bounded queue for any number of threads, each with an instance of its own. Every operation takes effect in one swap,
 * so a thread may stop or die at any step: a push by the swap of the tail's cell, and a take by the swap of the state word.
 */
export class Ring {
  readonly capacity: number;
  readonly #words: Int32Array;
  readonly #cells: BigInt64Array;
  readonly #mask: number;
  readonly #lapShift: number;
  readonly #states: StateWords;
  /** What the last `peek` found. */
  #head = 0;
  #stateAt = 0;
  #state = 0;
  /** Where this thread's next push goes if no other's comes first, and how much room it last saw from there. */
  #nextTail = 0;
  #room = 0;

  /** The ring lies in zeroed memory from word `at`, which is even. */
  constructor(buffer: SharedArrayBuffer, at: number, capacity: number, states: StateWords = NO_STATES) {
    const cells = cellsFor(capacity);
    this.capacity = capacity;
    this.#words = new Int32Array(buffer, 4 * at, ringWords(capacity));
    this.#cells = new BigInt64Array(buffer, 4 * (at + RingWord.Cells), cells);
    this.#mask = (cells - 1) | 0;
    this.#lapShift = 31 - Math.clz32(cells);
    this.#states = states;
  }

  /**
   * Queues `key`. The caller has made its word `state`, which is `Queued` in a generation that no cell names. It must have
   * done so by an atomic write, after every write that the taker is to see.
   */
  push(key: number, state: number): Found.Pushed | Found.Full | Found.End {
    const words = this.#words;
    // The first guess at the tail saves an atomic, and so does the plain read of a key that the swap confirms.
    for (let tail = this.#nextTail; ; tail = Atomics.load(words, RingWord.Tail)) {
      const at = this.#cellAt(tail);
      const oldTag = Atomics.load(words, at + 1);
      const oldKey = words[at];
      // Otherwise the cell may be of a later lap, and would pass for a used one.
      if (Atomics.load(words, RingWord.Tail) !== tail) continue;
      const lap = this.#lapOf(tail);
      if ((oldTag & State.HolderMask) === lap) {
        if (oldKey === Found.End) return Found.End;
        this.#moveOn(RingWord.Tail, tail);
        continue;
      }
      if (key !== Found.End && !this.#hasRoomAt(tail)) return Found.Full;
      halves[0] = oldKey;
      halves[1] = oldTag;
      halves[2] = key;
      halves[3] = (state & State.GenerationMask) | lap;
      const old = wholes[0];
      const filled = wholes[1];
      // The push takes effect here. The state word has already published what the sender wrote.
      if (Atomics.compareExchange(this.#cells, tail & this.#mask, old, filled) !== old) continue;
      if (key === Found.End) return Found.Pushed;
      this.#moveOn(RingWord.Tail, tail);
      this.#nextTail = (tail + 1) | 0;
      this.#room--;
      return Found.Pushed;
    }
  }

  /** For `pushAsOnlySender`. */
  hasRoomForOnlySender(): boolean {
    return this.#hasRoomAt(this.#nextTail);
  }

  /**
   * As `push`, with one atomic in the place of five, for a ring that has room and only ever this one sender. Nobody races for the
   * cell or reads the tail, so the store of the tag publishes the key, and every access has one size.
   */
  pushAsOnlySender(key: number, state: number): void {
    const words = this.#words;
    const tail = this.#nextTail;
    const at = this.#cellAt(tail);
    words[at] = key;
    Atomics.store(words, at + 1, (state & State.GenerationMask) | this.#lapOf(tail));
    this.#nextTail = (tail + 1) | 0;
    words[RingWord.Tail] = this.#nextTail;
    this.#room--;
  }

  /** The first key that is still queued. */
  peek(): number | Found.Empty | Found.End {
    const words = this.#words;
    for (;;) {
      const head = Atomics.load(words, RingWord.Head);
      const at = this.#cellAt(head);
      const tag = Atomics.load(words, at + 1);
      const key = Atomics.load(words, at);
      // Otherwise the cell may be of a later lap, and the ring would pass for empty.
      if (Atomics.load(words, RingWord.Head) !== head) continue;
      if ((tag & State.HolderMask) !== this.#lapOf(head)) return Found.Empty;
      if (key === Found.End) return Found.End;
      const stateAt = this.#states.stateAt(key);
      // Pairs with the sender's write of `Queued`.
      const state = Atomics.load(this.#states.words, stateAt);
      if ((state & ~State.SeatMask) === ((tag & State.GenerationMask) | State.Queued)) {
        this.#head = head;
        this.#stateAt = stateAt;
        this.#state = state;
        return key;
      }
      this.#moveOn(RingWord.Head, head);
    }
  }

  /** The state word of what `peek` has just found. */
  get peeked(): number {
    return this.#state;
  }

  /** Gives what `peek` has just found to `holder`, and returns its new state word. 0 if another thread was first. */
  take(holder: number): number {
    const taken = (this.#state & State.GenerationMask) | holder;
    if (Atomics.compareExchange(this.#states.words, this.#stateAt, this.#state, taken) !== this.#state) return 0;
    this.#moveOn(RingWord.Head, this.#head);
    return taken;
  }

  /** Whether a push would have been taken a moment ago. `Room` is only a hint. */
  look(): Found.Room | Found.Full | Found.End {
    // In a run of pushes by one thread, plain reads save four atomics.
    const next = this.#nextTail;
    if (this.#room > 0 && this.#words[RingWord.Tail] === next) {
      if ((this.#words[this.#cellAt(next) + 1] & State.HolderMask) !== this.#lapOf(next)) return Found.Room;
    }
    const tail = this.#settledTail();
    if (this.#isEndAt(tail)) return Found.End;
    return this.#hasRoomAt(tail) ? Found.Room : Found.Full;
  }

  isClosed(): boolean {
    return this.#isEndAt(this.#settledTail());
  }

  /** Whether a push of `key` with `state` has taken effect, if it is queued still. It reads every cell. */
  hasCellFor(key: number, state: number): boolean {
    for (let position = 0; position <= this.#mask; position++) {
      const at = this.#cellAt(position);
      const isSameLife = ((Atomics.load(this.#words, at + 1) ^ state) & State.GenerationMask) === 0;
      if (isSameLife && Atomics.load(this.#words, at) === key) return true;
    }
    return false;
  }

  /** Exact at rest. */
  size(): number {
    this.peek();
    const tail = this.#settledTail();
    return Math.max(0, (tail - Atomics.load(this.#words, RingWord.Head)) | 0);
  }

  /** Each key that is queued, while no thread pushes or takes. */
  keys(): number[] {
    const length = this.size();
    const head = Atomics.load(this.#words, RingWord.Head);
    return Array.from({ length }, (_, index) => Atomics.load(this.#words, this.#cellAt(head + index)));
  }

  /*
   * The next four methods are for a ring that only ever has one sender and one receiver, and that uses no others but
   * `pushAsOnlySender`. Nobody races for a key, so it needs no state words and no swaps: a store of the head gives a cell back.
   */

  hasRoomBeforeOnlyReceiver(): boolean {
    if (this.#room === 0) this.#room = this.#roomAt(this.#nextTail);
    return this.#room > 0;
  }

  peekAsOnlyReceiver(): number | Found.Empty {
    return this.#isFilledAt(this.#head) ? this.#words[this.#cellAt(this.#head)] : Found.Empty;
  }

  /** Call it after `peekAsOnlyReceiver` has found a key. */
  takeAsOnlyReceiver(): void {
    this.#head = (this.#head + 1) | 0;
    Atomics.store(this.#words, RingWord.Head, this.#head);
  }

  isFullForOnlyReceiver(): boolean {
    return this.#isFilledAt((this.#head + this.capacity - 1) | 0);
  }

  /** The head's line belongs to the receivers, so a run of pushes by one thread reads it once. */
  #hasRoomAt(tail: number): boolean {
    if (tail === this.#nextTail && this.#room > 0) return true;
    this.#nextTail = tail;
    this.#room = this.#roomAt(tail);
    if (this.#room > 0) return true;
    // A receiver may have stopped before it moved the head.
    this.peek();
    this.#room = this.#roomAt(tail);
    return this.#room > 0;
  }

  #roomAt(tail: number): number {
    return this.capacity - ((tail - Atomics.load(this.#words, RingWord.Head)) | 0);
  }

  #settledTail(): number {
    for (;;) {
      const tail = Atomics.load(this.#words, RingWord.Tail);
      if (!this.#isFilledAt(tail) || this.#isEndAt(tail)) return tail;
      this.#moveOn(RingWord.Tail, tail);
    }
  }

  #isFilledAt(position: number): boolean {
    return (Atomics.load(this.#words, this.#cellAt(position) + 1) & State.HolderMask) === this.#lapOf(position);
  }

  /** An end is never overwritten. */
  #isEndAt(position: number): boolean {
    return this.#isFilledAt(position) && Atomics.load(this.#words, this.#cellAt(position)) === Found.End;
  }

  #moveOn(word: RingWord, from: number): void {
    Atomics.compareExchange(this.#words, word, from, (from + 1) | 0);
  }

  #cellAt(position: number): number {
    return RingWord.Cells + 2 * (position & this.#mask);
  }

  /** The first lap is 1, so zeroed cells are empty. */
  #lapOf(position: number): number {
    return ((position >>> this.#lapShift) + 1) & State.HolderMask;
  }
}
