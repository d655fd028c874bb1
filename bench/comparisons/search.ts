import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { type Comparison, contendersOf, milliseconds } from '../comparison.js';
import { corpus, NEEDLE } from '../support/corpus.js';

const script = (path: string): string[] => [process.execPath, fileURLToPath(new URL(path, import.meta.url))];

/** Ripgrep takes part where it is installed. */
const COMMANDS: Record<string, string[]> = {
  slabpool: script('../../docs/examples/search/main.js'),
  'one thread': [...script('../support/search-rivals.js'), 'one-thread'],
  'structured clone': [...script('../support/search-rivals.js'), 'clone'],
  'grep -F': ['grep', '-aF'],
  ...(spawnSync('rg', ['--version']).status === 0 && { 'ripgrep -F': ['rg', '-aF', '--no-config'] }),
};

export const search: Comparison[] = [
  {
    id: 'search',
    title: 'the main job on a cached log of 1 GiB, where one line in 256 matches: the whole process',
    unit: 'ms',
    samples: [1, 3],
    contenders: contendersOf(Object.keys(COMMANDS), (name) => {
      const { path, matchingBytes } = corpus();
      const [command, ...args] = COMMANDS[name];
      const options = { maxBuffer: 2 ** 26, env: { ...process.env, LC_ALL: 'C', npm_lifecycle_event: '' } };
      return () =>
        milliseconds(() => assert.equal(execFileSync(command, [...args, NEEDLE, path], options).length, matchingBytes));
    }),
    targets: [
      { beside: ['one thread'], atLeast: 1.5 },
      { beside: ['structured clone'], atLeast: 1 },
    ],
  },
];
