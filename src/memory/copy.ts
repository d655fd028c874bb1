import { Buffer } from 'node:buffer';
import { isSharedArrayBuffer } from 'node:util/types';

// V8 copies shared memory byte by byte unless both sides are aligned alike, 10 times slower than `memcpy`.
// `Buffer.fill` with a buffer as its pattern is a plain `memcpy` at any offset, but costs 40 ns more to call.
const LOOP_BELOW = 32;
const FILL_FROM = 192;
export const WORD_LOOP_BELOW = 256;

/** Small enough to stay in the processor's cache. */
const bounce = Buffer.allocUnsafeSlow(65_536);

/** Copies `source[start, end)` to `target[at, ...)`. The caller has checked both ranges. They may overlap. */
export function copyBytes(target: Buffer, at: number, source: Uint8Array, start = 0, end = source.length): void {
  const length = end - start;
  if (length >= FILL_FROM) {
    if (mayOverlap(target, at, length, source, start, length)) moveBytes(target, at, source, start, length);
    else target.fill(start === 0 ? source : source.subarray(start, end), at, at + length);
  } else if (length === source.length) {
    target.set(source, at);
  } else if (length < LOOP_BELOW && !mayOverlap(target, at, length, source, start, length)) {
    for (let i = 0; i < length; i++) target[at + i] = source[start + i];
  } else {
    target.set(source.subarray(start, end), at);
  }
}

/**
 * `memcpy` may not overlap, so this passes through `bounce`, in the order that reads each byte before it is replaced.
 */
function moveBytes(target: Buffer, at: number, source: Uint8Array, start: number, length: number): void {
  if (!isSharedArrayBuffer(target.buffer)) {
    target.set(source.subarray(start, start + length), at);
    return;
  }
  const backwards = target.byteOffset + at > source.byteOffset + start;
  for (let done = 0; done < length; done += bounce.length) {
    const size = Math.min(bounce.length, length - done);
    const skip = backwards ? length - done - size : done;
    bounce.fill(source.subarray(start + skip, start + skip + size), 0, size);
    target.fill(bounce, at + skip, at + skip + size);
  }
}

/** Errs towards `true`: two SharedArrayBuffer objects can be the same memory, and nothing tells. */
export function mayOverlap(
  a: Uint8Array,
  aStart: number,
  aLength: number,
  b: Uint8Array,
  bStart: number,
  bLength: number,
): boolean {
  const distance = b.byteOffset + bStart - (a.byteOffset + aStart);
  if (distance >= aLength || -distance >= bLength) return false;
  const buffer = b.buffer;
  return buffer instanceof SharedArrayBuffer ? a.buffer instanceof SharedArrayBuffer : buffer === a.buffer;
}

/** For callers that have data views at hand: under `WORD_LOOP_BELOW` bytes, it beats making a view to copy from. */
export function copyWords(target: DataView, at: number, source: DataView, start: number, length: number): void {
  let done = 0;
  // Four words a turn saves a tenth of the time to split a line.
  for (; done + 16 <= length; done += 16) {
    target.setInt32(at + done, source.getInt32(start + done, true), true);
    target.setInt32(at + done + 4, source.getInt32(start + done + 4, true), true);
    target.setInt32(at + done + 8, source.getInt32(start + done + 8, true), true);
    target.setInt32(at + done + 12, source.getInt32(start + done + 12, true), true);
  }
  for (; done + 4 <= length; done += 4) target.setInt32(at + done, source.getInt32(start + done, true), true);
  for (; done < length; done++) target.setInt8(at + done, source.getInt8(start + done));
}

/** A copy of `source[start, end)` in unshared memory. */
export function copyOut(source: Uint8Array, start = 0, end = source.length): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  copyBytes(copy, 0, source, start, end);
  return copy;
}
