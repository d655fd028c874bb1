import { Buffer } from 'node:buffer';
import { requireInteger } from '../arguments.js';
import type { Extent } from '../containers/extent.js';
import { SlabError } from '../errors.js';
import { Block } from '../memory/block.js';
import { copyBytes, copyWords, WORD_LOOP_BELOW } from '../memory/copy.js';
import { MAX_SIZE, Memory, NO_MEMORY } from '../memory/memory.js';

/** Fills the start of `buffer` and returns how many bytes it wrote. Fewer than asked is normal; only 0 is the end. */
export type ReadFunction = (buffer: Uint8Array) => number;

const BUFFER_SIZE = 65_536;

export function endOfStreamError(wanted: number, got: number): SlabError {
  return new SlabError('SLAB_END_OF_STREAM', `The stream ended after ${got} of the ${wanted} bytes wanted.`);
}

/**
 * The bytes that a `Reader` has fetched and not yet given out: `bytes[position, end)`.
 * Over memory they are the source itself. Over a read function they are a buffer that `fetch` refills.
 */
export class ReadBuffer {
  bytes: Buffer;
  data: DataView;
  position = 0;
  end = 0;
  block: Block = new Block(NO_MEMORY, 0);
  #source: ReadFunction | null = null;
  #list: Extent | null = null;
  /**
   * A native search cannot be told where to stop. Once one has run far past its limit, the rest get a view that ends
   * there.
   */
  #searchesInViews = false;

  #lastTarget: { target: Buffer; byteOffset: number; memory: Memory; prefixes: Buffer[] } | null = null;

  private constructor(bytes: Buffer, end: number) {
    this.bytes = bytes;
    this.data = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.end = end;
    // Node 20 reports a position past 2 GiB wrongly.
    this.#searchesInViews = bytes.length > MAX_SIZE;
  }

  static over(bytes: Buffer): ReadBuffer {
    return new ReadBuffer(bytes, bytes.length);
  }

  /** It sees what is appended there, but does not follow an `ArrayList` to other memory. */
  static overList(list: Extent): ReadBuffer {
    const buffer = ReadBuffer.over(list.bytes());
    buffer.#list = list;
    buffer.block = list.block;
    return buffer;
  }

  static fedBy(source: ReadFunction): ReadBuffer {
    // The extra byte is for the stopper that `find` puts after the data.
    const buffer = new ReadBuffer(Buffer.allocUnsafeSlow(BUFFER_SIZE + 1).fill(0), 0);
    buffer.#source = source;
    return buffer;
  }

  /** How many bytes are at hand, after one fetch if none were. 0 is the end of the stream. */
  available(): number {
    this.block.check();
    return this.position < this.end || this.#fetch() ? this.end - this.position : 0;
  }

  /** Consumes up to 8 bytes and returns where they are. If the stream ends first, what was left is consumed too. */
  take(count: number): number {
    if (this.#list !== null) this.block.check();
    if (this.end - this.position < count) this.#fetchAtLeast(count);
    const at = this.position;
    this.position = at + count;
    return at;
  }

  /** As a read function does. */
  read(target: Buffer): number {
    this.block.check();
    if (target.length === 0) return 0;
    // A large read skips the buffer.
    if (this.#source !== null && this.position === this.end && target.length >= BUFFER_SIZE) {
      return callSource(this.#source, target);
    }
    const count = Math.min(this.available(), target.length);
    copyBytes(target, 0, this.bytes, this.position, this.position + count);
    this.position += count;
    return count;
  }

  /** How many of the next `limit` bytes at hand come before `byte`. It is `limit` if none of them is `byte`. */
  find(byte: number, limit: number): number {
    const { bytes, position } = this;
    if (this.#searchesInViews) {
      const found = bytes.subarray(position, position + limit).indexOf(byte);
      return found < 0 ? limit : found;
    }
    if (this.#source !== null) bytes[this.end] = byte;
    const found = bytes.indexOf(byte, position);
    const distance = (found < 0 ? bytes.length : found) - position;
    if (distance > limit + 1024) this.#searchesInViews = true;
    return Math.min(distance, limit);
  }

  /** The length of the next record if it is short and wholly at hand, and otherwise -1. Such a record is cheap to copy. */
  shortRecordLength(delimiter: number, maxSize: number): number {
    if (this.#list !== null) this.block.check();
    const limit = Math.min(this.end - this.position, maxSize);
    const length = this.find(delimiter, limit);
    return length < limit && length < WORD_LOOP_BELOW ? length : -1;
  }

  takeShortRecord(length: number): Buffer {
    const { bytes, position } = this;
    const record = Buffer.allocUnsafe(length);
    for (let i = 0; i < length; i++) record[i] = bytes[position + i];
    this.position = position + length + 1;
    return record;
  }

  /** Copies its delimiter too. */
  takeShortRecordInto(target: Buffer, length: number): Buffer {
    if (this.#lastTarget?.target !== target) {
      const { byteOffset } = target;
      this.#lastTarget = {
        target,
        byteOffset,
        memory: Memory.reaching(target),
        prefixes: [],
      };
    }
    const { memory, byteOffset, prefixes } = this.#lastTarget;
    copyWords(memory.data, byteOffset, this.data, this.position, length + 1);
    this.position += length + 1;
    // Records of one length are the same view of `target`, and making it costs as much as the copy.
    prefixes[length] ??= memory.slice(byteOffset, length);
    return prefixes[length];
  }

  #fetchAtLeast(count: number): void {
    while (this.end - this.position < count) {
      if (this.#fetch()) continue;
      const got = this.end - this.position;
      this.position = this.end;
      throw endOfStreamError(count, got);
    }
  }

  /** Adds bytes after the few that are left. False at the end of the stream, which need not be for ever. */
  #fetch(): boolean {
    if (this.#list !== null) return this.#followList(this.#list);
    if (this.#source === null) return false;
    this.bytes.copyWithin(0, this.position, this.end);
    this.end -= this.position;
    this.position = 0;
    const count = callSource(this.#source, this.bytes.subarray(this.end, BUFFER_SIZE));
    this.end += count;
    return count > 0;
  }

  #followList(list: Extent): boolean {
    if (list.length() <= this.end) return false;
    this.bytes = list.bytes();
    this.data = new DataView(this.bytes.buffer, this.bytes.byteOffset, this.bytes.length);
    this.end = this.bytes.length;
    return true;
  }
}

function callSource(source: ReadFunction, target: Uint8Array): number {
  return requireInteger('The result of the read function', source(target), 0, target.length);
}
