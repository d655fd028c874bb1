import { Buffer } from 'node:buffer';
import { copyNatively } from './native-copy.js';
import { mayOverlap } from './overlap.js';

const LOOP_BELOW = 32;
/** A native copy costs about 50 ns more to call than `set`. */
const NATIVE_FROM = 192;
/** Between places that are aligned alike `set` goes by words, and is ahead for longer. */
const NATIVE_FROM_IF_ALIKE = 1024;
export const WORD_LOOP_BELOW = 256;

/** Copies `source[start, end)` to `target[at, ...)`. The caller has checked both ranges. They may overlap. */
export function copyBytes(target: Buffer, at: number, source: Uint8Array, start = 0, end = source.length): void {
  const length = end - start;
  const isAlike = length === source.length && ((target.byteOffset + at - source.byteOffset) & 7) === 0;
  if (length >= (isAlike ? NATIVE_FROM_IF_ALIKE : NATIVE_FROM)) {
    copyNatively(target, at, source, start, length);
  } else if (length === source.length) {
    target.set(source, at);
  } else if (length < LOOP_BELOW && !mayOverlap(target, at, length, source, start, length)) {
    for (let i = 0; i < length; i++) target[at + i] = source[start + i];
  } else {
    target.set(source.subarray(start, end), at);
  }
}

/** For callers that have data views at hand: under `WORD_LOOP_BELOW` bytes, it beats making a view to copy from. */
export function copyWords(target: DataView, at: number, source: DataView, start: number, length: number): void {
  let done = 0;
  // Four words a round saves a tenth of the time to split a line.
  for (; done + 16 <= length; done += 16) {
    target.setInt32(at + done, source.getInt32(start + done, true), true);
    target.setInt32(at + done + 4, source.getInt32(start + done + 4, true), true);
    target.setInt32(at + done + 8, source.getInt32(start + done + 8, true), true);
    target.setInt32(at + done + 12, source.getInt32(start + done + 12, true), true);
  }
  for (; done + 4 <= length; done += 4) target.setInt32(at + done, source.getInt32(start + done, true), true);
  for (; done < length; done++) target.setInt8(at + done, source.getInt8(start + done));
}

/** A copy of `source[start, end)` in unshared memory. A small one shares its `buffer` with others, as in Node. */
export function copyOut(source: Uint8Array, start = 0, end = source.length): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  copyBytes(copy, 0, source, start, end);
  return copy;
}

/** As `copyOut`, in a `buffer` of its own. Node's pool holds other slots' bytes, and cloning would carry them along. */
export function copyAlone(source: Uint8Array, start = 0, end: number = source.length): Buffer {
  const copy = Buffer.allocUnsafeSlow(end - start);
  copyBytes(copy, 0, source, start, end);
  return copy;
}
