import type { FileHandle } from 'node:fs/promises';
import { show } from '../arguments.js';
import { requireBytes } from '../containers/array-view.js';
import { copyBytes, copyOut } from '../memory/copy.js';
import { mayBeSlab } from '../memory/memory.js';
import { abortError, unlessAborted } from '../waiting/cancellation.js';
import { ChunkSource, type Chunks, chunksOf } from './chunks.js';
import { isHighSurrogate } from './encodings.js';
import { FileInput } from './file-input.js';

/** Where `fillSlots` reads. A `Readable` and a web `ReadableStream` are async iterables. */
export type SlotInput =
  FileHandle | AsyncIterable<Uint8Array | string> | Iterable<Uint8Array | string | PromiseLike<Uint8Array | string>>;

/** Reads a file or an iterable into memory of the caller's choice, and lets the caller put bytes back. */
export class ByteSource {
  /** A file read that is in progress. Even after an abort, its target must stay untouched until it settles. */
  reading: Promise<unknown> | null = null;
  readonly #input: FileInput | Chunks;
  readonly #signal: AbortSignal | undefined;
  /** Fetched and not yet read. The next to read is last. */
  readonly #pending: Buffer[] = [];
  /** The first half of a surrogate pair that ended the last chunk. */
  #halfCharacter = '';
  #ended = false;
  #closed = false;

  /**
   * `signal` ends any wait for the input, and tells `close` that the reader left early. An input that ends its own waits
   * needs none.
   */
  constructor(input: SlotInput | ChunkSource, signal?: AbortSignal) {
    const source = typeof input === 'object' && input !== null && !ArrayBuffer.isView(input) ? input : {};
    const opened = chunksOf(source) ?? ('fd' in source && 'read' in source ? new FileInput(input as FileHandle) : null);
    if (opened === null) {
      throw new TypeError(`source must be a Readable, a FileHandle or an iterable of chunks, but is ${show(input)}.`);
    }
    this.#input = opened;
    this.#signal = signal;
  }

  /** Waits for a byte or the end. It needs no slot, so an idle source holds none. */
  async hasMore(): Promise<boolean> {
    const input = this.#input;
    while (this.#mustFetch()) {
      const chunk =
        input instanceof FileInput ? await unlessAborted(input.next(), this.#signal) : await this.#pull(input);
      if (chunk === null) this.#ended = true;
      else if (chunk.length > 0) this.#pending.push(chunk);
    }
    return this.#pending.length > 0;
  }

  /** Whether `read` is known not to wait for the input's writer. Of the program's own sources it never is. */
  hasMoreAtHand(): boolean {
    return this.#input instanceof ChunkSource && (this.#pending.length > 0 || this.#input.hasMoreAtHand());
  }

  /** Reads some bytes into `target`, which is not empty, and returns how many. 0 is the end. */
  async read(target: Buffer): Promise<number> {
    if (this.#mustFetch()) {
      const input = this.#input;
      if (input instanceof FileInput && input.readsDirectly(target.length)) return this.#readFile(input, target);
      await this.hasMore();
    }
    const chunk = this.#pending.pop();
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

  /** Lets go of the input, once. A stream or an iterable that has more is cancelled. A file stays open. */
  async close(waitsForCancel: boolean): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    const input = this.#input;
    if (input instanceof FileInput) return input.catchUp(this.#pending.reduce((sum, { length }) => sum + length, 0));
    const signal = this.#signal ?? new AbortController().signal;
    if (this.#ended) return input.close?.(signal);
    const cancelled = (async () => input.cancel(signal))();
    if (waitsForCancel) await cancelled;
    else cancelled.catch(() => {});
  }

  /** After an abort nothing more is taken from the input. */
  #mustFetch(): boolean {
    if (this.#pending.length > 0 || this.#ended) return false;
    if (this.#signal?.aborted) throw abortError(this.#signal);
    return true;
  }

  async #pull(chunks: Chunks): Promise<Buffer> {
    let step: IteratorResult<unknown, unknown>;
    try {
      step = await unlessAborted(chunks.next(), this.#signal);
    } catch (error) {
      // As in `for await`, a source that has failed is not also cancelled.
      this.#ended = !this.#signal?.aborted;
      throw error;
    }
    this.#ended = Boolean(step.done);
    return this.#encode(step.done ? Buffer.alloc(0) : step.value);
  }

  /** Each half of a surrogate pair would be encoded as U+FFFD, so the first waits for the second. */
  #encode(chunk: unknown): Buffer {
    const half = this.#halfCharacter;
    this.#halfCharacter = '';
    if (typeof chunk !== 'string') {
      const bytes = requireBytes(chunk, 'A chunk');
      // A chunk that lies in another slot may be released while it waits for a slot of its own.
      return half === '' && !mayBeSlab(bytes.buffer) ? bytes : Buffer.concat([Buffer.from(half), bytes]);
    }
    const text = half + chunk;
    if (isHighSurrogate(text.charCodeAt(text.length - 1))) this.#halfCharacter = text.slice(-1);
    return Buffer.from(text.slice(0, text.length - this.#halfCharacter.length));
  }

  async #readFile(file: FileInput, target: Buffer): Promise<number> {
    const reading = file.read(target).finally(() => {
      this.reading = null;
    });
    this.reading = reading;
    const count = await unlessAborted(reading, this.#signal);
    this.#ended = count === 0;
    return count;
  }
}
