import { type Comparison, contendersOf, milliseconds, sizeLabel, type Target } from '../comparison.js';
import { runTasks, startTasks, type tasks } from '../support/tasks.js';

type Name = keyof typeof tasks;

const [KIB, MIB] = [2 ** 10, 2 ** 20];
const USUAL: Name[] = ['structured clone', 'transfer', 'a new SharedArrayBuffer'];
const IN_PLACE: Name = 'slabpool, filled in place';

const EXTRA_TARGETS: Record<number, Target[]> = {
  [64 * KIB]: [{ subject: IN_PLACE, beside: ['an empty task'], within: 1.15 }],
  [MIB]: [
    { beside: ['structured clone'], atLeast: 4 },
    { beside: ['transfer'], atLeast: 1.5 },
  ],
  [8 * MIB]: [{ beside: ['structured clone'], atLeast: 8 }],
};

export const piscina: Comparison[] = [256, 4 * KIB, 64 * KIB, MIB, 8 * MIB].map((size) => {
  const names: Name[] = ['slabpool', IN_PLACE, ...USUAL, 'transfer, recycling its buffers', 'an empty task'];
  const count = Math.min(2000, (400 * MIB) / size);
  return {
    id: `piscina/${size}`,
    title: `a piscina task that reads and changes ${sizeLabel(size)}`,
    unit: 'µs',
    samples: [4, 8],
    rounds: 2,
    contenders: contendersOf(names, (name) => {
      const task = startTasks(name, size);
      return async () => (1000 * (await milliseconds(() => runTasks(task, count)))) / count;
    }),
    targets: [{ beside: USUAL, atLeast: 0.95 }, ...(EXTRA_TARGETS[size] ?? [])],
  };
});
