/* Under the shared dispatch an idle worker stays in its task of piscina's, which `piscina.completed` shows. */
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { fixture, makeRunner, runHandler, runScript, sharedWords, until } from '../helpers.js';

const startRunner = (options) =>
  makeRunner(undefined, { dispatch: 'shared', minThreads: 1, maxThreads: 1, ...options });

test.each(['sync', 'async'])('with atomics %s, a task after a pause needs no new shift', async (atomics) => {
  const runner = startRunner({ atomics, idleTimeout: Number.POSITIVE_INFINITY });
  await runner.run('');
  await sleep(250);
  expect([await runner.run('abc'), runner.piscina.completed]).toEqual([3, 0]);
});

test('a worker still ends after its idleTimeout', async () => {
  const runner = startRunner({ minThreads: 0, idleTimeout: 200 });
  expect([await runner.run('abc'), runner.piscina.threads.length]).toEqual([3, 1]);
  await until(() => runner.piscina.threads.length === 0);
});

const LEAVERS_OF_TIMERS = {
  'at once': (_, { data }) => void setTimeout(() => Atomics.store(data, 0, 1), 20),
  // From a callback of I/O, the event loop reaches its next immediate before its timers.
  'in a callback of I/O': async (_, { data }) => {
    await process.getBuiltinModule('node:fs').promises.stat('.');
    setTimeout(() => Atomics.store(data, 0, 1), 20);
  },
};

test.each(Object.keys(LEAVERS_OF_TIMERS))(
  'the timer of a task that ends %s runs before its server settles down',
  async (when) => {
    const runner = startRunner();
    // The first task loads the module, and the second finds the server idle.
    for (const data of [sharedWords(1), sharedWords(1)]) {
      await runHandler(runner, null, LEAVERS_OF_TIMERS[when], { data });
      await until(() => data[0] === 1);
    }
    expect(runner.piscina.completed).toBe(0);
  },
);

test("a server leaves for the program's own task, and keeps no process alive", async () => {
  const { status, stdout } = await runScript(`async () => {
    const { SlotRunner } = await import('slabpool/piscina');
    const filename = ${JSON.stringify(String(fixture('tasks.js')))};
    const runner = new SlotRunner({ filename, dispatch: 'shared', maxThreads: 1, idleTimeout: Infinity, execArgv: [] });
    await runner.run('');
    await new Promise((resolve) => setTimeout(resolve, 150));
    const direct = await runner.piscina.run(null, { name: 'unwrappedAndQuiet' });
    const [length, before] = [await runner.run('abc'), runner.piscina.completed];
    process.on('exit', () => console.log(direct, length, runner.piscina.completed - before));
  }`);
  expect([status, stdout]).toEqual([0, '1 3 0\n']);
});
