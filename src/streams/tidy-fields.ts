import type { Units } from './encodings.js';

/** By the bytes in a unit: a 32-bit word in which each unit is 1. */
const ONES = [0, 0x01010101, 0x00010001, 0, 1];

/**
 * Passes over the quoted fields from `start`, and returns a place outside them: the first opening quote that is not closed
 * or that follows a unit for which `opensField` has no 1, or else a place within four bytes of the end.
 *
 * Nearly all the time of cutting quoted text goes here, so it tests four bytes at once. A step that is seldom taken,
 * even after the loop, would halve V8's speed.
 */
export function skipTidyFields(units: Units, start: number, quote: number, opensField: Uint8Array): number {
  const width = units.BYTES_PER_ELEMENT;
  const data = new DataView(units.buffer, units.byteOffset, units.byteLength);
  const unitShift = width >> 1;
  const quotes = Math.imul(ONES[width], quote);
  const lowBits = ~(ONES[width] << (8 * width - 1));
  const first = start << unitShift;
  const end = first + ((units.byteLength - first) & ~3);
  const whenClosed = end >> unitShift;
  let openedAt = whenClosed;
  for (let offset = first; offset < end; offset += 4) {
    const difference = data.getInt32(offset, true) ^ quotes;
    // A unit's top bit is left set only if the whole unit was 0.
    let found = ~(((difference & lowBits) + lowBits) | difference | lowBits);
    for (; found !== 0; found &= found - 1) {
      const at = (offset + ((31 - Math.clz32(found & -found)) >> 3)) >> unitShift;
      openedAt = openedAt === whenClosed ? at : whenClosed;
      if (openedAt === at && opensField[units[at - 1]] !== 1) return at;
    }
  }
  return openedAt;
}
