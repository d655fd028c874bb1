import { open, readdir } from 'node:fs/promises';
import { USAGE } from './command.js';
import type { Progress } from './progress.js';
import { Search } from './search.js';

const TEXT = 'Atomics';
const SOURCE = new URL('../../../../src/', import.meta.url);

/** Searches the library's own source, and prints a summary. */
export async function demonstrate(progress: Progress): Promise<void> {
  const start = performance.now();
  const names = (await readdir(SOURCE, { recursive: true })).filter((name) => name.endsWith('.ts')).sort();
  const search = new Search([Buffer.from(TEXT)], null, progress);
  const counts: [name: string, count: number][] = [];
  for (const name of names) {
    const file = await open(new URL(name, SOURCE));
    counts.push([name, await search.run(file, Buffer.alloc(0), () => {})]);
    await file.close();
  }
  progress.clear();
  const total = counts.reduce((sum, [, count]) => sum + count, 0);
  const took = `${Math.round(progress.bytes / 1024)} KiB in ${Math.round(performance.now() - start)} ms`;
  console.log(`Searched ${names.length} source files for "${TEXT}", ${took}: ${total} matching lines. Most are in`);
  for (const [name, count] of counts.sort((a, b) => b[1] - a[1]).slice(0, 3)) console.log(`  src/${name}: ${count}`);
  console.log(search.pool);
  console.log(USAGE);
  await search.close();
}
