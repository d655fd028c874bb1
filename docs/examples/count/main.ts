// Counts JSON lines by a field: npm start -s -- --count-by FIELD [FILE...]
import { parseArgs } from 'node:util';
import { bytesOf, pathsOf, rawArguments, USAGE } from '../command/arguments.js';
import { Input, nameOf } from '../command/input.js';
import { Output, reasonOf, TROUBLE } from '../command/output.js';
import type { Workers } from '../command/workers.js';
import { talliesOf, workersFor } from './count.js';
import { LONGEST_LINE } from './text.js';
import { Totals } from './totals.js';

const TOO_LONG = `it is longer than ${LONGEST_LINE / 2 ** 20} MiB, or does not end in a line feed`;

const output = new Output('count');

/** Adds one file to `totals`. Returns what is wrong with it, or null. */
async function countFile(path: Buffer, field: string, workers: Workers, totals: Totals): Promise<string | null> {
  let input: Input | undefined;
  let line = 1;
  try {
    input = new Input(path);
    for await (const { counts, bytes, lines, fault } of talliesOf(input, field, workers)) {
      line += lines;
      if (fault !== null) return `line ${line}: ${fault}`;
      totals.add(counts);
      output.progress.add(bytes);
    }
    return null;
  } catch (error) {
    return (error as { code?: string }).code === 'SLAB_STREAM_TOO_LONG' ? `line ${line}: ${TOO_LONG}` : reasonOf(error);
  } finally {
    input?.close();
  }
}

/** The counts of some of the input would pass for those of all of it, so after a fault it prints none. */
async function countAll(field: string, paths: Buffer[]): Promise<void> {
  const [workers, totals] = [workersFor(paths), new Totals()];
  for (const path of paths) {
    const fault = await countFile(path, field, workers, totals);
    if (fault === null) continue;
    output.complain(`${nameOf(path)}: ${fault}`);
    // A read of an idle pipe may be in progress, and would keep the process alive.
    process.exit(TROUBLE);
  }
  output.progress.clear();
  if (/^\.|\[/.test(field) && totals.hasOnlyNull())
    output.complain(`No line has the field ${field}. Write a path as a.b.0, with no first dot and no brackets.`);
  for (const piece of totals.report()) await output.print(Buffer.from(piece));
  await workers.close();
}

try {
  const options = { 'count-by': { type: 'string', multiple: true } } as const;
  const { values, positionals } = parseArgs({ args: rawArguments(), options, allowPositionals: true });
  const [field, ...others] = values['count-by'] ?? [];
  if (!field || others.length > 0) throw new Error('Give one FIELD.');
  await countAll(String(bytesOf(field)), pathsOf(positionals));
} catch (error) {
  output.complain(`${reasonOf(error)}\n${USAGE}`);
  process.exitCode = TROUBLE;
}
