import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import type { Comparison } from './comparison.js';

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
export async function measure(node: string, comparison: Comparison, rounds: number): Promise<Map<string, number[]>> {
  const { id, contenders, samples: [warmUp, recorded] = [5, 9] } = comparison;
  const samples = new Map(Object.keys(contenders).map((name) => [name, [] as number[]]));
  const [execPath, ...execArgv] = [...(comparison.isOnOneCore ? ['taskset', '-c', '0'] : []), node, '--expose-gc'];
  for (let round = Math.min(rounds, comparison.rounds ?? rounds); round > 0; round--) {
    const running: [child: ChildProcess, taken: number[]][] = [];
    for (const [name, taken] of samples) {
      const child = fork(new URL('sampler.js', import.meta.url), [id, name], {
        execPath,
        execArgv,
      });
      await reply(child);
      running.push([child, taken]);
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
