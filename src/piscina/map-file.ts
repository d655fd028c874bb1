import type { Allocator } from '../pool/allocator.js';
import { attachmentOf } from '../pool/pool-base.js';
import { type FilePart, partsOf } from '../streams/file-ranges.js';
import { fillByPlan } from '../streams/fill-slots.js';
import { type FileName, InputFile } from '../streams/input-file.js';
import { LargerSlots } from '../streams/larger-slot.js';
import { settlesWithin, unlessAborted } from '../waiting/cancellation.js';
import type { FramedPlan } from './framed-options.js';
import { UnreadPart } from './input.js';
import type { OwnInputs } from './map-inputs.js';

/** Milliseconds for which a loop's end waits for its file to close. An idle pipe or a stuck worker can delay that. */
const CLOSE_WAIT = 100;

/**
 * The inputs of one call of `mapFile`: parts for the workers to read, or else slots that this thread has filled. It opens
 * the file when it is first asked for one.
 */
export class FileInputs implements AsyncIterableIterator<unknown>, OwnInputs {
  readonly #name: FileName;
  readonly #plan: FramedPlan;
  readonly #stop = new AbortController();
  /** Each settles when a worker that was ended in the middle of a task can no longer read the file. */
  readonly #readers = new Set<Promise<void>>();
  #opening: Promise<InputFile> | null = null;
  #file: InputFile | null = null;
  #inputs: AsyncGenerator<unknown, void> | null = null;

  constructor(name: FileName, plan: FramedPlan) {
    this.#name = name;
    this.#plan = plan;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<unknown>> {
    return this.#inputs?.next() ?? this.#begin();
  }

  async return(): Promise<IteratorResult<unknown>> {
    this.#stop.abort();
    await this.#inputs?.return();
    return { done: true, value: undefined };
  }

  isBroken(): boolean {
    try {
      return this.#file?.hasShrunk() === true;
    } catch {
      // A network's file system can lose a file that is open.
      return true;
    }
  }

  async dispose(): Promise<void> {
    this.#stop.abort();
    const closing = this.#close();
    // A regular file that no worker has is sure to close, however busy the machine is.
    if (this.#file?.isRegular && this.#readers.size === 0) await closing;
    else await settlesWithin(closing, CLOSE_WAIT);
  }

  async #close(): Promise<void> {
    const file = await this.#opening?.catch(() => null);
    await Promise.all(this.#readers);
    await file?.dispose();
  }

  async #begin(): Promise<IteratorResult<unknown>> {
    const { pool, framing } = this.#plan;
    this.#opening = InputFile.open(this.#name);
    // To open a FIFO is to wait for its writer.
    const file = await unlessAborted(this.#opening, this.#stop.signal);
    this.#file = file;
    if (this.#stop.signal.aborted) return { done: true, value: undefined };
    const parts = partsOf(file, framing);
    this.#inputs = parts === null ? fillByPlan(pool, file, framing, !file.isRegular) : this.#unread(file, parts);
    return this.#inputs.next();
  }

  async *#unread(file: InputFile, parts: AsyncIterable<FilePart>): AsyncGenerator<UnreadPart, void> {
    const { pool, framing } = this.#plan;
    const larger = attachmentOf(pool).isAllocator ? new LargerSlots(pool as Allocator) : null;
    for await (const { header, from, to, size } of parts) {
      // A task would wait for ever for room that the program's items hold, and this fails instead.
      if (larger !== null && size > framing.size) (await larger.acquire(size, { signal: this.#stop.signal })).release();
      yield new UnreadPart(size, header, [file.fd, file.positionAt(from), to - from], this.#keepOpenUntil);
    }
  }

  readonly #keepOpenUntil = (freed: Promise<void>): void => {
    this.#readers.add(freed);
    void freed.then(() => this.#readers.delete(freed));
  };
}
