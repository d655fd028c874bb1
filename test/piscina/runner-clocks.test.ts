import { scheduler } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import {
  code,
  dispatch,
  fixture,
  makePool,
  makeRunner,
  occupy,
  runHandler,
  runScript,
  sharedWords,
  until,
} from '../helpers.js';

function fakeTheClocks() {
  const toFake = ['setTimeout', 'clearTimeout', 'setImmediate', 'setInterval', 'Date', 'hrtime', 'performance'];
  vi.spyOn(performance, 'now').mockReturnValue(0);
  vi.useFakeTimers({ toFake });
  onTestFinished(() => vi.useRealTimers() && vi.restoreAllMocks());
}

test('tasks run, and a timeout fires, while the clocks stand still', async () => {
  const runner = makeRunner(makePool());
  fakeTheClocks();
  expect(await Promise.all(Array.from({ length: 3000 }, () => runner.run('a')))).toEqual(Array(3000).fill(1));
  await expect(runner.run('', { name: 'held', data: sharedWords(2), timeout: 20 })).rejects.toEqual(code('TIMEOUT'));
});

test('a timeout fires when fake timers are advanced', async () => {
  const runner = makeRunner(makePool());
  fakeTheClocks();
  const task = runner.run('', { name: 'held', data: sharedWords(2), timeout: 3_600_000 });
  while (vi.getTimerCount() === 0) await scheduler.wait(1);
  vi.advanceTimersByTime(3_600_000);
  await expect(task).rejects.toEqual(code('TIMEOUT'));
});

test('a waiting task has no timer', async () => {
  const runner = makeRunner(makePool(), { maxThreads: 1 });
  const running = await occupy(runner);
  fakeTheClocks();
  const tasks = Array.from({ length: 1000 }, () => runner.run(null, { timeout: 50_000 }));
  await scheduler.wait(20);
  expect(vi.getTimerCount()).toBe(0);
  running.finish();
  await Promise.all(tasks);
});

test("a worker's own clock has no say", async () => {
  const runner = makeRunner(makePool(), { maxThreads: 1 });
  await runHandler(runner, '', () => {
    process.hrtime.bigint = () => 1n;
    performance.now = () => 0;
  });
  expect(
    await runHandler(runner, '', () => new Promise((resolve) => setTimeout(resolve, 30, 1)), { timeout: 50_000 }),
  ).toBe(1);
  await expect(runner.run('', { name: 'held', data: sharedWords(2), timeout: 20 })).rejects.toEqual(code('TIMEOUT'));
});

test('a handler that ended in time is not timed out because the caller was busy', async () => {
  const runner = makeRunner(makePool(), { maxThreads: 1, atomics: 'disabled' });
  const handler = async (_, { data }) => {
    while (Atomics.load(data, 0) === 0) await new Promise((resolve) => setTimeout(resolve, 1));
    setImmediate(() => Atomics.store(data, 1, 1) && Atomics.notify(data, 1));
    return 'in time';
  };
  const data = sharedWords(2);
  fakeTheClocks();
  const task = runHandler(runner, '', handler, { data, timeout: 50_000 });
  while (vi.getTimerCount() === 0) await scheduler.wait(1);
  Atomics.store(data, 0, 1);
  // The handler ends while this thread is blocked, so the timer is due before the result is read.
  Atomics.wait(data, 1, 0);
  vi.advanceTimersByTime(50_000);
  expect(await task).toBe('in time');
});

test('tasks run one after another while nextTick is held back', async () => {
  const script = `async () => {
    const { SlotRunner } = await import('slabpool/piscina');
    const runner = new SlotRunner(${JSON.stringify({ filename: fixture('tasks.js'), dispatch, execArgv: [] })});
    const { nextTick } = process;
    let total = await runner.run('a');
    process.nextTick = () => {};
    for (let left = 999; left > 0; left--) total += await runner.run('a');
    process.nextTick = nextTick;
    console.log(String(total));
    await runner.close();
  }`;
  expect(await runScript(script)).toMatchObject({ stdout: '1000\n', status: 0 });
});

test('close gives up while the clocks stand still, also on a read that never settles', async () => {
  const runner = makeRunner(makePool(), { closeTimeout: 20 });
  let finish;
  const task = runner.run('', { read: () => new Promise((resolve) => (finish = resolve)) });
  await until(() => finish);
  fakeTheClocks();
  const closed = runner.close();
  await expect(task).rejects.toEqual(code('CLOSED'));
  expect(runner.pool.stats().live).toBe(1);
  finish();
  await closed;
  expect(runner.pool.stats().live).toBe(0);
});
