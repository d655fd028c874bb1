import { workerData } from 'node:worker_threads';
import { slotTask } from 'slabpool/piscina';
import { type Found, keepMatches, NEWLINE } from '../docs/examples/search/lines.js';

const needles: Buffer[] = workerData.map((needle: Uint8Array) => Buffer.from(needle));

/** Leaves only the matching lines in the slot. `data` says whether its first line began in an earlier slot. */
export const search = slotTask<boolean>((payload, { data: continues }): Found => {
  const bytes = payload.slice();
  if (bytes.at(-1) !== NEWLINE) return { fragment: bytes.length, matches: 0 };
  const fragment = continues ? bytes.indexOf(NEWLINE) + 1 : 0;
  const { matches, length } = keepMatches(bytes.subarray(fragment), needles);
  payload.resize(fragment + length);
  return { fragment, matches };
});
