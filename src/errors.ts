import type { EventEmitter } from 'node:events';
import { defineOwn } from './define-own.js';

/** What went wrong, for a program to branch on. */
export type SlabErrorCode =
  | 'SLAB_OUT_OF_MEMORY'
  | 'SLAB_STALE_HANDLE'
  | 'SLAB_BUSY'
  | 'SLAB_TIMEOUT'
  | 'SLAB_CLOSED'
  | 'SLAB_LAYOUT_MISMATCH'
  | 'SLAB_OVERFLOW'
  | 'SLAB_END_OF_STREAM'
  | 'SLAB_STREAM_TOO_LONG'
  | 'SLAB_INVALID_VALUE'
  | 'SLAB_DECODE'
  | 'SLAB_TRUNCATED'
  | 'SLAB_CORRUPT'
  | 'SLAB_QUEUE_FULL'
  | 'SLAB_WORKER_FAILED'
  | 'SLAB_NOT_CLONEABLE';

/** Every failure other than a wrong argument, which is a `TypeError` or a `RangeError`. */
export class SlabError extends Error {
  /** Which failure this is. */
  readonly code: SlabErrorCode;

  constructor(code: SlabErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

defineOwn(SlabError.prototype, { name: 'SlabError' });

export function closedError(): SlabError {
  return new SlabError('SLAB_CLOSED', 'The pool is closed. Make a new one, or close it only after its last use.');
}

/** `position` is where a file had bytes, and has none now. */
export function shrunkError(position: number): SlabError {
  const message = `The file shrank while it was being read, and no longer has byte ${position}.`;
  return new SlabError('SLAB_TRUNCATED', `${message} Read a file that nothing truncates, or a copy.`);
}

/** For an exception of the program's own code that no call of ours can take. It must not cut our work short. */
export function throwUncaught(error: unknown): void {
  process.nextTick(() => {
    throw error;
  });
}

function ignore(): void {}

/**
 * Keeps the next `'error'` of `emitter` from ending the process. A listener that is there already may not: `pipe` adds
 * one that emits the error again, and Node pipes the output of every worker to that of the process.
 */
export function absorbNextError(emitter: EventEmitter): void {
  emitter.removeListener('error', ignore);
  emitter.once('error', ignore);
}
