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
