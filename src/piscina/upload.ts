/* A stream as a task's input. The runner takes it over at the call, reads it once the task has a slot, and lets it go. */
import type { Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import type { BoundedArray } from '../containers/bounded-array.js';
import type { Loan } from '../control/loans.js';
import type { Codec } from '../layout/codec.js';
import { ByteSource } from '../streams/byte-source.js';
import { isNodeStream, isWebStream } from '../streams/chunks.js';
import { HeldReadable } from '../streams/held-readable.js';
import { consumedError, type HeldStream, unusableError } from '../streams/held-stream.js';
import { HeldWebStream } from '../streams/held-web-stream.js';
import { limitOf, tooLongError } from '../streams/record-limit.js';
import { abortError, aborts } from '../waiting/cancellation.js';

type Stream = Readable | ReadableStream;

/** The streams that are guarded, and that no call has taken yet. */
const guarded = new WeakMap<Stream, HeldStream>();
/** The streams that a call has, or that are used up. Two tasks would each get a part of one. */
const taken = new WeakSet<Stream>();

export function isStream(input: unknown): input is Stream {
  if (typeof input !== 'object' || input === null || ArrayBuffer.isView(input)) return false;
  return isNodeStream(input) || isWebStream(input);
}

/**
 * For an input whose task starts later. Until then a stream loses no bytes, and an error of it is kept for the task. Follow
 * it with `Calls.run` or `letGoOfInput`. Any other input is ignored.
 */
export function guardInput(input: unknown): void {
  if (isStream(input) && !taken.has(input)) guarded.set(input, holdOf(input));
}

/** Treats a stream that will never be read as a failed task does. It ignores any other input, and a stream that a call has. */
export function letGoOfInput(input: unknown): void {
  if (isStream(input) && !taken.has(input)) new Upload(input).end();
}

function holdOf(stream: Stream): HeldStream {
  return guarded.get(stream) ?? (isWebStream(stream) ? new HeldWebStream(stream) : new HeldReadable(stream));
}

/** The stream of one call. When the stream fails, its methods throw an `AbortError` whose cause is a `StreamFailure`. */
export class Upload {
  readonly #stream: Stream;
  readonly #held: HeldStream;

  constructor(stream: Stream) {
    if (taken.has(stream)) throw unusableError('has already been given to a task, and can be consumed only once.');
    this.#stream = stream;
    this.#held = holdOf(stream);
    guarded.delete(stream);
    taken.add(stream);
  }

  /** Ends the call's wait for a slot, so that a client that has left does not count against `maxWaiting`. */
  get broken(): AbortSignal {
    return this.#held.broken;
  }

  /** Call it before a slot is taken. */
  requireReadable(item: Codec | null): void {
    if (item !== null)
      throw new TypeError(
        'A stream as input needs a pool of bytes, and this one has an item layout. Read it in a fill function.',
      );
    this.#held.requireUnbroken();
  }

  /** It settles as soon as either signal aborts, and nothing writes to the slot once it has settled. */
  async readInto(loan: Loan, size: number | undefined, ...signals: (AbortSignal | undefined)[]): Promise<void> {
    const { capacity, isOfAllocator } = loan;
    const largestSlot = isOfAllocator ? Number.POSITIVE_INFINITY : capacity;
    const limit = limitOf({ largestSlot, isAllocator: isOfAllocator }, size ?? capacity);
    const given = signals.filter((signal) => signal !== undefined);
    for (const signal of given) if (signal.aborted) throw abortError(signal);
    const stopListening = given.map((signal) => aborts.add(signal, () => this.#held.interrupt(abortError(signal))));
    try {
      const source = new ByteSource(this.#held);
      const length = await source.readAll(loan.bytes().subarray(0, limit.bytes));
      if (await source.hasMore()) throw tooLongError('The input stream has more bytes', limit);
      // The program may read the start of a stream and pass the rest on, but no rest at all is a mistake.
      if (length === 0 && this.#held.wasDisturbed) throw consumedError();
      (loan.payload() as BoundedArray).resize(length);
    } finally {
      for (const stop of stopListening) stop();
    }
  }

  /** Call it once, however the call ends. */
  end(): void {
    if (this.#held.letGo()) taken.delete(this.#stream);
  }
}
