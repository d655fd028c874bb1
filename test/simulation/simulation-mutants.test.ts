// Shows that the simulation can fail: each mutant breaks the runner in one place, and must be caught.
import { expect, test } from 'vitest';
import { runProgram } from '../helpers.js';
import { mutants } from './mutants.js';

/** The search stops at the first failure, which for most mutants is among the first dozen seeds. */
const MOST_RUNS = 1000;

test.each(Object.keys(mutants))('the simulation fails when %s', async (name) => {
  const { stdout, stderr } = await runProgram(process.execPath, ['test/simulation/main.js', 1, MOST_RUNS, name]);
  expect(stdout, stderr).not.toBe('');
  expect(JSON.parse(stdout).failure ?? 'The mutant survived.').toMatch(mutants[name].failure);
});
