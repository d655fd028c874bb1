import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { dispatch, fixture, runProgram } from '../helpers.js';

describe.each(['sync', 'async', 'disabled'])('with atomics %s, what a handler printed survives', (atomics) => {
  test.each(['process.exit', 'destroy', 'throws'])('%s', async (then) => {
    expect(await runProgram(process.execPath, [fixture('talks.js'), dispatch, atomics, then])).toMatchObject({
      status: 0,
      stdout: 'out 0\nout 1\nout 2\n',
      stderr: 'err 0\nerr 1\nerr 2\n',
    });
  });
});

test('tasks that print still end when nobody reads the output any longer', async () => {
  const child = spawn(process.execPath, [fixture('talks.js'), dispatch, 'sync', 'output closes'], { timeout: 50_000 });
  child.stdout.destroy();
  const [stderr, [status]] = await Promise.all([child.stderr.toArray(), once(child, 'close')]);
  expect([Buffer.concat(stderr).toString(), status]).toEqual(['all ended\n', 0]);
});
