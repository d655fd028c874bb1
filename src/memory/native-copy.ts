/*
 * Two ways to copy in shared memory at the C library's speed. V8 itself goes byte by byte unless both sides are aligned
 * alike, 10 times slower. Each takes ranges that the caller has checked, that are not empty, and that may overlap.
 */
import { Buffer } from 'node:buffer';
import { isSharedArrayBuffer } from 'node:util/types';
import { mayOverlap } from './overlap.js';

type Copy = (target: Buffer, at: number, source: Uint8Array, start: number, length: number) => void;

const PAGE = 4096;

/** Small enough to stay in the processor's cache. */
const PIECE = 65_536;

/** From this distance, pieces that do not overlap are long enough to repay a call each. */
const DIRECT_FROM = 8192;

/** Made on first use. A growable buffer starts on a page boundary, as a slab does. */
let bounce: Buffer | undefined;

/** `Buffer.fill` with a buffer as its pattern is `memcpy` on every version of Node. */
export const copyByFill: Copy = (target, at, source, start, length) => {
  if (!mayOverlap(target, at, length, source, start, length)) {
    target.fill(start === 0 ? source : source.subarray(start, start + length), at, at + length);
  } else if (isSharedArrayBuffer(target.buffer)) {
    moveInPieces(target, at, source, start, length);
  } else {
    target.set(source.subarray(start, start + length), at);
  }
};

/** `memcpy` may not overlap: some C libraries abort. The order of the pieces reads each byte before it is replaced. */
const moveInPieces: Copy = (target, at, source, start, length) => {
  const from = source.byteOffset + start;
  const distance = target.byteOffset + at - from;
  const isDirect = Math.abs(distance) >= DIRECT_FROM;
  const piece = isDirect ? Math.abs(distance) : PIECE;
  for (let done = 0; done < length; done += piece) {
    const size = Math.min(piece, length - done);
    const skip = distance > 0 ? length - done - size : done;
    const bytes = source.subarray(start + skip, start + skip + size);
    target.fill(isDirect ? bytes : bounceFor(from + skip, distance).fill(bytes, 0, size), at + skip, at + skip + size);
  }
};

/** On AMD processors `memcpy` is 10 times slower between nearly the same place in two pages. This is far from both. */
function bounceFor(from: number, distance: number): Buffer {
  bounce ??= Buffer.from(new SharedArrayBuffer(PAGE + PIECE, { maxByteLength: PAGE + PIECE }), 0, PAGE + PIECE);
  const gap = distance & (PAGE - 1);
  return bounce.subarray((from + (gap >> 1) + (gap < PAGE / 2 ? PAGE / 2 : 0)) % PAGE);
}

/** `Buffer.copy` is right everywhere, and is `memmove` on Node 22.7 to 24. Its offsets there have 32 bits. */
export const copyByCopy: Copy = (target, at, source, start, length) => {
  if (at + length >= 2 ** 31 || start + length >= 2 ** 31) return copyByFill(target, at, source, start, length);
  // A whole source would be left to V8, so the last byte goes alone.
  const last = source[start + length - 1];
  Buffer.prototype.copy.call(source, target, at, start, start + length - 1);
  target[at + length - 1] = last;
};

const [major, minor] = process.versions.node.split('.').map(Number);
const copyIsMemmove = major === 22 ? minor >= 7 : major === 23 || major === 24;

export const copyNatively: Copy = copyIsMemmove ? copyByCopy : copyByFill;
