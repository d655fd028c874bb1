import type { Input } from '../command/input.js';
import { Workers } from '../command/workers.js';
import { type Question, type Tally, tally } from './tally.js';
import { encodingOf, LONGEST_LINE, NEWLINE, wholeLines } from './text.js';

/** A task then takes a few milliseconds, beside which its trip to a worker and back costs nothing. */
const PART_SIZE = Number(process.env.PS ?? 2 ** 20);
/** Workers must be loaded, and each must compile the same hot code again. */
const START_COST = 2 ** 25;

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
    for await (const { value } of runner.mapFile<Tally>(input.path, {
      delimiter: NEWLINE,
      size: PART_SIZE,
      data,
      concurrency: process.env.CC ? Number(process.env.CC) : undefined,
    })) {
      yield value;
    }
    return;
  }

  // Anything else begins on this thread. If a pipe turns out to be long, the workers take the rest of it.
  const parts = wholeLines(input.chunks());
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
