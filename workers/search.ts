import { workerData } from 'node:worker_threads';
import { slotTask } from 'slabpool/piscina';
import { type Found, forEachMatch, NEWLINE } from '../docs/examples/search/lines.js';

const needles: Buffer[] = workerData.needles.map((needle: Uint8Array) => Buffer.from(needle));

/** Leaves only the matching lines in the slot. `data` says whether its first line began in an earlier slot. */
export default slotTask<boolean>((payload, { data: continues }): Found => {
  const bytes = payload.slice();
  if (bytes.at(-1) !== NEWLINE) return { fragment: bytes.length, matches: 0 };
  const fragment = continues ? bytes.indexOf(NEWLINE) + 1 : 0;
  const lines = bytes.subarray(fragment);
  let [matches, kept] = [0, 0];
  forEachMatch(lines, needles, (start, end) => {
    matches++;
    if (workerData.countOnly) return;
    if (start > kept) lines.copyWithin(kept, start, end);
    kept += end - start;
  });
  payload.resize(fragment + kept);
  return { fragment, matches };
});
