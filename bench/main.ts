// npm run bench -- [ID...] [--node PATH]... [--rounds N] [--json FILE] [--charts FOLDER]
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { drawCharts } from './charts.js';
import { comparisons } from './comparisons/index.js';
import { measure } from './measure.js';
import { type Result, type Run, summarise, tableOf } from './report.js';
import { removeCorpus } from './support/corpus.js';
import { bundlePeer } from './support/peer.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    node: { type: 'string', multiple: true, default: [process.execPath] },
    rounds: { type: 'string', default: '3' },
    json: { type: 'string' },
    charts: { type: 'string' },
  },
});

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
    const results: Result[] = [];
    for (const comparison of chosen) {
      const result = summarise(comparison, await measure(node, comparison, Number(values.rounds)));
      console.log(tableOf(result));
      results.push(result);
    }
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
