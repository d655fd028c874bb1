import { once } from 'node:events';
import { expect, test } from 'vitest';
import { fixture, makePool, makeRunner, occupy, runHandler, sharedWords, until } from '../helpers.js';

const filename = fixture('loads-badly.cjs');
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const endingOf = (task) => task.catch(({ code, message }) => `${code}: ${message}`);

function runnerThat(how, badLoads, options) {
  const loads = sharedWords(2);
  return { loads, runner: makeRunner(makePool(), { workerData: { loads, how, times: badLoads }, ...options }) };
}

test.each([0, 2])('with minThreads %i, a module that speaks and then throws fails its tasks', async (minThreads) => {
  const { runner } = runnerThat('throws', Infinity, { filename, minThreads });
  const endings = await Promise.all(times(20, () => endingOf(runner.run(''))));
  expect(new Set(endings)).toEqual(new Set(['SLAB_WORKER_FAILED: cannot load']));
});

test('a module that always exits as it loads fails its tasks', async () => {
  const { runner, loads } = runnerThat('exits', Infinity, { filename, minThreads: 0, maxThreads: 1 });
  expect([await endingOf(runner.run('')), loads[0]]).toEqual(['SLAB_WORKER_FAILED: A worker exited as it loaded.', 3]);
});

test.each([
  ['throws', 1, 2],
  ['exits', 2, 1],
  ['exits', 3, 3],
])('no task fails if the module %s on %i workers, with room for %i', async (how, badLoads, maxThreads) => {
  const { runner } = runnerThat(how, badLoads, { filename, maxThreads });
  expect(await Promise.all(times(50, () => runner.run('abc')))).toEqual(Array(50).fill(3));
});

test('a module that could not load is tried again a second later', async () => {
  const { runner } = runnerThat('throws', 1, { filename, minThreads: 0, maxThreads: 1 });
  expect(await endingOf(runner.run('abc'))).toBe('SLAB_WORKER_FAILED: cannot load');
  await until(async () => (await endingOf(runner.run('abc'))) === 3);
});

test('workers that are killed as they load are never taken for a broken module', async () => {
  const { runner, loads } = runnerThat('hangs', 5, { filename, maxThreads: 1 });
  const task = runner.run('abc');
  for (let load = 1; load <= 5; load++) {
    await until(() => Atomics.load(loads, 0) === load);
    await runner.piscina.threads[0].terminate();
  }
  expect(await task).toBe(3);
});

test.each([
  ["the runner's, on its first worker", { filename }, {}],
  ["the runner's, on a later worker", { filename, minThreads: 0 }, {}],
  ["the task's own", {}, { filename }],
])('an abort frees a worker that is stuck in a module: %s', async (_, runnerOptions, taskOptions) => {
  const { runner, loads } = runnerThat('hangs', 1, { maxThreads: 1, ...runnerOptions });
  const abort = new AbortController();
  const stuck = endingOf(runner.run('', { signal: abort.signal, ...taskOptions }));
  await until(() => Atomics.load(loads, 0) === 1);
  abort.abort();
  expect([await stuck, await runner.run('abc')]).toEqual(['ABORT_ERR: The task has been aborted', 3]);
});

test('a task whose own module kills every worker fails alone, after three', async () => {
  const { runner, loads } = runnerThat('exits', Infinity, { maxThreads: 1, concurrentTasksPerWorker: 4 });
  const endings = await Promise.all([runner.run('', { filename }), ...times(5, () => runner.run('abc'))].map(endingOf));
  expect([endings, loads[0]]).toEqual([['SLAB_WORKER_FAILED: worker exited with code: 1', 3, 3, 3, 3, 3], 3]);
});

test('idle workers that all die unheard fail none of a backlog', async () => {
  const runner = makeRunner(makePool(), { minThreads: 4, maxThreads: 4, atomics: 'disabled' });
  runner.piscina.on('error', () => {});
  const flags = sharedWords(3);
  const throwOnCue = async (_, { data }) => {
    Atomics.add(data, 0, 1);
    while (Atomics.load(data, 0) < 4) await new Promise((resolve) => setTimeout(resolve, 1));
    setInterval(() => {
      if (Atomics.load(data, 1) === 0) return;
      Atomics.add(data, 2, 1);
      throw new Error('stray');
    }, 1);
  };
  await Promise.all(times(4, () => runHandler(runner, '', throwOnCue, { data: flags })));
  await until(() => runner.piscina.idleThreads === 4);
  Atomics.store(flags, 1, 1);
  while (Atomics.load(flags, 2) < 4) Atomics.wait(flags, 0, 4, 1);
  expect(await Promise.all(times(2000, () => runner.run('a')))).toEqual(Array(2000).fill(1));
});

test('by default, workers stay between bursts', async () => {
  const runner = makeRunner(makePool(), { minThreads: 0 });
  const running = [await occupy(runner), await occupy(runner)];
  const { threads } = runner.piscina;
  await Promise.all(running.map(({ finish, outcome }) => finish() && outcome));
  await until(() => runner.piscina.idleThreads === 2);
  const departure = once(runner.piscina, 'workerDestroy', { signal: AbortSignal.timeout(300) });
  await expect(departure).rejects.toMatchObject({ name: 'AbortError' });
  expect(runner.piscina.threads).toEqual(threads);
});

test('a task leaves a worker that is still loading for one that has loaded', async () => {
  const { runner } = runnerThat('hangs', 1, { filename, minThreads: 2, maxThreads: 2 });
  expect(await Promise.all(times(10, () => runner.run('abc')))).toEqual(Array(10).fill(3));
  // An idle runner would wait for the worker that never loads.
  await Promise.all(runner.piscina.threads.map((thread) => thread.terminate()));
});

test('a task whose module is slow to load is not passed on its worker', async () => {
  const [runner, data] = [makeRunner(makePool(), { maxThreads: 1, concurrentTasksPerWorker: 4 }), sharedWords(1)];
  const place = () => runHandler(runner, '', (_, { data }) => Atomics.add(data, 0, 1), { data });
  await place();
  const tasks = [runner.run('', { filename: fixture('slow-to-load.js'), data }), place(), place()];
  expect(await Promise.all(tasks)).toEqual([1, 2, 3]);
});

test('a module that is missing has one code, on a new worker and on a warm one', async () => {
  const runner = makeRunner(makePool(), { maxThreads: 1 });
  const absent = () => runner.run('', { filename: fixture('absent.js') }).catch(({ code }) => code);
  expect(await Promise.all([absent(), runner.run('a'), absent()])).toEqual([
    'SLAB_WORKER_FAILED',
    1,
    'SLAB_WORKER_FAILED',
  ]);
});
