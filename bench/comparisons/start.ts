import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { type Comparison, contendersOf } from '../comparison.js';

const PROGRAM = fileURLToPath(new URL('../support/first-result.js', import.meta.url));

/** Each contender, and the argument that makes the program run it. */
const KINDS: Record<string, string> = { slabpool: 'shared', 'default dispatch': 'piscina', 'plain piscina': 'plain' };

export const start: Comparison[] = [
  {
    id: 'start/first-result',
    title: 'from the import to the first result, in a fresh process with two workers',
    unit: 'ms',
    samples: [1, 9],
    contenders: contendersOf(
      Object.keys(KINDS),
      (name) => () => Number(execFileSync(process.execPath, [PROGRAM, KINDS[name]])),
    ),
    targets: ['slabpool', 'default dispatch'].map((subject) => ({ subject, beside: ['plain piscina'], within: 1.25 })),
  },
];
