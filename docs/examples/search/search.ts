import type { Input } from '../command/input.js';
import { Workers } from '../command/workers.js';
import { type Found, lineFollower, type Print, prefixLines, sift } from './lines.js';

/** On this thread a part stays in the processor's cache. For workers, smaller ones cost more in wake-ups than that saves. */
const [OWN_PART_SIZE, PART_SIZE] = [2 ** 20, 2 ** 22];
/** A search for a rare text runs at the speed of memory, so one thread gets far while workers start. */
const START_COST = 1.5 * 2 ** 30;

export interface Job {
  /** A line matches if it has any of them. */
  needles: Buffer[];
  prefix: Buffer;
  /** Null to count only. */
  print: Print | null;
  onRead(length: number, isUtf16: boolean): void;
}

export function workersFor(paths: Buffer[], needles: Buffer[]): Workers {
  const filename = new URL('../../../workers/search.js', import.meta.url);
  return new Workers(paths, START_COST, { filename, workerData: needles });
}

/** Parts are cut at any byte, so a line may have any length. A pipe stays here, since to read it is most of the work. */
async function* siftedParts(input: Input, workers: Workers, needles: Buffer[]): AsyncGenerator<[Buffer, Found]> {
  if (input.path !== null && workers.gainOn(input)) {
    const runner = await workers.runner();
    for await (const { payload, value } of runner.mapFile<Found>(input.path, { size: PART_SIZE })) {
      yield [payload.slice(), value];
    }
  } else {
    for await (const chunk of input.chunks(OWN_PART_SIZE)) yield [chunk, sift(chunk, needles)];
  }
}

/** Prints the matching lines in order, and returns how many they are. */
export async function search(input: Input, workers: Workers, job: Job): Promise<number> {
  const { needles, prefix, print, onRead } = job;
  const follow = lineFollower(needles, prefix, print);
  let [count, isFirst] = [0, true];
  for await (const [bytes, { from, to, end, matches, isUtf16 }] of siftedParts(input, workers, needles)) {
    onRead(bytes.length, isUtf16 && isFirst);
    isFirst = false;
    count += matches + (await follow(bytes.subarray(0, from)));
    if (matches > 0) await print?.(prefixLines(bytes.subarray(from, to), prefix, matches));
    count += await follow(bytes.subarray(end));
  }
  return count + (await follow(null));
}
