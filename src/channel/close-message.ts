import { isNativeError } from 'node:util/types';

const NO_MESSAGE = 'The channel was closed with an error that has no message.';

/** The message of an error of any realm, or null for any other value. It never throws, so every close takes effect. */
export function closeMessageOf(value: unknown): string | null {
  if (!isError(value)) return null;
  try {
    return String(value.message ?? '') || NO_MESSAGE;
  } catch {
    return NO_MESSAGE;
  }
}

/** A `DOMException` is not a native error in every version of Node, and `instanceof` knows only this realm's classes. */
function isError(value: unknown): value is Error {
  if (isNativeError(value)) return true;
  try {
    return value instanceof Error || Object.prototype.toString.call(value) === '[object DOMException]';
  } catch {
    // A revoked proxy throws at every question.
    return false;
  }
}
