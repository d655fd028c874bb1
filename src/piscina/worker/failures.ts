/* The errors that both the caller and a worker make. */
import { show } from '../../arguments.js';
import { SlabError, type SlabErrorCode } from '../../errors.js';

type Code = SlabErrorCode | 'ABORT_ERR' | `ERR_${string}`;

/** Leaves the name, the message and any code of its own. A worker can die of a value that is no error. */
export function withCode(error: unknown, code: Code): Error {
  const isUsable = typeof error === 'object' && error !== null && Object.isExtensible(error);
  const coded = isUsable ? error : new Error(`The worker threw ${show(error)}.`, { cause: error });
  if ((coded as { code?: unknown }).code === undefined)
    Object.defineProperty(coded, 'code', { value: code, enumerable: true, writable: true, configurable: true });
  return coded as Error;
}

/** For an export that is no `slotTask`, and so took the runner's message for its argument. It returned, or it threw. */
export function notWrappedError(failure?: { thrown: unknown }, reason?: string): Error {
  const ending = failure === undefined ? 'returned' : `failed (${reason ?? reasonOf(failure.thrown)})`;
  const message = `The worker ${ending} without opening the slot. Export slotTask(handler) from it.`;
  return withCode(new TypeError(message, failure && { cause: failure.thrown }), 'SLAB_WORKER_FAILED');
}

/** `what` could not be encoded or decoded. `cause` is anything that a getter can throw, or undefined if it is not known. */
export function notCloneableError(what: string, cause: unknown): SlabError {
  let reason = '';
  try {
    if (isStackOverflow(cause)) reason = 'It is nested too deeply for the stack, or its getters lead on without end.';
    else if (cause !== undefined) reason = reasonOf(cause);
  } catch {
    // What was thrown cannot be read either.
  }
  return new SlabError('SLAB_NOT_CLONEABLE', reason === '' ? `${what}.` : `${what}: ${reason}`);
}

function isStackOverflow(error: unknown): boolean {
  return error instanceof RangeError && error.message.startsWith('Maximum call stack size exceeded');
}

/** An error's message, or any other thrown value as text. */
export function reasonOf(thrown: unknown): string {
  const message = (thrown as Partial<Error> | null | undefined)?.message;
  return typeof message === 'string' ? message : show(thrown);
}
