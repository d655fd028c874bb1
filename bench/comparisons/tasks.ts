import assert from 'node:assert/strict';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Comparison,
  contendersOf,
  milliseconds,
  nanosecondsEach,
  type Sample,
  sizeLabel,
  type Target,
} from '../comparison.js';
import { think } from '../support/payload.js';
import { IN_FLIGHT, runnerFor, runTasks, SENT, type Task, tasks, type Work, workOf } from '../support/tasks.js';

const [KIB, MIB] = [2 ** 10, 2 ** 20];
const SAMPLE_MILLISECONDS = 80;

const both = (name: string): string[] => [name, `${name}, 64 a worker`];
const [DEFAULT, CLONE, RECYCLED] = ['default dispatch', 'piscina, clone', 'piscina, recycled'].map(both);
const PISCINA = [...CLONE, ...both('piscina, transfer'), ...RECYCLED];
const OTHERS = [...both('tinypool'), 'poolifier', 'nanothreads'];

/** Microseconds a task. Contenders differ a hundredfold, so each does as many as fill a sample. */
export function sampler(task: Task, inFlight: number): Sample {
  let count = 4 * inFlight;
  return async () => {
    // The workers have slept while the others had their turns.
    await runTasks(task, count / 2, undefined, inFlight);
    const each = (await milliseconds(() => runTasks(task, count, undefined, inFlight))) / count;
    count = Math.max(4 * inFlight, Math.round(SAMPLE_MILLISECONDS / each));
    return 1000 * each;
  };
}

function compare(
  id: string,
  title: string,
  work: () => Work,
  names: string[],
  targets: Target[],
  inFlight: number = IN_FLIGHT,
): Comparison {
  const contenders = contendersOf(['slabpool', ...names], async (name) => sampler(await tasks[name](work()), inFlight));
  return { id: `task/${id}`, title, unit: 'µs', samples: [7, 7], rounds: 2, contenders, targets };
}

const SIZE_TARGETS: Record<number, Target[]> = {
  256: [
    { beside: PISCINA, atLeast: 12 },
    { beside: ['default dispatch'], atLeast: 25 },
    { subject: DEFAULT[0], beside: [CLONE[0]], atLeast: 0.95 },
    { subject: DEFAULT[1], beside: [CLONE[1]], atLeast: 0.95 },
  ],
  [64 * KIB]: [{ beside: CLONE, atLeast: 10 }],
  [MIB]: [{ beside: CLONE, atLeast: 8 }],
};

const bySize = [256, 4 * KIB, 64 * KIB, MIB, 8 * MIB].map((size) =>
  compare(
    `size/${size}`,
    `a task that reads and changes ${sizeLabel(size)}, ${IN_FLIGHT} in flight`,
    () => workOf(size),
    [...DEFAULT, ...PISCINA, ...OTHERS],
    [...(SIZE_TARGETS[size] ?? []), { beside: RECYCLED, atLeast: 1 }, { beside: OTHERS, atLeast: 1 }],
  ),
);

const single = compare(
  'single',
  'a task of 256 B, one at a time',
  () => workOf(256),
  [DEFAULT[0], CLONE[0], RECYCLED[0], OTHERS[0], 'poolifier', 'nanothreads'],
  [{ beside: [CLONE[0], RECYCLED[0]], atLeast: 5 }],
  1,
);

/** The same in every process: the parent measures it, and its children inherit it. */
function roundsIn20Microseconds(): number {
  const bytes = workOf(256).input;
  const best = Math.min(...Array.from({ length: 20 }, () => nanosecondsEach(500, () => think(bytes, 500))));
  return Math.round(20_000 / best);
}
process.env.BENCH_ROUNDS ??= String(roundsIn20Microseconds());

const realWork = compare(
  'work',
  'a task with 20 µs of work on 2 workers, 32 in flight',
  () => workOf(256, 2, Number(process.env.BENCH_ROUNDS)),
  ['the main thread', ...DEFAULT, ...CLONE],
  [{ beside: ['the main thread'], atLeast: 1 }],
  32,
);

const crowded = [false, true].flatMap((isOnOneCore) =>
  [IN_FLIGHT, 1].map((inFlight) => ({
    ...compare(
      `crowded/${isOnOneCore ? 'one' : 'all'}/${inFlight}`,
      `a task of 256 B on 8 workers, ${inFlight} in flight, on ${isOnOneCore ? 'one core' : 'all cores'}`,
      () => workOf(256, 8),
      DEFAULT,
      [{ beside: DEFAULT, atLeast: 1 }],
      inFlight,
    ),
    isOnOneCore,
  })),
);

const mapping: Comparison = {
  id: 'task/map',
  title: `a task of 256 B through map and through run, ${IN_FLIGHT} in flight`,
  unit: 'µs',
  contenders: contendersOf(['map', 'run'], async (name) => {
    const [work, count] = [workOf(256), 100_000];
    const run = name === 'run' ? await tasks.slabpool(work) : null;
    const runner = run === null ? runnerFor(work, 'shared') : null;
    const inputs = new Array<Buffer>(count).fill(work.input);
    const map = async (): Promise<void> => {
      for await (const { payload } of runner?.map(inputs, { concurrency: IN_FLIGHT }) ?? []) {
        if (payload.getLast() !== SENT + 1) assert.fail('A task gave a wrong result.');
      }
    };
    return async () => (1000 * (await milliseconds(() => (run === null ? map() : runTasks(run, count))))) / count;
  }),
  targets: [{ subject: 'map', beside: ['run'], within: 1.3 }],
};

/** A contender that is a fixed figure, for a target that is no ratio. */
const limit = (figure: number): Record<string, () => Sample> => ({ 'the limit': () => () => figure });

const delay: Comparison = {
  id: 'task/delay',
  title: "the 99th percentile of the caller's event-loop delay, with 1,000 tasks of 256 B in flight",
  unit: 'ms',
  samples: [2, 5],
  rounds: 1,
  contenders: {
    ...contendersOf(['slabpool', DEFAULT[0]], async (name) => {
      const task = await tasks[name](workOf(256, 2));
      return async () => {
        const [delays, until] = [monitorEventLoopDelay({ resolution: 1 }), performance.now() + 500];
        delays.enable();
        await runTasks(task, Number.POSITIVE_INFINITY, () => performance.now() < until, 1000);
        delays.disable();
        return delays.percentile(99) / 1e6;
      };
    }),
    ...limit(5),
  },
  targets: [{ beside: ['the limit'], within: 1 }],
};

const idle: Comparison = {
  id: 'task/idle',
  title: 'the processor time of a runner with 8 workers, in the second after its last task',
  unit: '% of a core',
  // V8 collects each new thread's heap once, about 8 seconds after its start.
  samples: [7, 3],
  rounds: 1,
  contenders: {
    ...contendersOf(['slabpool', DEFAULT[0]], async (name) => {
      const task = await tasks[name](workOf(256, 8));
      return async () => {
        await runTasks(task, 64);
        const before = process.cpuUsage();
        await sleep(1000);
        const { user, system } = process.cpuUsage(before);
        return (user + system) / 10_000;
      };
    }),
    ...limit(1),
  },
  targets: [{ beside: ['the limit'], within: 1 }],
};

export const taskComparisons: Comparison[] = [...bySize, single, realWork, mapping, ...crowded, delay, idle];
