// npm run bench:heuristics -- [NAME...] [--node PATH] [--rounds N]
// Takes each heuristic of the dispatch out of a copy of the built package, and measures what that loses.
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { type Comparison, median } from './comparison.js';
import { comparisons } from './comparisons/index.js';
import { measure } from './measure.js';
import { type Heuristic, heuristics, without } from './support/heuristics.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { node: { type: 'string', default: process.execPath }, rounds: { type: 'string', default: '5' } },
});

function copyWithout(heuristic: Heuristic): string {
  const folder = mkdtempSync(join(tmpdir(), 'slabpool-'));
  for (const part of ['dist', 'build/bench', 'build/docs', 'build/workers', 'package.json'])
    cpSync(join(ROOT, part), join(folder, part), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  const file = join(folder, 'dist', heuristic.file);
  writeFileSync(file, without(heuristic, readFileSync(file, 'utf8')));
  return folder;
}

for (const heuristic of heuristics) {
  if (positionals.length > 0 && !positionals.includes(heuristic.name)) continue;
  const comparison = comparisons.find(({ id }) => id === heuristic.comparison) as Comparison;
  const [folder, rounds] = [copyWithout(heuristic), Number(values.rounds)];
  try {
    const entrants = [ROOT, folder].map((label) => ({
      label,
      name: heuristic.contender ?? 'slabpool',
      sampler: pathToFileURL(join(label, 'build/bench/sampler.js')),
    }));
    const [kept, removed] = (await measure(values.node, { ...comparison, rounds }, rounds, entrants)).values();
    const ratio = median(removed.map((cost, turn) => cost / kept[turn]));
    console.log(`${heuristic.name}: without it, ${comparison.id} costs ${ratio.toFixed(2)} times as much.`);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
