/*
 * A program may give thousands of waiting tasks one large table, each time beside a few small fields. Each call must copy
 * its data, and those copies could fill the memory. So the run of bytes that a copy has in common with an earlier one is kept once.
 */
import { Buffer } from 'node:buffer';
import { copyAlone } from '../memory/copy.js';
import { bytesOf } from '../memory/memory.js';

/** So many bytes from the middle of a copy are looked for in the earlier one, to line the two up. */
const ANCHOR = 64;
/** How far from its own place the anchor is looked for. */
const REACH = 4096;

export class WaitingBytes {
  /** It is dropped when no task has a piece of it. */
  #earlier: WeakRef<ArrayBufferLike> | null = null;
  #earlierLength = 0;

  /** The same bytes, as pieces to be joined. Nobody may change `encoded` afterwards, and it starts where its buffer does. */
  piecesOf(encoded: Uint8Array): Uint8Array[] {
    const bytes = bytesOf(encoded);
    const buffer = this.#earlier?.deref();
    const pieces = buffer === undefined ? null : splitAtCommonRun(bytes, Buffer.from(buffer, 0, this.#earlierLength));
    if (pieces !== null) return pieces;
    this.#earlier = new WeakRef(bytes.buffer);
    this.#earlierLength = bytes.length;
    return [bytes];
  }
}

/** `Buffer.concat` could use Node's pool, all of which a message would then carry. */
export function joinAlone(pieces: Uint8Array[]): Uint8Array {
  const joined = Buffer.allocUnsafeSlow(pieces.reduce((size, { length }) => size + length, 0));
  let at = 0;
  for (const piece of pieces) {
    joined.set(piece, at);
    at += piece.length;
  }
  return joined;
}

/** Null unless at least half of `bytes` is one run that `earlier` has too. */
function splitAtCommonRun(bytes: Buffer, earlier: Buffer): Uint8Array[] | null {
  const middle = Math.floor(bytes.length / 2);
  const anchor = bytes.subarray(middle, middle + ANCHOR);
  const from = Math.max(0, middle - REACH);
  // Bytes that repeat would match at many places, and the likeliest is the same one.
  const isInPlace = anchor.equals(earlier.subarray(middle, middle + ANCHOR));
  const found = isInPlace ? middle - from : earlier.subarray(from, middle + REACH).indexOf(anchor);
  if (found < 0) return null;
  const shift = from + found - middle;
  const isCommon = (start: number, end: number): boolean =>
    bytes.compare(earlier, start + shift, end + shift, start, end) === 0;
  const before = longest(Math.min(middle, middle + shift), (known, tried) => isCommon(middle - tried, middle - known));
  const most = Math.min(bytes.length, earlier.length - shift) - middle;
  const after = longest(most, (known, tried) => isCommon(middle + known, middle + tried));
  if (before + after < middle) return null;
  const [start, end] = [middle - before, middle + after];
  return [copyAlone(bytes, 0, start), earlier.subarray(start + shift, end + shift), copyAlone(bytes, end)];
}

/** A binary search for the longest run, up to `most`. `goesOn` says whether a run of length `known` reaches `tried`. */
function longest(most: number, goesOn: (known: number, tried: number) => boolean): number {
  let known = 0;
  for (let limit = most; known < limit; ) {
    const tried = Math.ceil((known + limit) / 2);
    if (goesOn(known, tried)) known = tried;
    else limit = tried - 1;
  }
  return known;
}
