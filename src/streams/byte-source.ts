import type { FileHandle } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { show } from '../arguments.js';
import { requireBytes } from '../containers/array-view.js';
import { copyBytes, copyOut } from '../memory/copy.js';
import { unlessAborted } from '../waiting/cancellation.js';

/** Where `fillSlots` reads. A `Readable` is an async iterable. */
export type SlotInput = FileHandle | AsyncIterable<Uint8Array | string> | Iterable<Uint8Array | string>;

const LONGEST_READ = 2 ** 30;

/** Reads a file or an iterable into memory of the caller's choice, and lets the caller put bytes back. */
export class ByteSource {
  /** A file read that is in progress. Even after an abort, its target must stay untouched until it settles. */
  reading: Promise<unknown> | null = null;
  readonly #input: SlotInput;
  readonly #file: FileHandle | null = null;
  readonly #chunks: AsyncIterator<unknown> | Iterator<unknown> | null = null;
  readonly #signal: AbortSignal | undefined;
  /** Fetched and not yet read. The next to read is last. */
  readonly #pending: Buffer[] = [];
  #ended = false;

  constructor(input: SlotInput, signal: AbortSignal | undefined) {
    this.#input = input;
    this.#signal = signal;
    const source = typeof input === 'object' && input !== null && !ArrayBuffer.isView(input) ? input : {};
    if (Symbol.asyncIterator in source) this.#chunks = (source as AsyncIterable<unknown>)[Symbol.asyncIterator]();
    else if (Symbol.iterator in source) this.#chunks = (source as Iterable<unknown>)[Symbol.iterator]();
    else if ('fd' in source && 'read' in source) this.#file = source as FileHandle;
    else
      throw new TypeError(`source must be a Readable, a FileHandle or an iterable of chunks, but is ${show(input)}.`);
  }

  /** Waits for a byte or the end. It needs no slot, so an idle source holds none. */
  async hasMore(): Promise<boolean> {
    while (this.#pending.length === 0 && !this.#ended) {
      const chunk = this.#file === null ? await this.#nextChunk() : await this.#nextByte(this.#file);
      if (chunk.length > 0) this.#pending.push(chunk);
    }
    return this.#pending.length > 0;
  }

  /** Reads some bytes into `target`, which is not empty, and returns how many. 0 is the end. */
  async read(target: Buffer): Promise<number> {
    if (this.#file !== null && this.#pending.length === 0) return this.#readFile(this.#file, target);
    const chunk = (await this.hasMore()) ? this.#pending.pop() : undefined;
    if (chunk === undefined) return 0;
    const count = Math.min(chunk.length, target.length);
    copyBytes(target, 0, chunk, 0, count);
    if (count < chunk.length) this.#pending.push(chunk.subarray(count));
    return count;
  }

  /** Returns less than the length of `target` only at the end. */
  async readAll(target: Buffer): Promise<number> {
    let filled = 0;
    for (let count = -1; count !== 0 && filled < target.length; filled += count) {
      count = await this.read(target.subarray(filled));
    }
    return filled;
  }

  unread(bytes: Buffer): void {
    if (bytes.length > 0) this.#pending.push(copyOut(bytes));
  }

  /** Ends an iterable as `for await` would. A file stays open. */
  async close(): Promise<void> {
    if (this.#ended) return;
    if (!this.#signal?.aborted) return void (await this.#chunks?.return?.());
    // `return` would queue behind the `next` that the abort left waiting.
    if (this.#input instanceof Readable) this.#input.destroy();
    Promise.resolve(this.#chunks?.return?.()).catch(() => {});
  }

  async #nextChunk(): Promise<Buffer> {
    const next = await unlessAborted(Promise.resolve(this.#chunks?.next()), this.#signal);
    this.#ended = next?.done === true;
    return requireBytes(this.#ended ? '' : next?.value, 'A chunk');
  }

  async #nextByte(file: FileHandle): Promise<Buffer> {
    const byte = Buffer.alloc(1);
    return byte.subarray(0, await this.#readFile(file, byte));
  }

  async #readFile(file: FileHandle, target: Buffer): Promise<number> {
    if (this.#ended) return 0;
    const reading = file.read(target, 0, Math.min(target.length, LONGEST_READ), null).finally(() => {
      this.reading = null;
    });
    this.reading = reading;
    const { bytesRead } = await unlessAborted(reading, this.#signal);
    this.#ended = bytesRead === 0;
    return bytesRead;
  }
}
