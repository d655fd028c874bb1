import assert from 'node:assert/strict';
import { availableParallelism } from 'node:os';
import { type Comparison, contendersOf } from '../comparison.js';
import { corpus, NEEDLE } from '../support/corpus.js';
import { isInstalled, START, script, timeProgram } from '../support/programs.js';

/** `slabpool` decides for itself whether to start workers. Ripgrep takes part where it is installed. */
const COMMANDS: Record<string, string[]> = {
  slabpool: START,
  'slabpool, workers forced': ['env', `JOB_WORKERS=${availableParallelism()}`, ...START],
  'one thread': script('search-rivals.js', 'one-thread'),
  'structured clone': script('search-rivals.js', 'clone'),
  'grep -F': ['grep', '-aF'],
  ...(isInstalled('rg') && { 'ripgrep -F': ['rg', '-aF', '--no-config'] }),
};

export const search: Comparison[] = [
  {
    id: 'search',
    title: 'a search of a cached log of 1 GiB, where one line in 256 matches: the whole process',
    unit: 'ms',
    samples: [1, 3],
    contenders: contendersOf(Object.keys(COMMANDS), (name) => {
      const { path, matchingBytes } = corpus();
      return () => timeProgram([...COMMANDS[name], NEEDLE, path], ({ length }) => assert.equal(length, matchingBytes));
    }),
    // Memory bounds this job, so the aim is to lose nothing to one thread, and to move bytes better than a clone does.
    targets: [
      { beside: ['one thread'], within: 1.2 },
      { subject: 'slabpool, workers forced', beside: ['structured clone'], atLeast: 1 },
    ],
  },
];
