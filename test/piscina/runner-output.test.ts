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

/** Returns what the program printed to standard error, and its status. */
async function runUnread(name, ...args) {
  const child = spawn(process.execPath, [fixture(name), dispatch, ...args], { timeout: 50_000 });
  child.stdout.destroy();
  const [stderr, [status]] = await Promise.all([child.stderr.toArray(), once(child, 'close')]);
  return [Buffer.concat(stderr).toString(), status];
}

test('tasks that print still end when nobody reads the output any longer', async () => {
  expect(await runUnread('talks.js', 'sync', 'output closes')).toEqual(['all ended\n', 0]);
});

test.each(['one at a time', 'several at once', 'after a handler has printed'])(
  'a closed output can be caught while workers run, with slots written %s',
  async (how) => {
    expect(await runUnread('writes.js', how)).toEqual(['caught EPIPE\n', 0]);
  },
);
