/* Tasks as programs give them: slow, spaced out, with limits, and in long backlogs. */
import assert from 'node:assert/strict';
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { type RunOptions, SlotRunner, type SlotRunnerOptions } from 'slabpool/piscina';
import { type Comparison, contendersOf, milliseconds, type Sample } from '../comparison.js';
import { SENT } from '../support/tasks.js';
import { sampler } from './tasks.js';

const WORKER = new URL('../support/load-worker.js', import.meta.url);
const DISPATCHES = { slabpool: 'shared', 'default dispatch': 'piscina' } as const;

type Settings = SlotRunnerOptions & { threads?: number };

function underBoth(
  id: string,
  title: string,
  unit: string,
  { threads = 1, ...settings }: Settings,
  sampleOf: (runner: SlotRunner) => Sample | Promise<Sample>,
): Comparison {
  const contenders = contendersOf(['slabpool', 'default dispatch'] as const, (name) => {
    const options = { filename: WORKER, minThreads: threads, maxThreads: threads, recordTiming: false };
    return sampleOf(new SlotRunner({ ...options, dispatch: DISPATCHES[name], ...settings }));
  });
  return { id: `load/${id}`, title, unit, samples: [5, 7], rounds: 3, contenders, targets: [] };
}

function stream(id: string, title: string, settings: Settings, options: RunOptions, inFlight: number): Comparison {
  const check = (value: unknown): number => (value === undefined ? SENT : SENT + 1);
  return underBoth(id, `${title}, ${inFlight} in flight`, 'µs', settings, (runner) =>
    sampler(() => runner.run('payload', options).then(check), inFlight),
  );
}

/** Light traffic, beside plain piscina at its best settings for it. `run` resolves to 1. */
function light(
  id: string,
  title: string,
  within: number,
  sampleOf: (run: () => Promise<unknown>) => Sample,
): Comparison {
  const both = underBoth(id, title, 'µs', {}, (runner) => sampleOf(() => runner.run('payload', { name: 'nothing' })));
  const piscina = (): Sample => {
    const plain = new Piscina({
      filename: WORKER.href,
      name: 'plainNothing',
      minThreads: 1,
      maxThreads: 1,
      recordTiming: false,
    });
    return sampleOf(() => plain.run('payload'));
  };
  return { ...both, contenders: { ...both.contenders, piscina }, targets: [{ beside: ['piscina'], within }] };
}

const spaced = light('spaced', 'the processor time of a task, at one a millisecond', 1.1, (run) => async () => {
  const [count, before] = [300, process.cpuUsage()];
  for (let left = count; left > 0; left--) assert.equal((await Promise.all([run(), sleep(1)]))[0], 1);
  const { user, system } = process.cpuUsage(before);
  return (user + system) / count;
});

const afterPause = light('pause', 'the latency of a task after a pause of 150 ms', 1, (run) => async () => {
  await run();
  await sleep(150);
  return 1000 * (await milliseconds(async () => assert.equal(await run(), 1)));
});

const uneven = underBoth(
  'uneven',
  'two tasks together that wait and then compute for 3 ms, on 2 workers with room for 8 each',
  'µs',
  { threads: 2, concurrentTasksPerWorker: 8 },
  (runner) => {
    const run = (): Promise<number> => runner.run('payload', { name: 'waitsThenComputes' });
    return sampler(async () => SENT + Math.min(...(await Promise.all([run(), run()]))), 1);
  },
);

const besideWork = underBoth(
  'busy',
  'a small task while other threads keep every core busy, 8 in flight',
  'µs',
  {},
  (runner) => {
    const isBusy = new Int32Array(new SharedArrayBuffer(4));
    const spin = 'const { workerData: flag } = require("node:worker_threads"); for (;;) Atomics.wait(flag, 0, 0);';
    for (let left = availableParallelism(); left > 0; left--) new Worker(spin, { eval: true, workerData: isBusy });
    const sample = sampler(async () => SENT + (await runner.run<number>('payload', { name: 'nothing' })), 8);
    return async () => {
      Atomics.store(isBusy, 0, 1);
      Atomics.notify(isBusy, 0);
      const cost = await sample();
      Atomics.store(isBusy, 0, 0);
      return cost;
    };
  },
);

const besideParked = underBoth(
  'parked',
  'a task beside 10,000 that are waiting for something, 8 in flight',
  'µs',
  { concurrentTasksPerWorker: Number.POSITIVE_INFINITY },
  (runner) => {
    for (let left = 10_000; left > 0; left--) void runner.run(null, { name: 'neverEnds' });
    return sampler(async () => SENT + (await runner.run<number>('payload', { name: 'nothing' })), 8);
  },
);

/** The cost of a task must not grow with the backlog. */
function backlog(id: string, title: string, settings: Settings, optionsFor: () => RunOptions): Comparison[] {
  return Object.entries(DISPATCHES).map(([, dispatch]) => ({
    id: `load/backlog/${id}/${dispatch}`,
    title: `a task in a backlog, with ${title}, under the dispatch '${dispatch}'`,
    unit: 'µs',
    samples: [1, 3],
    rounds: 1,
    contenders: contendersOf(['10000', '100000'], (count) => {
      const runner = new SlotRunner({ filename: WORKER, name: 'nothing', dispatch, maxThreads: 1, ...settings });
      const runAll = async (): Promise<void> => {
        const results = await Promise.all(Array.from({ length: Number(count) }, () => runner.run(null, optionsFor())));
        assert(results.every((result) => result === 1));
      };
      return async () => (1000 * (await milliseconds(runAll))) / Number(count);
    }),
    targets: [{ subject: '100000', beside: ['10000'], within: 2 }],
  }));
}

export const loadComparisons: Comparison[] = [
  stream('computes', 'a task of 0.3 ms on 2 workers', { threads: 2 }, { name: 'computes' }, 8),
  stream('blocks', 'a task that blocks for 1 ms, on 8 workers', { threads: 8 }, { name: 'blocks' }, 8),
  uneven,
  stream('timeout', 'a task with a timeout', {}, { name: 'nothing', timeout: 60_000 }, 8),
  spaced,
  afterPause,
  besideWork,
  besideParked,
  ...backlog('timeout', 'a timeout', {}, () => ({ timeout: 60_000 })),
  ...backlog('signal', 'a signal of its own', {}, () => ({ signal: new AbortController().signal })),
  ...backlog(
    'unlimited',
    'no limit on concurrency',
    { concurrentTasksPerWorker: Number.POSITIVE_INFINITY },
    () => ({}),
  ),
];
