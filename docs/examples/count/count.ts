import type { Input } from '../command/input.js';
import { Workers } from '../command/workers.js';
import { type Question, type Tally, tally } from './tally.js';
import { encodingOf, LONGEST_LINE, NEWLINE, wholeLines } from './text.js';

/** Large parts wake the main thread less often, and a file needs some dozens so that the workers finish together. */
const [SMALLEST_PART, LARGEST_PART, PARTS] = [2 ** 18, 2 ** 22, 64];
/** Workers must be loaded, and each must compile the same hot code again. */
const START_COST = 48 * 2 ** 20;

export function workersFor(paths: Buffer[]): Workers {
  const filename = new URL('../../../workers/count.js', import.meta.url);
  return new Workers(paths, START_COST, { filename, maxBytes: LONGEST_LINE });
}

/** The tally of each part of `input`, in order. */
export async function* talliesOf(input: Input, field: string, workers: Workers): AsyncGenerator<Tally> {
  // The workers read their own parts of a large file. Each part is whole lines, and a long line gets a larger slot.
  if (input.path !== null && workers.gainOn(input)) {
    const runner = await workers.runner();
    const data: Question = { field, encoding: encodingOf(input.peek(2)) };
    const size = Math.min(LARGEST_PART, Math.max(SMALLEST_PART, Math.ceil(input.stats.size / PARTS)));
    for await (const { value } of runner.mapFile<Tally>(input.path, { delimiter: NEWLINE, size, data })) yield value;
    return;
  }

  // Anything else begins on this thread. If a pipe turns out to be long, the workers take the rest of it.
  const parts = wholeLines(input.chunks(SMALLEST_PART));
  let data: Question | undefined;
  // To leave a `for await` would be to wait for the part that `map` has asked for, which an idle pipe never gives.
  for (let next = await parts.next(); !next.done; next = await parts.next()) {
    data ??= { field, encoding: encodingOf(next.value) };
    yield tally(next.value, data);
    if (workers.gainOn(input, next.value.length)) {
      const runner = await workers.runner();
      for await (const { value } of runner.map<Tally>(parts, { data })) yield value;
    }
  }
}
