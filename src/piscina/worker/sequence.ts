/* What a handler of `stream` may return, and how a worker reads and stops each kind. */
import { finished } from 'node:stream';
import { isGeneratorObject } from 'node:util/types';
import { type Chunks, chunksOf, isNodeStream } from '../../streams/chunks.js';
import { unlessAborted } from '../../waiting/cancellation.js';

/** What a handler returns to give many values. */
export type Sequence = AsyncIterable<unknown> | IterableIterator<unknown>;

/**
 * True for a generator, also one that a compiler has made, for any other iterator, and for anything that only `for await`
 * can walk, such as a `Readable`. An array, a `Map` or a Buffer is one value.
 */
export function isSequence(value: unknown): value is Sequence {
  if (typeof value !== 'object' || value === null) return false;
  if (Symbol.asyncIterator in value) return true;
  return Symbol.iterator in value && typeof (value as Partial<Iterator<unknown>>).next === 'function';
}

type Step = IteratorResult<unknown, unknown>;

/** A sequence that is being read. */
export interface Cursor {
  /** Whether `next` gives a promise. */
  readonly isAsync: boolean;
  next(): Step | Promise<Step>;
  /** Ends the sequence early. Once its result has settled, the sequence no longer uses the task's slot. */
  stop(): unknown;
}

/** `signalOf` gives the handler's signal. That takes time to make, so it is asked for only where it is needed. */
export function cursorOf(sequence: Sequence, signalOf: () => AbortSignal): Cursor {
  const isAsync = Symbol.asyncIterator in sequence;
  if (isAsync && !isGeneratorObject(sequence)) return sourceCursor(sequence, signalOf());
  // A generator cannot be stopped between two yields, so there is nothing to do until its `next` has settled.
  const iterator = sequence as IterableIterator<unknown>;
  return { isAsync, next: () => iterator.next(), stop: () => iterator.return?.() };
}

/** A stream or a source of events may stay quiet for ever, so it is stopped even while a `next` is pending. */
function sourceCursor(source: AsyncIterable<unknown>, signal: AbortSignal): Cursor {
  const chunks = chunksOf(source) as Chunks;
  async function stop(): Promise<void> {
    await chunks.cancel(signal.aborted ? signal : AbortSignal.abort());
    // A Node stream reads ahead, so its own source may still be at work when `destroy` returns.
    if (isNodeStream(source)) await new Promise((resolve) => finished(source, { writable: false }, resolve));
  }
  async function next(): Promise<Step> {
    try {
      return await unlessAborted(chunks.next(), signal);
    } catch (error) {
      if (!signal.aborted) throw error;
      // The caller has ended its loop before it interrupts a task, so it never takes this for the end of the values.
      await stop();
      return { done: true, value: undefined };
    }
  }
  return { isAsync: true, next, stop };
}
