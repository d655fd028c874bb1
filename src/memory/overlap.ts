import { isSharedArrayBuffer } from 'node:util/types';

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
  return buffer === a.buffer || (isSharedArrayBuffer(buffer) && isSharedArrayBuffer(a.buffer));
}
