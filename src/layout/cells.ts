import type { Memory } from '../memory/memory.js';
import type { Codec } from './codec.js';

type Numbers = Record<number, number>;

/** Each reaches number `i` after the byte offset `at`. That is aligned, as in any slot, and below 2^31. */
interface CellAccess {
  load(cells: Numbers, at: number, i: number): number;
  store(cells: Numbers, at: number, i: number, value: number): void;
}

/** A whole slab as numbers of one kind. */
export interface Cells extends CellAccess {
  cells: Numbers;
}

// biome-ignore-start lint/suspicious/noAssignInExpressions: each row of the table is one line.
// biome-ignore format: the same.
/** Rows of one size are alike on purpose: V8 learns types by place in the source, so each typed array needs its own. */
const ACCESS = new Map<unknown, CellAccess>([
  [Uint8Array, { load: (c, at, i) => c[(at + i) | 0], store: (c, at, i, n) => (c[(at + i) | 0] = n) }],
  [Int8Array, { load: (c, at, i) => c[(at + i) | 0], store: (c, at, i, n) => (c[(at + i) | 0] = n) }],
  [Uint16Array, { load: (c, at, i) => c[((at >> 1) + i) | 0], store: (c, at, i, n) => (c[((at >> 1) + i) | 0] = n) }],
  [Int16Array, { load: (c, at, i) => c[((at >> 1) + i) | 0], store: (c, at, i, n) => (c[((at >> 1) + i) | 0] = n) }],
  [Uint32Array, { load: (c, at, i) => c[((at >> 2) + i) | 0], store: (c, at, i, n) => (c[((at >> 2) + i) | 0] = n) }],
  [Int32Array, { load: (c, at, i) => c[((at >> 2) + i) | 0], store: (c, at, i, n) => (c[((at >> 2) + i) | 0] = n) }],
  [Float32Array, { load: (c, at, i) => c[((at >> 2) + i) | 0], store: (c, at, i, n) => (c[((at >> 2) + i) | 0] = n) }],
  [Float64Array, { load: (c, at, i) => c[((at >> 3) + i) | 0], store: (c, at, i, n) => (c[((at >> 3) + i) | 0] = n) }],
]);
// biome-ignore-end lint/suspicious/noAssignInExpressions: the table ends here.

/** Null if no typed array holds this kind as numbers, or if `memory` is too large for offsets of 32 bits. */
export function cellsOf({ typedArray, size }: Codec, { buffer, byteLength }: Memory): Cells | null {
  const access = ACCESS.get(typedArray);
  if (typedArray === null || access === undefined || byteLength > 2 ** 31) return null;
  return { cells: new typedArray(buffer, 0, Math.floor(byteLength / size)) as unknown as Numbers, ...access };
}
