import type { Arrays } from '../memory/home.js';
import { IS_LITTLE_ENDIAN } from '../memory/memory.js';
import type { Codec } from './codec.js';

type Numbers = Record<number, number>;

/** Each reaches number `i` after the byte offset `at`. That is aligned, as in any slot, and below 2^31. */
interface CellAccess {
  load(cells: Numbers, at: number, i: number): number;
  store(cells: Numbers, at: number, i: number, value: number): void;
}

/** A whole slab as numbers of one kind. */
export interface Cells extends CellAccess, Arrays {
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

/** Null without `arrays`, if no typed array holds this kind as it is stored, or if offsets would pass 32 bits. */
export function cellsOf({ typedArray, size }: Codec, arrays: Arrays | null): Cells | null {
  const access = ACCESS.get(typedArray);
  if (arrays === null || typedArray === null || access === undefined || !IS_LITTLE_ENDIAN) return null;
  const { buffer, byteLength } = arrays.memory;
  if (byteLength > 2 ** 31) return null;
  const cells = new typedArray(buffer, 0, Math.floor(byteLength / size)) as unknown as Numbers;
  return { ...arrays, ...access, cells };
}
