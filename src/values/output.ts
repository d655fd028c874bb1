/*
 * The bytes that an encoder has written. They start in a scratch buffer, since most values are small and their size is not
 * known beforehand. A value that outgrows it moves to a slot, so that a large buffer or text is copied only once, or to the
 * heap if no slot is to be had.
 */
import { Buffer } from 'node:buffer';
import type { Block, Handle } from '../memory/block.js';
import { copyBytes, copyWords, WORD_LOOP_BELOW } from '../memory/copy.js';
import { Memory } from '../memory/memory.js';
import { LONG_COUNT, Tag } from './format.js';

/** A slot of a runner's value memory, which this thread holds. */
export interface ValueSlot {
  readonly handle: Handle;
  readonly capacity: number;
  block(): Block;
  /** Frees it. */
  end(): unknown;
}

/** Gives a slot of at least `size` bytes, or null. It never waits. */
export type SlotSource = (size: number) => ValueSlot | null;

const SCRATCH_BYTES = 2 ** 15;

/** Counts have 32 bits. */
const MOST_BYTES = 2 ** 32 - 1;
/** Spare room for what follows a large part, so that a few more fields do not move it again. */
const SLACK = 256;
/** Up to this length a loop beats two calls into Node. */
const SHORT_TEXT = 32;
const NOT_LATIN1 = /[^\0-\xff]/;

export class Output {
  /** The slot that holds the bytes, if one does. Whoever takes it over sets this to null. */
  slot: ValueSlot | null = null;
  readonly #takeSlot: SlotSource;
  readonly #scratch = Memory.allocate(SCRATCH_BYTES);
  #memory = this.#scratch;
  #data = this.#scratch.data;
  #start = 0;
  #at = 0;
  #end = SCRATCH_BYTES;

  constructor(takeSlot: SlotSource) {
    this.#takeSlot = takeSlot;
  }

  get length(): number {
    return this.#at - this.#start;
  }

  /** Drops what was written after the first `length` bytes. */
  truncate(length: number): void {
    this.#at = this.#start + length;
  }

  clear(): void {
    this.#at = 0;
    if (this.#memory === this.#scratch) return;
    this.#use(this.#scratch, 0, SCRATCH_BYTES, null);
    this.#at = 0;
  }

  byte(value: number): void {
    const at = this.#reserve(1);
    this.#data.setUint8(at, value);
  }

  count(value: number): void {
    if (value < LONG_COUNT) {
      this.byte(value);
      return;
    }
    const at = this.#reserve(5);
    this.#data.setUint8(at, LONG_COUNT);
    this.#data.setUint32(at + 1, value, true);
  }

  int32(value: number): void {
    const at = this.#reserve(5);
    this.#data.setUint8(at, Tag.Int32);
    this.#data.setInt32(at + 1, value, true);
  }

  float64(tag: Tag.Float64 | Tag.Date, value: number): void {
    const at = this.#reserve(9);
    this.#data.setUint8(at, tag);
    this.#data.setFloat64(at + 1, value, true);
  }

  bigInt64(value: bigint): void {
    const at = this.#reserve(9);
    this.#data.setUint8(at, Tag.BigInt64);
    this.#data.setBigInt64(at + 1, value, true);
  }

  /** Writes a tag too. It returns false, having written nothing, for a long text that would have to go on the heap. */
  text(text: string, mayRefuse: boolean): boolean {
    const { length } = text;
    if (length <= SHORT_TEXT && this.#tryShortText(text)) return true;
    const isWide = length <= SHORT_TEXT || NOT_LATIN1.test(text);
    const size = isWide ? 2 * length : length;
    if (mayRefuse && size >= SCRATCH_BYTES && this.#at + size + 7 > this.#end && !this.#tryGrowInSlot(size + 7))
      return false;
    this.byte(isWide ? Tag.Utf16 : Tag.Latin1);
    this.count(length);
    // Node copies code units at an odd address through a second buffer.
    if (isWide && this.length & 1) this.byte(0);
    const at = this.#reserve(size);
    this.#memory.bytes.write(text, at, size, isWide ? 'utf16le' : 'latin1');
    return true;
  }

  /** Writes their count too. */
  bytes(source: Uint8Array): void {
    const { length } = source;
    this.count(length);
    const at = this.#reserve(length);
    copyBytes(this.#memory.bytes, at, source);
  }

  copyTo(target: Memory, at: number): void {
    if (this.length < WORD_LOOP_BELOW) copyWords(target.data, at, this.#data, this.#start, this.length);
    else copyBytes(target.bytes, at, this.#memory.bytes, this.#start, this.#at);
  }

  /** The bytes as the characters of a string, which is the cheapest thing both to keep and to clone. */
  toText(): string {
    return this.#memory.bytes.toString('latin1', this.#start, this.#at);
  }

  /** The bytes in a buffer that nothing else uses. */
  toHeap(): Uint8Array {
    if (this.#memory === this.#scratch) this.#moveToHeap(this.length);
    return this.#memory.bytes.subarray(0, this.length);
  }

  /** Says whether the bytes are in `slot` now. Those on the heap have been refused one already. */
  tryMoveToSlot(): boolean {
    return this.#memory === this.#scratch ? this.#tryMoveToSlot(this.length) : this.slot !== null;
  }

  #tryShortText(text: string): boolean {
    const { length } = text;
    const at = this.#reserve(2 + length);
    const data = this.#data;
    let bits = 0;
    for (let i = 0; i < length; i++) {
      const code = text.charCodeAt(i);
      data.setUint8(at + 2 + i, code);
      bits |= code;
    }
    data.setUint8(at, Tag.Latin1);
    data.setUint8(at + 1, length);
    if (bits > 0xff) this.#at = at;
    return bits <= 0xff;
  }

  /** Returns where the next `size` bytes go. It may move the bytes, so call it before reading `#data` or `#memory`. */
  #reserve(size: number): number {
    if (this.#at + size > this.#end) this.#grow(size);
    const at = this.#at;
    this.#at = at + size;
    return at;
  }

  #grow(size: number): void {
    if (this.length + size > MOST_BYTES) throw new RangeError('The value takes more than 4 GiB.');
    if (!this.#tryGrowInSlot(size)) this.#moveToHeap(this.#capacityFor(size));
  }

  #tryGrowInSlot(size: number): boolean {
    return this.#tryMoveToSlot(this.#capacityFor(size));
  }

  #capacityFor(size: number): number {
    return Math.min(MOST_BYTES, Math.max(2 * (this.#end - this.#start), this.length + size + SLACK));
  }

  #tryMoveToSlot(capacity: number): boolean {
    const slot = this.#takeSlot(capacity);
    if (slot === null) return false;
    try {
      const { memory, offset } = slot.block();
      this.copyTo(memory, offset);
      this.#use(memory, offset, slot.capacity, slot);
    } finally {
      // The stack may have overflowed, in a value that is nested too deeply.
      if (this.slot !== slot) slot.end();
    }
    return true;
  }

  #moveToHeap(capacity: number): void {
    const memory = new Memory(Buffer.allocUnsafeSlow(capacity).buffer, capacity);
    this.copyTo(memory, 0);
    this.#use(memory, 0, capacity, null);
  }

  #use(memory: Memory, start: number, capacity: number, slot: ValueSlot | null): void {
    const [before, { length }] = [this.slot, this];
    this.slot = slot;
    this.#memory = memory;
    this.#data = memory.data;
    this.#start = start;
    this.#at = start + length;
    this.#end = start + capacity;
    before?.end();
  }
}
