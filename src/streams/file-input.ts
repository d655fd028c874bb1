import { readFileSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';

/** The most that one system call is asked to move. Node refuses 2 GiB. */
export const LONGEST_TRANSFER: number = 2 ** 30;

const PEEK_SIZE = 65_536;
/** From this size a read straight into the slot is cheaper than a copy. */
const LARGE_READ = 32_768;
/** So many small reads in a row show that peeking will pay. */
const SMALL_READS = 8;

/**
 * Reads a `FileHandle` from its position, and leaves that after the last byte used, for whoever reads it next.
 *
 * Node cannot seek back. So to read ahead is to peek: to read at an explicit position, which moves nothing, and later
 * to read again as much as was used. That is two system calls for each 64 KiB.
 */
export class FileInput {
  readonly #file: FileHandle;
  #buffer: Buffer | null = null;
  #canPeek = true;
  #smallReads = 0;
  /** Bytes that `next` has handed out, and that the file's position has not yet passed. */
  #peeked = 0;

  constructor(file: FileHandle) {
    this.#file = file;
  }

  /** Whether to get `length` bytes from `read`, and not from `next`. */
  readsDirectly(length: number): boolean {
    return length >= LARGE_READ || !this.#canPeek || this.#smallReads < SMALL_READS;
  }

  /** Returns the number of bytes, which is 0 at the end. */
  async read(target: Buffer): Promise<number> {
    if (this.#peeked > 0) await this.catchUp(0);
    this.#smallReads = target.length < LARGE_READ ? this.#smallReads + 1 : 0;
    return (await this.#file.read(target, 0, Math.min(target.length, LONGEST_TRANSFER), null)).bytesRead;
  }

  /** At least one byte, or null at the end. They last until the next call. */
  async next(): Promise<Buffer | null> {
    const bytes = (this.readsDirectly(1) ? null : await this.#peek()) ?? (await this.#nextByte());
    return bytes.length > 0 ? bytes : null;
  }

  /** Moves the file's position past what was peeked, but for the last `unused` bytes. */
  async catchUp(unused: number): Promise<void> {
    let left = this.#peeked - unused;
    this.#peeked = 0;
    // The loop's body may have closed the file.
    while (left > 0 && this.#file.fd >= 0) {
      const { bytesRead } = await this.#file.read(this.#buffer as Buffer, 0, left, null);
      left = bytesRead === 0 ? 0 : left - bytesRead;
    }
  }

  async #nextByte(): Promise<Buffer> {
    const byte = Buffer.alloc(1);
    return byte.subarray(0, await this.read(byte));
  }

  async #peek(): Promise<Buffer | null> {
    await this.catchUp(0);
    const position = positionOf(this.#file) ?? 0;
    this.#canPeek = position > 0 && (this.#buffer !== null || (await this.#file.stat?.())?.isFile() === true);
    if (!this.#canPeek) return null;
    this.#buffer ??= Buffer.allocUnsafe(PEEK_SIZE);
    this.#peeked = (await this.#file.read(this.#buffer, 0, PEEK_SIZE, position)).bytesRead;
    return this.#buffer.subarray(0, this.#peeked);
  }
}

/** Node has no call for it, and only Linux tells. It is 0 for a pipe, and null wherever it is not known. */
export function positionOf(file: FileHandle): number | null {
  try {
    const found = /^pos:\s*(\d+)/.exec(readFileSync(`/proc/self/fdinfo/${file.fd}`, 'latin1'));
    return found === null ? null : Number(found[1]);
  } catch {
    return null;
  }
}
