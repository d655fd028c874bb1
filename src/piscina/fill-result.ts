/* Catches a fill function that was written as if its result were the payload. Its task would run on an empty slot. */
import type { Readable } from 'node:stream';
import { isAnyArrayBuffer } from 'node:util/types';
import { show } from '../arguments.js';
import type { BoundedArray } from '../containers/bounded-array.js';
import type { Loan } from '../control/loans.js';
import { Lease } from '../pool/lease.js';
import { isInSlot } from '../values/slot-copies.js';
import { letGoOfInput } from './upload.js';
import { withCode } from './worker/failures.js';
import { isSequence } from './worker/sequence.js';

/**
 * A short arrow function returns whatever its last call does, so only a result that holds contents of its own is refused.
 * An item has no length that would show it to be empty. So in a pool of items, only a stream or an iterator is refused.
 */
export function requireFilled(loan: Loan, result: unknown, isItem: boolean): void {
  // The length is cheap to read, and spares an ordinary task the look into its result.
  if (result === undefined || (!isItem && (loan.payload() as BoundedArray).length > 0)) return;
  const isUnread = isSequence(result) && (result as Readable).readableEnded !== true;
  if (!isUnread && (isItem || !holdsBytes(result, loan))) return;
  letGoOfInput(result);
  const what = isUnread ? 'a stream or an iterator, which is not read,' : show(result);
  const message = isItem
    ? `The fill function returned ${what} in the place of filling its item. Write to the item before it returns.`
    : `The fill function returned ${what} and left the payload empty. Write to the payload, as with appendSlice, or give run the bytes or the stream itself.`;
  throw withCode(new TypeError(message), 'ERR_INVALID_RETURN_VALUE');
}

function holdsBytes(result: unknown, loan: Loan): boolean {
  if (typeof result !== 'object' || result === null) return typeof result === 'string' && result !== '';
  if (ArrayBuffer.isView(result) || isAnyArrayBuffer(result)) return isOtherBytes(result, loan);
  if (result instanceof Lease) return true;
  // A Blob, or a Response whose body has not been read.
  if (typeof (result as Blob).arrayBuffer === 'function') return (result as Response).bodyUsed !== true;
  // An array of chunks, or an object of parts.
  const members = Object.values(result);
  return members.length > 0 && members.every((member) => isOtherBytes(member, loan));
}

function isOtherBytes(value: unknown, loan: Loan): boolean {
  if (ArrayBuffer.isView(value)) return value.byteLength > 0 && !isInSlot(value, loan);
  return isAnyArrayBuffer(value) && value.byteLength > 0;
}
