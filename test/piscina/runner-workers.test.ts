import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { FixedQueue } from 'piscina';
import { describe, expect, test } from 'vitest';
import {
  dispatch,
  fixedPool,
  fixture,
  isPending,
  makePool,
  makeRunner,
  occupy,
  runHandler,
  runProgram,
  sharedWords,
  until,
} from '../helpers.js';

const threadOf = (runner, options) => runHandler(runner, '', (_, { threads }) => threads.threadId, options);

/** Keeps a worker's thread, and not only its place, until `finish()`. */
function block(runner, { isAsync = false } = {}) {
  const data = sharedWords(2);
  const handler = isAsync
    ? async (_, { data }) => {
        await new Promise(setImmediate);
        Atomics.store(data, 0, 1);
        Atomics.wait(data, 1, 0);
      }
    : (_, { data }) => {
        Atomics.store(data, 0, 1);
        Atomics.wait(data, 1, 0);
      };
  const done = runHandler(runner, '', handler, { data });
  const finish = () => {
    Atomics.store(data, 1, 1);
    Atomics.notify(data, 1);
    return done;
  };
  return { hasStarted: () => Atomics.load(data, 0) === 1, finish };
}

test.each([1, 8])('no task waits behind a slow one, with %i a worker', async (concurrentTasksPerWorker) => {
  const runner = makeRunner(makePool(), { minThreads: 3, maxThreads: 3, concurrentTasksPerWorker });
  for (let round = 0; round < 5; round++) {
    const slow = [block(runner), block(runner)];
    await until(() => slow.every(({ hasStarted }) => hasStarted()));
    for (let i = 0; i < 20; i++) expect(await runner.run('abc')).toBe(3);
    await Promise.all(slow.map(({ finish }) => finish()));
  }
});

test('a task goes to an idle worker before one whose task is waiting', async () => {
  const runner = makeRunner(makePool(), { minThreads: 2, concurrentTasksPerWorker: 8 });
  const slow = block(runner, { isAsync: true });
  await until(slow.hasStarted);
  expect(await runner.run('a')).toBe(1);
  await slow.finish();
});

test('a worker runs as many tasks at once as it may, and no more', async () => {
  const runner = makeRunner(makePool(), { maxThreads: 1, concurrentTasksPerWorker: 700 });
  const data = sharedWords(2);
  const tasks = Array.from({ length: 2000 }, () => runner.run('', { name: 'held', data }));
  await until(() => Atomics.load(data, 0) >= 700);
  expect([await isPending(tasks[0]), Atomics.load(data, 0)]).toEqual([true, 700]);
  Atomics.store(data, 1, 1);
  await Promise.all(tasks);
  expect(data[0]).toBe(2000);
});

test('when a worker dies only the task that it had started fails, and the rest run once', async () => {
  const pool = makePool();
  const runner = makeRunner(pool);
  const data = sharedWords(300);
  const handler = (payload, { data }) => {
    const index = Number(payload.toString());
    Atomics.add(data, index, 1);
    if (index % 100 === 50) process.exit(1);
  };
  const tasks = Array.from(data, (_, index) => runHandler(runner, String(index), handler, { data }));
  const outcomes = await Promise.allSettled(tasks);
  expect(outcomes.flatMap(({ status }, index) => (status === 'rejected' ? index : []))).toEqual([50, 150, 250]);
  expect(new Set(data)).toEqual(new Set([1]));
  await until(() => pool.stats().live === 0);
});

test('aborting tasks that have not started ends no worker', async () => {
  const runner = makeRunner(makePool(), { maxThreads: 1 });
  const before = await threadOf(runner);
  const running = await occupy(runner);
  const kept = runner.run('a');
  for (let round = 0; round < 3; round++) {
    const abort = new AbortController();
    const tasks = Promise.allSettled(Array.from({ length: 400 }, () => runner.run('', { signal: abort.signal })));
    abort.abort();
    expect(new Set((await tasks).map(({ reason }) => reason.code))).toEqual(new Set(['ABORT_ERR']));
  }
  const last = runner.run('ab');
  running.finish();
  expect([await kept, await last, await threadOf(runner)]).toEqual([1, 2, before]);
});

test('aborting a running task harms no other', async () => {
  const runner = makeRunner(makePool(), { maxThreads: 1, concurrentTasksPerWorker: 4 });
  const abort = new AbortController();
  const doomed = await occupy(runner, { signal: abort.signal });
  const others = [runner.run('a'), runner.run('ab')];
  expect(await isPending(others[0])).toBe(true);
  abort.abort();
  expect([(await doomed.outcome).name, ...(await Promise.all(others))]).toEqual(['AbortError', 1, 2]);
});

test('workers come with the tasks, and go after idleTimeout', async () => {
  const runner = makeRunner(makePool(), { minThreads: 1, maxThreads: 3, idleTimeout: 20 });
  const running = [await occupy(runner), await occupy(runner), await occupy(runner)];
  const fourth = runner.run('four');
  expect([await isPending(fourth), runner.piscina.threads.length]).toEqual([true, 3]);
  for (const { finish } of running) finish();
  await fourth;
  await until(() => runner.piscina.threads.length === 1);
  expect(await runner.run('again')).toBe(5);
});

