import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import type { Comparison } from './comparison.js';

/** A contender by its `name`, in the copy of the package that holds `sampler`. */
export interface Entrant {
  label: string;
  name: string;
  sampler: URL;
}

const SAMPLER = new URL('sampler.js', import.meta.url);

function reply(child: ChildProcess): Promise<number> {
  return new Promise((resolve, reject) => {
    const died = (): void => reject(new Error(`A contender failed: ${child.spawnargs.slice(-2).join(', ')}`));
    child.once('exit', died).once('message', (value) => {
      child.off('exit', died);
      resolve(value as number);
    });
  });
}

/**
 * Each contender gets a fresh process for each round, and they take turns, one sample at a time. A shared machine
 * changes speed from second to second, so only samples that are close in time can be compared. mitata and tinybench
 * cannot take turns across processes.
 */
export async function measure(
  node: string,
  comparison: Comparison,
  rounds: number,
  entrants: Entrant[] = Object.keys(comparison.contenders).map((name) => ({ label: name, name, sampler: SAMPLER })),
): Promise<Map<string, number[]>> {
  const { id, samples: [warmUp, recorded] = [5, 9] } = comparison;
  const samples = new Map(entrants.map(({ label }) => [label, [] as number[]]));
  const [execPath, ...execArgv] = [...(comparison.isOnOneCore ? ['taskset', '-c', '0'] : []), node, '--expose-gc'];
  for (let round = Math.min(rounds, comparison.rounds ?? rounds); round > 0; round--) {
    const running: [child: ChildProcess, taken: number[]][] = [];
    for (const { label, name, sampler } of entrants) {
      const child = fork(sampler, [id, name], {
        execPath,
        execArgv,
      });
      await reply(child);
      running.push([child, samples.get(label) as number[]]);
    }
    for (let turn = -warmUp; turn < recorded; turn++) {
      for (const [child, taken] of running) {
        child.send('sample');
        const value = await reply(child);
        if (turn >= 0) taken.push(value);
      }
    }
    await Promise.all(running.map(([child]) => child.kill() && once(child, 'exit')));
  }
  return samples;
}
