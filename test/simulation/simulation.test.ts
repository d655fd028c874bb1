// Runs the shipped runner, its workers and piscina on simulated threads, and checks each run against a model of the rules.
import { expect, test } from 'vitest';
import { runProgram } from '../helpers.js';
import { ENDINGS } from './model/endings.js';

const SEED = Number(process.env.SEED ?? 1);
const RUNS = 1200;

/** Under one dispatch these are too rare for every set of seeds to hold them, or do not occur. */
const UNDER_EITHER = [
  'its transfer was lost',
  'a worker is ended for being stuck',
  'a taskQueue is asked',
  'a loadBalancer is asked',
  'its stream was not read at the close',
];
/** It takes a kill between two lines of a worker, which only one run in some hundreds has. */
const TOO_RARE = 'its worker died as it took it';
const UNDER_BOTH = [
  ...ENDINGS.filter((ending) => ending !== TOO_RARE && !UNDER_EITHER.includes(ending)),
  ...['an abort', 'a timeout', 'the end of a grace', 'being idle', 'the close'].map(
    (why) => `a worker is ended for ${why}`,
  ),
  ...['an abort', 'a break'].map((what) => `a worker outlives ${what}`),
  ...['polling', 'listening'].map((how) => `a handler hears of its AbortError by ${how}`),
  ...['a throw', 'SLAB_WORKER_FAILED'].map((ending) => `values come before ${ending}`),
  'a generator is 64 values ahead',
  'the program drops a stream',
  'a slow upload ends',
  'the signal of a fill function aborts',
  'a worker stops in mid-step',
  'a map is left',
  'the value memory is used',
  'the runner is re-entered',
];

/** Ample on a machine that is busy with other tests. */
const timeout = 300_000;

async function simulate(first, runs) {
  const args = ['test/simulation/main.js', first, runs];
  const { status, stdout, stderr } = await runProgram(process.execPath, args, { timeout });
  expect(status, stderr + stdout).toBe(0);
  return JSON.parse(stdout);
}

test('random runs keep every rule, and reach each kind of ending', { timeout }, async () => {
  const { piscina, shared } = (await simulate(1 + (SEED - 1) * RUNS, RUNS)).reached;
  expect(UNDER_BOTH.filter((event) => !piscina.includes(event))).toEqual([]);
  expect(UNDER_BOTH.filter((event) => !shared.includes(event))).toEqual([]);
  expect(UNDER_EITHER.filter((event) => ![...piscina, ...shared].includes(event))).toEqual([]);
});

test('a seed gives the same run, whichever runs came before it in the process', async () => {
  const [all, later] = [await simulate(SEED, 30), await simulate(SEED + 10, 20)];
  expect(later.digests).toEqual(all.digests.slice(10));
  expect(new Set(all.digests).size).toBe(30);
});
