/*
 * Arguments that a call does not take, but that a like call of Node's does, so that programs pass them. One that would
 * have changed the result is refused. One that would not, or that may be an array method's index, is let through.
 */
import { Buffer } from 'node:buffer';
import { show } from './arguments.js';

const warned = new Set<string>();

/** For an argument that is ignored. Each message is a process warning only the first time on a thread. */
export function warnOnce(message: string): void {
  if (warned.has(message)) return;
  warned.add(message);
  process.emitWarning(message, 'SlabArgumentWarning');
}

/** For a call that uses all of its `length` bytes or elements, whatever follows them. */
export function refuseRange(caller: string, start: unknown, end: unknown, length: number): void {
  // An array method passes its callback an index and the array.
  if (typeof start !== 'number' || typeof end === 'object') return;
  if (start === 0 && (typeof end !== 'number' || end >= length)) return;
  throw new TypeError(
    `${caller} takes no offset or length, and would use all ${length}. Cut the range out first, as with subarray.`,
  );
}

/** For a call that writes text as UTF-8, whatever follows it. */
export function refuseEncoding(caller: string, text: unknown, encoding: unknown): void {
  if (typeof encoding !== 'string' || typeof text !== 'string' || !Buffer.isEncoding(encoding)) return;
  if (Buffer.from(text, encoding).equals(Buffer.from(text))) return;
  throw new TypeError(`${caller} writes text as UTF-8. Give it Buffer.from(text, ${show(encoding)}).`);
}

/** For a call whose byte order is always `used`. `instead` names the call that has the other. */
export function refuseEndian(caller: string, endian: unknown, used: 'little' | 'big', instead: string): void {
  if (endian !== (used === 'little' ? 'big' : 'little')) return;
  throw new TypeError(`${caller} takes no byte order, and is ${used}-endian. Use ${instead}.`);
}
