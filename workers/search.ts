import { readSync } from 'node:fs';
import { workerData } from 'node:worker_threads';
import type { BoundedArray } from 'slabpool';
import { slotTask } from 'slabpool/piscina';
import { keepMatches, looksLikeUtf16, NEWLINE } from '../docs/examples/search/lines.js';

export type Found = { from: number; to: number; matches: number; length: number; isUtf16: boolean };

const needles: Buffer[] = workerData.map((needle: Uint8Array) => Buffer.from(needle));

/** Leaves the matching lines at `from` to `to`. Around them stay the two ends, which may be parts of longer lines. */
function sift(payload: BoundedArray): Found {
  const bytes = payload.slice();
  const [from, isUtf16] = [bytes.indexOf(NEWLINE) + 1 || bytes.length, looksLikeUtf16(bytes)];
  const end = Math.max(from, bytes.lastIndexOf(NEWLINE) + 1);
  const { matches, length } = keepMatches(bytes.subarray(from, end), needles);
  payload.replaceRange(from + length, end - from - length, '');
  return { from, to: from + length, matches, length: bytes.length, isUtf16 };
}

export const search = slotTask(sift);

/** The payload says where in the file to start. */
export const readAndSearch = slotTask((payload, { data: fd }: { data: number }) => {
  const position = Number(payload.toString());
  payload.clear();
  for (let count = 1; count > 0 && payload.length < payload.capacity; payload.resize(payload.length + count)) {
    count = readSync(fd, payload.unusedCapacitySlice(), { position: position + payload.length });
  }
  return sift(payload);
});