test("an uncaught exception with no task to fail is piscina's error event", async () => {
  const runner = makeRunner(makePool(), { maxThreads: 1, atomics: 'disabled' });
  const data = sharedWords(1);
  const throwLater = (_, { data }) =>
    void setInterval(() => {
      if (Atomics.load(data, 0) === 1) throw new Error('late');
    }, 1);
  await runHandler(runner, '', throwLater, { data });
  Atomics.store(data, 0, 1);
  expect(await once(runner.piscina, 'error')).toMatchObject([{ message: 'late' }]);
  expect(await runner.run('next')).toBe(4);
});

test('resourceLimits end a worker that passes them', async () => {
  // With its default young generation, which is larger than this old one, Node 24 aborts the process.
  const resourceLimits = { maxOldGenerationSizeMb: 24, maxYoungGenerationSizeMb: 2 };
  const runner = makeRunner(fixedPool(1), { resourceLimits });
  const hog = () => {
    for (let kept = null; ; ) kept = { kept };
  };
  await expect(runHandler(runner, '', hog)).rejects.toMatchObject({ code: 'ERR_WORKER_OUT_OF_MEMORY' });
  expect(await runner.run('next')).toBe(4);
});

test('data can hold ports, moved buffers and shared memory, and is read when run is called', async () => {
  const runner = makeRunner(makePool());
  await runner.run('');
  const { port1, port2 } = new MessageChannel();
  const data = { port: port2, moved: new Uint8Array([5]), words: sharedWords(1), text: 'x'.repeat(10_000) };
  const handler = (_, { data: { port, moved, words, text } }) => {
    words[0] = moved[0];
    port.postMessage(text.length);
  };
  const task = runHandler(runner, '', handler, { data, transferList: [port2, data.moved.buffer] });
  data.text = '';
  await task;
  expect([data.moved.length, data.words[0], await once(port1, 'message')]).toEqual([0, 5, [10_000]]);
  port1.close();
});

test('tasks can name other exports and other modules, in turn', async () => {
  const runner = makeRunner(makePool());
  const targets = [{}, { name: 'echo', data: 'echo' }, { name: 'logged' }, { filename: fixture('required.cjs') }];
  const results = await Promise.all(Array.from({ length: 40 }, (_, i) => runner.run('abc', targets[i % 4])));
  expect(results).toEqual(Array(10).fill([3, 'echo', 3, 'ABC']).flat());
  await expect(runner.run('', { name: 'missing' })).rejects.toThrow('No handler');
  await expect(runner.run('', { name: 'unwrapped' })).rejects.toThrow('slotTask');
});

test('a fill function and read keep the context of their call', async () => {
  const runner = makeRunner(fixedPool(2));
  const context = new AsyncLocalStorage();
  const fill = (payload) => payload.append(context.getStore());
  const read = (payload) => [payload.get(0), context.getStore()];
  const ids = [...Array(20).keys()];
  const results = await Promise.all(ids.map((id) => context.run(id, () => runner.run(fill, { read }))));
  expect(results).toEqual(ids.map((id) => [id, id]));
});

test("a stream of tasks lets the caller's timers run", async () => {
  const runner = makeRunner(makePool());
  let ticks = 0;
  const timer = setInterval(() => ticks++, 1);
  const lane = async () => {
    while (ticks < 300) await runner.run('');
  };
  await Promise.all([lane(), lane()]);
  clearInterval(timer);
  expect(ticks).toBeGreaterThanOrEqual(300);
});

test.each(['sync', 'disabled'])(
  'with atomics %s, an open runner that is idle lets the process exit',
  async (atomics) => {
    const { status, stdout } = await runProgram(process.execPath, [fixture('unclosed.js'), dispatch, atomics]);
    const lines = ['first', 'second', 'result 4'];
    expect([status, stdout.split('\n')]).toEqual([0, expect.arrayContaining(lines)]);
  },
);

describe.runIf(dispatch === 'shared')('the shared dispatch', () => {
  test.each([
    ['taskQueue', new FixedQueue()],
    ['loadBalancer', (_, workers) => workers[0]],
    ['workerHistogram', true],
    ['dispatch', 'fast'],
  ])('refuses %s by name', (name, value) => {
    expect(() => makeRunner(makePool(), { [name]: value })).toThrow(new RegExp(`^${name} `));
  });

  test('sends small tasks without piscina', async () => {
    const runner = makeRunner(makePool(), { maxThreads: 1 });
    const data = { size: [1, 2.5], label: 'é✓', bytes: Uint8Array.of(1) };
    const results = await Promise.all(Array.from({ length: 2000 }, () => runner.run('', { name: 'echo', data })));
    expect([results.at(-1), runner.piscina.completed < 100]).toEqual([data, true]);
  });

  test('moves a task that a dying worker had taken but not started', async () => {
    const workerData = sharedWords(1);
    const runner = makeRunner(makePool(), { maxThreads: 1, workerData });
    const running = await occupy(runner);
    const task = runner.run('abc', { filename: fixture('dies-once.js') });
    running.finish();
    expect([await task, workerData[0]]).toEqual([3, 2]);
  });
});
