import { fstatSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import type { Readable } from 'node:stream';
import { createPool, fillSlots } from 'slabpool';
import { type Mapped, SlotRunner } from 'slabpool/piscina';
import type { Found } from '../../../workers/search.js';
import { lineFollower, NEWLINE, type Print, prefixLines } from './lines.js';

/** The slots fit in the processor's last cache together. Smaller ones cost more in wake-ups than they save. */
const SLOT_SIZE = 2 ** 21;

export interface Job {
  needles: Buffer[];
  prefix: Buffer;
  /** Null to count only. */
  print: Print | null;
  onRead(length: number, isUtf16: boolean): void;
}

export function startRunner(workerData: Buffer[]): SlotRunner {
  const threads = Math.min(8, availableParallelism());
  const pool = createPool({ slotSize: SLOT_SIZE, maxCapacity: 4 * threads });
  const filename = new URL('../../../workers/search.js', import.meta.url);
  return new SlotRunner({ pool, dispatch: 'shared', filename, workerData, minThreads: threads, maxThreads: threads });
}

/** Workers read the parts of a large file themselves, straight into their own caches. Anything else is read here. */
function searchSlots(runner: SlotRunner, source: FileHandle | Readable): AsyncIterable<Mapped<undefined, Found>> {
  const stats = 'stat' in source ? fstatSync(source.fd) : null;
  if (stats === null || !stats.isFile() || stats.size <= SLOT_SIZE) {
    return runner.map(fillSlots(runner.pool, source, { delimiter: NEWLINE, splitLong: true }), { name: 'search' });
  }
  const starts = Array.from({ length: Math.ceil(stats.size / SLOT_SIZE) }, (_, part) => String(part * SLOT_SIZE));
  return runner.map(starts, { name: 'readAndSearch', data: (source as FileHandle).fd });
}

/** Prints the matching lines in order, and returns how many they are. */
export async function search(runner: SlotRunner, source: FileHandle | Readable, job: Job): Promise<number> {
  const { needles, prefix, print, onRead } = job;
  const follow = lineFollower(needles, prefix, print);
  let count = 0;
  for await (const { payload, value, index } of searchSlots(runner, source)) {
    const { from, to, matches, length, isUtf16 } = value;
    onRead(length, isUtf16 && index === 0);
    count += matches + (await follow(payload.slice(0, from)));
    if (matches > 0) await print?.(prefixLines(payload.slice(from, to), prefix, matches));
    count += await follow(payload.slice(to));
  }
  return count + (await follow(null));
}
