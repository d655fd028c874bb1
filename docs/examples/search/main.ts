// A parallel `LC_ALL=C grep -aF`: npm start -s -- [-c] TEXT [FILE...]
import { fstatSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { bytesOf, pathsOf, rawArguments, USAGE } from '../command/arguments.js';
import { Input, nameOf } from '../command/input.js';
import { Output, reasonOf, TROUBLE } from '../command/output.js';
import { search, workersFor } from './search.js';

const [MATCHED, NO_MATCH] = [0, 1];

const output = new Output('search');

/** With `>> FILE` the search would read its own output for ever. */
function refuseOwnOutput({ stats }: Input): void {
  const written = fstatSync(1);
  if (written.isFile() && stats.dev === written.dev && stats.ino === written.ino) {
    throw new Error('input file is also the output');
  }
}

async function searchAll(needles: Buffer[], paths: Buffer[], countOnly: boolean): Promise<number> {
  const workers = workersFor(paths, needles);
  let [matched, troubled] = [false, false];
  for (const path of paths) {
    const name = nameOf(path);
    const prefix = paths.length > 1 ? Buffer.concat([name, Buffer.from(':')]) : Buffer.alloc(0);
    const onRead = (length: number, isUtf16: boolean): void => {
      if (isUtf16)
        output.complain(`${name} is UTF-16, and text is matched byte for byte. Convert it: iconv -f UTF-16 -t UTF-8`);
      output.progress.add(length);
    };
    let input: Input | undefined;
    let count: number | undefined;
    try {
      input = new Input(path);
      if (!countOnly) refuseOwnOutput(input);
      count = 0;
      count = await search(input, workers, { needles, prefix, print: countOnly ? null : output.print, onRead });
      matched ||= count > 0;
    } catch (error) {
      output.complain(`${name}: ${reasonOf(error)}`);
      troubled = true;
    }
    input?.close();
    output.progress.clear();
    if (countOnly && count !== undefined) await output.print(Buffer.concat([prefix, Buffer.from(`${count}\n`)]));
  }
  await workers.close();
  if (troubled) return TROUBLE;
  return matched ? MATCHED : NO_MATCH;
}

try {
  const options = { count: { type: 'boolean', short: 'c' } } as const;
  const { values, positionals } = parseArgs({ args: rawArguments(), options, allowPositionals: true });
  if (positionals.length === 0) throw new Error('TEXT is missing.');
  const [text, ...files] = positionals;
  // As in grep, each line of TEXT is a needle of its own.
  process.exitCode = await searchAll(text.split('\n').map(bytesOf), pathsOf(files), values.count === true);
} catch (error) {
  output.complain(`${reasonOf(error)}\n${USAGE}`);
  process.exitCode = TROUBLE;
}
