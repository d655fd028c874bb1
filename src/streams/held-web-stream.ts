import { Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import { ofWebStream, type WebChunks } from './chunks.js';
import { HeldStream, type Step, unusableError } from './held-stream.js';

/** A web stream is held by its lock. */
export class HeldWebStream extends HeldStream {
  readonly wasDisturbed: boolean;
  /** Null if another reader has the lock. The stream is then not ours to cancel. */
  readonly #chunks: WebChunks | null;

  constructor(stream: ReadableStream) {
    super();
    // Node's types leave out that this takes a web stream too.
    this.wasDisturbed = Readable.isDisturbed(stream as never);
    this.#chunks = stream.locked ? null : ofWebStream(stream);
    if (this.#chunks === null) this.fail(unusableError('is locked: another reader has it, or has consumed it.'));
    else this.#chunks.closed.catch((error) => this.fail(error));
  }

  /** To cancel a stream that has ended only unlocks it. A stalled source may never finish cancelling, so nothing waits. */
  letGo(): boolean {
    this.#chunks?.cancel(AbortSignal.abort()).catch(() => {});
    return this.#chunks === null;
  }

  protected pull(): Promise<Step> {
    return (this.#chunks as WebChunks).next();
  }
}
