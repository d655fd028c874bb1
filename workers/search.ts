import { workerData } from 'node:worker_threads';
import { slotTask } from 'slabpool/piscina';
import { keepMatches, looksLikeUtf16, NEWLINE } from '../docs/examples/search/lines.js';

const needles: Buffer[] = workerData.map((needle: Uint8Array) => Buffer.from(needle));

/** Leaves the first line, which may have begun in an earlier slot, and after it only the lines that match. */
export const search = slotTask((payload) => {
  const bytes = payload.slice();
  const [first, isUtf16] = [bytes.indexOf(NEWLINE) + 1 || bytes.length, looksLikeUtf16(bytes)];
  const { matches, length } = keepMatches(bytes.subarray(first), needles);
  payload.resize(first + length);
  return [first, matches, bytes.length, isUtf16] as const;
});
