// npm run bench -- [ID...] [--node PATH]... [--rounds N] [--json FILE] [--charts FOLDER]
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { drawCharts } from './charts.js';
import type { Comparison } from './comparison.js';
import { comparisons } from './comparisons/index.js';
import { type Result, type Run, summarise, tableOf } from './report.js';
import { removeCorpus } from './support/corpus.js';
import { bundlePeer } from './support/peer.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    node: { type: 'string', multiple: true, default: [process.execPath] },
    rounds: { type: 'string', default: '5' },
    json: { type: 'string' },
    charts: { type: 'string' },
  },
});

function measure(node: string, comparison: Comparison): Result {
  const sampler = fileURLToPath(new URL('sampler.js', import.meta.url));
  const samples = new Map(Object.keys(comparison.contenders).map((name) => [name, [] as number[]]));
  // Contenders take turns, so that a change in the machine's load falls on all of them.
  for (let round = Math.min(Number(values.rounds), comparison.rounds ?? Number.POSITIVE_INFINITY); round > 0; round--) {
    for (const [name, taken] of samples) {
      const output = execFileSync(node, ['--expose-gc', sampler, comparison.id, name], {
        stdio: ['ignore', 'pipe', 'inherit'],
      });
      taken.push(...JSON.parse(String(output)));
    }
  }
  return summarise(comparison, samples);
}

const chosen = comparisons.filter(
  ({ id }) => positionals.length === 0 || positionals.some((start) => id.startsWith(start)),
);
if (chosen.length === 0) throw new Error(`No such comparison. They are: ${comparisons.map(({ id }) => id).join(' ')}`);
await bundlePeer();
console.log(`${cpus()[0].model}, ${availableParallelism()} cores. Medians, with half the interquartile range.`);

const runs: Run[] = [];
try {
  for (const node of values.node) {
    const version = String(execFileSync(node, ['--version'])).trim();
    console.log(`\nNode ${version}`);
    const results = chosen.map((comparison) => {
      const result = measure(node, comparison);
      console.log(tableOf(result));
      return result;
    });
    const verdicts = results.flatMap((result) => result.verdicts);
    console.log(`\n${verdicts.filter(({ met }) => met).length} of ${verdicts.length} targets met on Node ${version}.`);
    runs.push({ node: version, results });
  }
} finally {
  removeCorpus();
}

if (values.json !== undefined) {
  writeFileSync(values.json, JSON.stringify({ cpu: cpus()[0].model, cores: availableParallelism(), runs }, null, 2));
}
if (values.charts !== undefined) {
  mkdirSync(values.charts, { recursive: true });
  for (const [name, svg] of drawCharts(runs[0])) writeFileSync(join(values.charts, `${name}.svg`), svg);
}
