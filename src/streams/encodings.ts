import { copyAlone } from '../memory/copy.js';

/** Text as numbers of one width. A delimiter or a quote is one whole unit, and never a part of one. */
export type Units = Uint8Array | Uint16Array | Uint32Array;

/** What it takes to cut text between its characters. */
export interface Encoding {
  /** The bytes in a code unit. */
  readonly width: number;
  /** The units of `bytes`, less a last character that has not arrived whole. */
  unitsOf(bytes: Buffer): Units;
}

/** UTF-8, a code page, or no text at all. Any byte may end a slot. */
export const BYTES: Encoding = { width: 1, unitsOf: (bytes) => bytes };

/** Damaged text can hold larger numbers. */
const LAST_CODE_POINT = 0x10ffff;

export function isHighSurrogate(unit: number): boolean {
  return unit >> 10 === 0xd800 >> 10;
}

/** The copy is aligned for its units, which a slot's bytes need not be. */
function wide(width: 2 | 4, endian: 'little' | 'big'): Encoding {
  function unitsOf(bytes: Buffer): Units {
    const copy = copyAlone(bytes, 0, bytes.length - (bytes.length % width));
    if (width === 4) return new Uint32Array((endian === 'big' ? copy.swap32() : copy).buffer);
    const units = new Uint16Array((endian === 'big' ? copy.swap16() : copy).buffer);
    return isHighSurrogate(units[units.length - 1]) ? units.subarray(0, -1) : units;
  }
  return { width, unitsOf };
}

/** The most bytes in a byte-order mark, and in a character. */
export const LONGEST_MARK = 4;

/** UTF-32's little-endian mark begins with UTF-16's, so it comes first. */
const MARKS: [mark: number[], encoding: Encoding][] = [
  [[0xff, 0xfe, 0, 0], wide(4, 'little')],
  [[0, 0, 0xfe, 0xff], wide(4, 'big')],
  [[0xff, 0xfe], wide(2, 'little')],
  [[0xfe, 0xff], wide(2, 'big')],
];

/**
 * The encoding that the byte-order mark at the `start` of a text names. It is null if `start` may be the first part of
 * a mark, unless `isAll` says that no more bytes can be had.
 */
export function markedEncoding(start: Buffer, isAll: boolean): Encoding | null {
  for (const [mark, encoding] of MARKS) {
    if (mark.some((byte, at) => at < start.length && start[at] !== byte)) continue;
    if (start.length >= mark.length) return encoding;
    if (!isAll) return null;
  }
  return BYTES;
}

/** The code point that ends `units`. A byte that ends no UTF-8 sequence is read as Latin-1. */
export function lastCodePoint(units: number[], width: number): number {
  return Math.min(decodeLast(units, width), LAST_CODE_POINT);
}

function decodeLast(units: number[], width: number): number {
  const last = units[units.length - 1];
  if (width > 1) {
    const high = units[units.length - 2];
    return isHighSurrogate(high) ? (String.fromCharCode(high, last).codePointAt(0) as number) : last;
  }
  let point = 0;
  for (let trailing = 0; trailing < units.length; trailing++) {
    const byte = units[units.length - 1 - trailing];
    // A sequence opens with as many one bits as it has bytes, and each later byte opens with a single one bit.
    const ones = Math.clz32(~(byte << 24));
    point |= (byte & (0x7f >> ones)) << (6 * trailing);
    if (ones !== 1) return trailing > 0 && ones === trailing + 1 ? point : last;
  }
  return last;
}
