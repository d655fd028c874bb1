/** Copies `source[start, end)` to `target[at, ...)`. The caller has checked both ranges. They may overlap. */
export function copyBytes(target: Buffer, at: number, source: Uint8Array, start = 0, end = source.length): void {
  target.set(source.subarray(start, end), at);
}
