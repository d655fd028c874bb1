import { Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import { abortError } from '../waiting/cancellation.js';
import { isHttp1Request } from './http-messages.js';

/** A stream or an iterable, as one thing to pull from and to stop. */
export interface Chunks {
  next(): Promise<IteratorResult<unknown, unknown>>;
  /** Stops the source early. Where the source allows it, that does not queue behind a pending `next`. */
  cancel(signal: AbortSignal): unknown;
  /** Lets go of a source that has ended or failed. `signal` has aborted if the loop ended early all the same. */
  close?(signal: AbortSignal): void;
}

/** Chunks of the library's own making. Whoever made the source also closes it. */
export abstract class ChunkSource implements Chunks {
  abstract next(): Promise<IteratorResult<unknown, unknown>>;

  /** Whether the next chunk will come without a wait for its writer. A slot with room then does not go out yet. */
  abstract hasMoreAtHand(): boolean;

  cancel(): void {}
}

export interface WebChunks extends Chunks {
  /** Rejects when the stream fails, even if no chunk is awaited, and when the lock is released. */
  readonly closed: Promise<unknown>;
  cancel(signal: AbortSignal): Promise<void>;
}

function ignore(): void {}

export function isWebStream(source: object): source is ReadableStream {
  return Symbol.asyncIterator in source && typeof (source as Partial<ReadableStream>).getReader === 'function';
}

export function isNodeStream(source: object): source is Readable {
  const stream = source as Partial<Readable>;
  return Symbol.asyncIterator in source && typeof stream.pipe === 'function' && typeof stream.destroy === 'function';
}

/** Null if `source` is neither. */
export function chunksOf(source: object): Chunks | null {
  if (source instanceof ChunkSource) return source;
  if (isWebStream(source)) return ofWebStream(source);
  if (isNodeStream(source)) return ofNodeStream(source);
  if (Symbol.asyncIterator in source) {
    const iterator = (source as AsyncIterable<unknown>)[Symbol.asyncIterator]();
    return { next: () => Promise.resolve(iterator.next()), cancel: () => iterator.return?.() };
  }
  return Symbol.iterator in source ? ofIterator((source as Iterable<unknown>)[Symbol.iterator]()) : null;
}

function ofIterator(iterator: Iterator<unknown>): Chunks {
  let isOpen = true;
  const cancel = (): unknown => isOpen && iterator.return?.();
  async function next(): Promise<IteratorResult<unknown, unknown>> {
    isOpen = false;
    const step = iterator.next();
    isOpen = !step.done;
    // As in `for await`, a chunk may be a promise. One that rejects leaves the iterator open.
    return step.done ? step : { value: await step.value };
  }
  return { next, cancel, close: cancel };
}

export function ofWebStream(stream: ReadableStream): WebChunks {
  const reader = stream.getReader();
  function cancel({ reason }: AbortSignal): Promise<void> {
    const cancelled = reader.cancel(reason);
    reader.releaseLock();
    return cancelled;
  }
  return { next: () => reader.read(), cancel, close: () => reader.releaseLock(), closed: reader.closed };
}

/**
 * Node's own iterator destroys a duplex when it reads the end. That is before the last slot has been handed out, let
 * alone answered. So here the stream is destroyed only if the loop ends early, as in `pipeline`.
 */
export function ofNodeStream(stream: Readable): Chunks {
  const isNodes = stream[Symbol.asyncIterator] === Readable.prototype[Symbol.asyncIterator];
  const iterator = isNodes ? stream.iterator({ destroyOnReturn: false }) : stream[Symbol.asyncIterator]();
  // The loop reports an error, also one that comes while no chunk is awaited.
  stream.removeListener('error', ignore);
  stream.on('error', ignore);
  function cancel(signal: AbortSignal): void {
    if (!stream.destroyed) destroyUnfinished(stream, abortError(signal));
    // Takes the iterator's listeners off.
    iterator.return?.().catch(ignore);
  }
  function close(signal: AbortSignal): void {
    const { _readableState: state } = stream as { _readableState?: { autoDestroy?: boolean } };
    // An HTTP/2 stream does not destroy itself, and `for await` leaves one that it has read to the end.
    if (signal.aborted && state?.autoDestroy) cancel(signal);
  }
  return { next: () => iterator.next(), cancel, close };
}

/** What `for await` does to a stream that it leaves. Node does not export that. */
function destroyUnfinished(stream: Readable, error: Error): void {
  const message = stream as { httpVersionMajor?: number; socket?: unknown; req?: { abort(): void } };
  // A server's request would take its socket with it, and the response still needs that.
  if (isHttp1Request(stream)) message.socket = null;
  if (message.httpVersionMajor === 1 && typeof message.req?.abort === 'function') message.req.abort();
  else stream.destroy(error);
}
