import { availableParallelism } from 'node:os';
import { createPool, fillSlots } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';
import { lineFollower, NEWLINE, type Print, prefixLines } from './lines.js';

export interface Job {
  needles: Buffer[];
  prefix: Buffer;
  /** Null to count only. */
  print: Print | null;
  onRead(length: number, isUtf16: boolean): void;
}

export function startRunner(workerData: Buffer[]): SlotRunner {
  const threads = Math.min(8, availableParallelism());
  // A slot is still in the processor's cache when it is searched. Reading waits while every one is in use.
  const pool = createPool({ slotSize: 2 ** 20, maxCapacity: 4 * threads });
  const filename = new URL('../../../workers/search.js', import.meta.url);
  return new SlotRunner({
    pool,
    dispatch: 'shared',
    filename,
    name: 'search',
    workerData,
    minThreads: threads,
    maxThreads: threads,
  });
}

/** Reads into slots, has workers search them in place, and prints the matching lines in order. Returns how many. */
export async function search(runner: SlotRunner, source: Parameters<typeof fillSlots>[1], job: Job): Promise<number> {
  const { needles, prefix, print, onRead } = job;
  const follow = lineFollower(needles, prefix, print);
  const slots = fillSlots(runner.pool, source, { delimiter: NEWLINE, splitLong: true });
  let count = 0;
  for await (const { payload, value, index } of runner.map<[number, number, number, boolean]>(slots)) {
    const [first, matches, length, isUtf16] = value;
    onRead(length, isUtf16 && index === 0);
    count += matches + (await follow(payload.slice(0, first)));
    if (matches > 0) await print?.(prefixLines(payload.slice(first), prefix, matches));
  }
  return count + (await follow(Buffer.alloc(0)));
}
