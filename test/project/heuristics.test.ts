import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { comparisons } from '../../build/bench/comparisons/index.js';
import { heuristics, without } from '../../build/bench/support/heuristics.js';
import { root } from '../helpers.js';

const read = (path) => readFileSync(join(root, path), 'utf8');

test.each(heuristics)('the benchmark can still take out $name, and the manual has its figure', (heuristic) => {
  const source = read(`dist/${heuristic.file}`);
  expect(without(heuristic, source)).not.toBe(source);
  expect(comparisons.map(({ id }) => id)).toContain(heuristic.comparison);
  expect(read('docs/performance.md')).toContain(`| \`${heuristic.name}\` |`);
});
