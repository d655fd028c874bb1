import { createReadStream, readdirSync } from 'node:fs';
import { USAGE } from './command.js';
import { search, startRunner } from './search.js';

const SOURCE = new URL('../../../../src/', import.meta.url);

/** Searches the library's own source, and prints a summary. */
export async function demonstrate(): Promise<void> {
  const job = { needles: [Buffer.from('Atomics')], prefix: Buffer.alloc(0), print: null, onRead() {} };
  const names = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.ts'));
  const runner = startRunner(job.needles);
  let total = 0;
  for (const name of names) total += await search(runner, createReadStream(new URL(name, SOURCE)), job);
  console.log(`Searched ${names.length} source files for "${job.needles}": ${total} matching lines.`);
  console.log(runner.pool, `\n${USAGE}`);
  await runner.close();
}
