/* What a caller may give `run`, and how it gets into the slot. */
import { isAnyArrayBuffer, isUint8Array } from 'node:util/types';
import { requireInteger, show } from '../arguments.js';
import { isInSlot } from '../cloning/slot-copies.js';
import type { BoundedArray } from '../containers/bounded-array.js';
import type { Loan } from '../control/loans.js';
import type { Layout } from '../layout/layout.js';
import type { Lease, Payload } from '../pool/lease.js';
import { withCode } from './failures.js';

/** What goes into a task's slot: bytes, a string as UTF-8, a function that fills it in place, or a filled lease. */
export type TaskInput<L extends Layout | undefined = undefined> =
  (L extends Layout ? never : Uint8Array | string) | ((payload: Payload<L>) => unknown) | Lease;

/** Undefined where the pool's default will do. */
export function sizeOf(input: unknown, size: number | undefined, hasLayout: boolean): number | undefined {
  const least = size === undefined ? undefined : requireInteger('size', size);
  if (typeof input === 'function') return least;
  if (hasLayout) throw new TypeError(`An item pool's input is a fill function, not ${show(input)}.`);
  if (typeof input === 'string' || isUint8Array(input)) return Math.max(Buffer.byteLength(input), least ?? 0);
  throw new TypeError(`input must be a Uint8Array, a string, a fill function or a Lease, but is ${show(input)}.`);
}

export function copyIn(loan: Loan, input: unknown): void {
  const payload = loan.payload() as BoundedArray;
  if (typeof input === 'string') payload.resize(payload.unusedCapacitySlice().write(input));
  else payload.appendSlice(input as Uint8Array);
}

/** Catches a fill function that was written as if its result were the payload. */
export function requireFilled(loan: Loan, result: unknown): void {
  const isOtherBytes = ArrayBuffer.isView(result)
    ? result.byteLength > 0 && !isInSlot(result, loan)
    : (typeof result === 'string' && result !== '') || (isAnyArrayBuffer(result) && result.byteLength > 0);
  if (!isOtherBytes || (loan.payload() as BoundedArray).length > 0) return;
  const message = `The fill function returned ${show(result)} and left the payload empty. Write to the payload, as with appendSlice, or give run the bytes themselves.`;
  throw withCode(new TypeError(message), 'ERR_INVALID_RETURN_VALUE');
}
