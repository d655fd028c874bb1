import { defineOwn } from '../define-own.js';
import { SlabError } from '../errors.js';
import { abortError } from '../waiting/cancellation.js';
import { ChunkSource } from './chunks.js';

export type Step = IteratorResult<unknown, unknown>;

/** The reason of a `broken` signal. A stream may fail with any value, even with the reason of another signal. */
export class StreamFailure {
  readonly #error: unknown;

  constructor(error: unknown) {
    this.#error = error;
  }

  /** Unlike `instanceof`, this runs no trap of a proxy, so it is safe for any value that a program has thrown. */
  static is(value: unknown): value is StreamFailure {
    return typeof value === 'object' && value !== null && #error in value;
  }

  get error(): unknown {
    return this.#error;
  }
}

/**
 * A stream that is kept for one reader, who may begin much later or never. Nothing is read before the first `next`. The
 * reader gets every chunk that the stream had left when it was first held, or else `broken` aborts.
 */
export abstract class HeldStream extends ChunkSource {
  readonly #break = new AbortController();
  #isBroken = false;
  /** What every `next` throws from now on. */
  #interruption: Error | null = null;
  #rejectNext: ((error: Error) => void) | null = null;

  /**
   * Aborts with a `StreamFailure` as soon as the stream is known not to give all its bytes. Node makes a signal when it is
   * first asked for, and that costs more than a small task, so a stream that is simply read never asks.
   */
  get broken(): AbortSignal {
    return this.#break.signal;
  }

  /** Whether anyone had read from the stream before it was held. */
  abstract readonly wasDisturbed: boolean;

  /** Ends the hold. Call it once. Returns true if the stream is left as it was, so that it may be held again. */
  abstract letGo(): boolean;

  /** May call `fail` in the place of throwing. */
  protected abstract pull(): Promise<Step>;

  next(): Promise<Step> {
    if (this.#interruption !== null) return Promise.reject(this.#interruption);
    return new Promise((resolve, reject) => {
      this.#rejectNext = reject;
      this.pull().then(resolve, (error) => this.fail(error));
    });
  }

  /** Rejects the pending `next` and every later one, even if the stream has stalled. The first interruption counts. */
  interrupt(error: Error): void {
    this.#interruption ??= error;
    this.#rejectNext?.(this.#interruption);
  }

  hasMoreAtHand(): boolean {
    return false;
  }

  requireUnbroken(): void {
    if (this.#isBroken) throw abortError(this.broken);
  }

  /** The first failure counts. With no error of its own, the stream has simply closed early. */
  protected fail(error?: unknown): void {
    if (this.#isBroken) return;
    this.#isBroken = true;
    this.#break.abort(new StreamFailure(error ?? closedEarlyError()));
    this.interrupt(abortError(this.broken));
  }
}

function closedEarlyError(): SlabError {
  return new SlabError('SLAB_TRUNCATED', 'The input stream closed before its end. It was destroyed, or its peer left.');
}

/** `what` completes "The input stream". */
export function unusableError(what: string): TypeError {
  return defineOwn(new TypeError(`The input stream ${what}`), { code: 'ERR_INVALID_ARG_VALUE' });
}

export function consumedError(): TypeError {
  return unusableError('has already been consumed. If a body parser or other code has read it, pass those bytes.');
}
