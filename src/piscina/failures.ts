/* Every rejection of `run` has a `code`, but for what the user's own functions throw. */
import type { Loan } from '../control/loans.js';
import { SlabError } from '../errors.js';
import { withCode } from './worker/failures.js';

/** Node's codes for a wrong argument. */
export function withArgumentCode(error: unknown): Error {
  return withCode(error, (error as Error | null)?.name === 'RangeError' ? 'ERR_OUT_OF_RANGE' : 'ERR_INVALID_ARG_TYPE');
}

/** A list knows nothing of tasks, so its error cannot say how to get a larger slot. */
export function explainOverflow(error: unknown, { capacity, isOfAllocator }: Loan): unknown {
  const { code, message, stack } = Object(error) as SlabError;
  if (code !== 'SLAB_OVERFLOW' || !new RegExp(`\\b${capacity}\\b`).test(message) || Object.isFrozen(error))
    return error;
  const remedy = isOfAllocator
    ? 'pass run a larger size'
    : "raise the pool's slotSize, or use an allocator and pass run a size";
  const longer = `${message} The task's slot has ${capacity} bytes: ${remedy}.`;
  return Object.assign(error as Error, { message: longer, stack: stack?.replace(message, () => longer) });
}

export function runnerClosedError(): SlabError {
  return new SlabError('SLAB_CLOSED', 'The runner is closed. Start each task before close or destroy.');
}

export function piscinaOnlyError(option: string): TypeError {
  return new TypeError(`${option} works on piscina's own queue. Leave it out, or use dispatch: 'piscina'.`);
}
