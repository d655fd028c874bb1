import { defineOwn } from '../define-own.js';
import { ChunkSource } from './chunks.js';

type Step = IteratorResult<Buffer | string, undefined>;
type Callback = (error?: Error | null) => void;

/**
 * What is written to a `Writable`, as chunks to pull. A write calls back when the next chunk is asked for. By then its
 * bytes have been copied, so the writer may use them again.
 */
export class WrittenChunks extends ChunkSource {
  readonly #buffered: () => number;
  /** What the next pull gets, if it has come. */
  #step: Step | null = null;
  #onStep: ((step: Step) => void) | null = null;
  /** The write that has not called back, and its share of `buffered`. */
  #callback: Callback | null = null;
  #length = 0;

  /** `buffered` gives the stream's `writableLength`. */
  constructor(buffered: () => number) {
    super();
    this.#buffered = buffered;
  }

  put(chunk: Buffer | string, encoding: BufferEncoding, callback: Callback): void {
    this.#callback = callback;
    this.#length = chunk.length;
    // UTF-8 is left to the reader, which joins the halves of a surrogate pair.
    const isEncoded = typeof chunk === 'string' && !/^utf-?8$/i.test(encoding);
    this.#give({ value: isEncoded ? Buffer.from(chunk, encoding) : chunk });
  }

  end(): void {
    this.#give({ done: true, value: undefined });
  }

  /** Fails the write in progress, and so those behind it. */
  refuse(error: Error | null): void {
    const message = 'The stream was destroyed before it had taken the chunk.';
    this.#callBack(error ?? defineOwn(new Error(message), { code: 'ERR_STREAM_DESTROYED' }));
  }

  next(): Promise<Step> {
    if (this.#step === null) this.#callBack(null);
    const step = this.#step;
    this.#step = null;
    if (step !== null) return Promise.resolve(step);
    return new Promise((resolve) => {
      this.#onStep = resolve;
    });
  }

  hasMoreAtHand(): boolean {
    return this.#buffered() > this.#length;
  }

  #give(step: Step): void {
    const onStep = this.#onStep;
    this.#onStep = null;
    if (onStep === null) this.#step = step;
    else onStep(step);
  }

  #callBack(error: Error | null): void {
    const callback = this.#callback;
    this.#callback = null;
    callback?.(error);
  }
}
