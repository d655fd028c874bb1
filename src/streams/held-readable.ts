import { finished, type Readable } from 'node:stream';
import { type Chunks, ofNodeStream } from './chunks.js';
import { consumedError, HeldStream, type Step, unusableError } from './held-stream.js';
import { isAnsweredUnread, isCutOff, isRequest, lingerOnClose, watchPeer } from './http-messages.js';

/**
 * A Node stream has no lock. So it is kept from flowing until the first pull, and its chunks are counted, to notice any that
 * another reader takes. Its `'error'` events are heard for good, since one may come after the hold has ended.
 */
export class HeldReadable extends HeldStream {
  readonly wasDisturbed: boolean;
  readonly #stream: Readable;
  readonly #chunks: Chunks;
  readonly #stopWatching: (() => void)[] = [];
  /** The chunks that the stream has given out, less those that were pulled here. */
  #missing = 0;
  #hasBegun = false;

  constructor(stream: Readable) {
    super();
    this.wasDisturbed = stream.readableDidRead;
    this.#stream = stream;
    this.#chunks = ofNodeStream(stream);
    if (stream.errored || isCutOff(stream)) this.fail(stream.errored);
    else if (stream.readableEnded) this.fail(consumedError());
    else if (stream.destroyed) this.fail();
    else this.#watch();
  }

  /** A stream that has more is destroyed, which closes its file. A server's request is not, because it needs its answer. */
  letGo(): boolean {
    const stream = this.#stream;
    for (const stop of this.#stopWatching) stop();
    if (stream.readableEnded || stream.destroyed) return false;
    if (!isRequest(stream)) {
      this.#chunks.cancel(AbortSignal.abort());
      return false;
    }
    lingerOnClose(stream);
    // Node disposes of an untouched request by itself once that is answered.
    if (!this.#hasBegun && !stream.readableDidRead && stream.readableFlowing === null) return true;
    this.#discardRest().catch(() => {});
    return false;
  }

  protected async pull(): Promise<Step> {
    const stream = this.#stream;
    if (!this.#hasBegun && isAnsweredUnread(stream))
      throw unusableError('is a request that was answered before it was read, so Node has dropped its body.');
    const step = await this.#read().catch((error) => {
      throw ownErrorOf(stream, error);
    });
    if (!step.done) this.#missing--;
    else if (isCutOff(stream)) this.fail();
    else if (this.#missing > 0) this.fail(unusableError('has another reader, which took some of its bytes.'));
    return step;
  }

  #watch(): void {
    const stream = this.#stream;
    const count = (): void => void this.#missing++;
    const block = (): void => {};
    // No stream flows while it has a listener for 'readable', whoever resumes it. But such a listener makes the stream
    // fill its own buffer, so an untouched stream gets none.
    const stopFlow = (): void => void stream.on('readable', block);
    if (stream.readableFlowing !== null) stopFlow();
    // Unlike `on`, `prependListener` does not start the flow.
    stream.prependListener('data', count).once('resume', stopFlow);
    this.#stopWatching.push(
      () => stream.off('data', count).off('resume', stopFlow).off('readable', block),
      finished(stream, { writable: false }, (error) => error && this.fail(ownErrorOf(stream, error))),
      watchPeer(stream, () => this.fail(stream.errored)),
    );
  }

  #read(): Promise<Step> {
    const wasPaused = !this.#hasBegun && this.#stream.readableFlowing === false;
    this.#hasBegun = true;
    const step = this.#chunks.next();
    // A paused HTTP/2 request has paused the stream under it, and only this undoes that. The iterator prevents any flow.
    if (wasPaused) this.#stream.resume();
    return step;
  }

  /** Many clients read no answer until they have sent everything, and the connection's next request lies behind this one. */
  async #discardRest(): Promise<void> {
    while (!(await this.#read()).done);
  }
}

/** Undefined for what Node makes up when a stream closes early without an error. */
function ownErrorOf(stream: Readable, error: unknown): unknown {
  return stream.errored ?? ((error as { code?: unknown }).code === 'ERR_STREAM_PREMATURE_CLOSE' ? undefined : error);
}
