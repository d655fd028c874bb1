/*
 * The values that one generator has yielded, and that its caller has not read. It is the channel's ring over a row of
 * records, with one writer, which is the generator's worker, and one reader, which is the caller.
 *
 *   | filled ... | emptied ... | is left, is finished, unread bytes ... | ring | record | x CAPACITY
 *
 *   record = | carrier, weight, value's slot (64 bits) | a small value |
 *
 * The writer fills the records in turn, and the reader has finished with a record before it takes it from the ring. So the
 * ring has room exactly when the next record is free. A value counts from its push, and a writer that dies before that
 * leaves nothing half written for the reader to see.
 */
import type { Handle } from '../../memory/block.js';
import { Memory } from '../../memory/memory.js';
import { EventCount } from '../sync/event-count.js';
import { Ring, ringWords } from './ring.js';

/** Where a record's value is. */
export const enum Carrier {
  Record = 0,
  /** In the runner's value memory. */
  Slot = 1,
  Port = 2,
}

const enum Head {
  Filled = 0,
  Emptied = 32,
  IsLeft = 64,
  IsFinished = 65,
  UnreadBytes = 66,
  Ring = 96,
}

const enum Word {
  Carrier = 0,
  /** What the value has added to the unread bytes. */
  Weight = 1,
  ValueSlot = 2,
  Value = 4,
  /** No power of two, or the records' first lines would compete for one set of the cache. */
  Size = 528,
}

/** The writer pauses when so many values are unread, or so many bytes of values that lie outside their records. */
const CAPACITY = 64;
const MOST_UNREAD_BYTES = 2 ** 23;

const RECORDS_AT = Head.Ring + ringWords(CAPACITY);

export const RECORD_BYTES: number = 4 * (Word.Size - Word.Value);

const recordAt = (record: number): number => RECORDS_AT + record * Word.Size;

export function createYieldMemory(): SharedArrayBuffer {
  return new SharedArrayBuffer(4 * (RECORDS_AT + CAPACITY * Word.Size));
}

/** One thread's access to it. */
export class YieldQueue {
  readonly memory: Memory;
  readonly filled: EventCount;
  readonly emptied: EventCount;
  /** The record that the writer fills next. */
  next = 0;
  readonly #ring: Ring;
  readonly #words: Int32Array;
  readonly #floats: Float64Array;

  constructor(buffer: SharedArrayBuffer) {
    this.#words = new Int32Array(buffer);
    this.memory = new Memory(buffer, buffer.byteLength);
    this.filled = new EventCount(this.#words, Head.Filled);
    this.emptied = new EventCount(this.#words, Head.Emptied);
    this.#ring = new Ring(buffer, Head.Ring, CAPACITY);
    this.#floats = new Float64Array(buffer);
  }

  /** In bytes. */
  valueAt(record: number): number {
    return 4 * (recordAt(record) + Word.Value);
  }

  carrierOf(record: number): Carrier {
    return this.#words[recordAt(record) + Word.Carrier];
  }

  valueSlotOf(record: number): Handle {
    return this.#floats[(recordAt(record) + Word.ValueSlot) >> 1] as Handle;
  }

  setValueSlot(record: number, handle: Handle): void {
    this.#floats[(recordAt(record) + Word.ValueSlot) >> 1] = handle;
  }

  /** By the writer. */
  hasRoom(): boolean {
    return this.#ring.hasRoomBeforeOnlyReceiver() && !this.#isHeavy();
  }

  /** By the writer, after `hasRoom`, for the record `next`. `bytes` is the size of a value that lies elsewhere. */
  push(carrier: Carrier, bytes: number): void {
    const words = this.#words;
    const { next } = this;
    const weight = Math.min(bytes, MOST_UNREAD_BYTES);
    words[recordAt(next) + Word.Carrier] = carrier;
    words[recordAt(next) + Word.Weight] = weight;
    if (weight > 0) Atomics.add(words, Head.UnreadBytes, weight);
    // This ring has no state words, so the state is 0.
    this.#ring.pushAsOnlySender(next, 0);
    this.next = (next + 1) % CAPACITY;
    this.filled.ring();
  }

  /** By the writer. Whether the reader wants no more values. */
  isLeft(): boolean {
    return Atomics.load(this.#words, Head.IsLeft) !== 0;
  }

  /** By the writer, which touches the queue only while this is false. */
  setFinished(isFinished: boolean): void {
    Atomics.store(this.#words, Head.IsFinished, Number(isFinished));
  }

  /** By the reader. The record of the first unread value, or a negative number. */
  peek(): number {
    return this.#ring.peekAsOnlyReceiver();
  }

  /** By the reader, when it has finished with the record that `peek` has just found. */
  pop(record: number): void {
    const weight = this.#words[recordAt(record) + Word.Weight];
    if (weight > 0) Atomics.sub(this.#words, Head.UnreadBytes, weight);
    this.#ring.takeAsOnlyReceiver();
    this.emptied.ring();
  }

  /** By the reader. Whether the writer can do nothing until a value is read. */
  isFull(): boolean {
    return this.#ring.isFullForOnlyReceiver() || this.#isHeavy();
  }

  /** By the reader. */
  leave(): void {
    Atomics.store(this.#words, Head.IsLeft, 1);
    this.emptied.ring();
  }

  /** By the reader, after the task's end. Makes the memory as new, unless the writer may still use it, and says which. */
  tryClear(): boolean {
    // A wait that is left over would otherwise keep its stream from being collected.
    this.filled.ring();
    if (Atomics.load(this.#words, Head.IsFinished) === 0) return false;
    this.#words.fill(0, Head.IsLeft, RECORDS_AT);
    return true;
  }

  #isHeavy(): boolean {
    return Atomics.load(this.#words, Head.UnreadBytes) >= MOST_UNREAD_BYTES;
  }
}
