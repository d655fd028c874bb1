import { ArrayTaskQueue, queueOptionsSymbol } from 'piscina';
import { describe, expect, test } from 'vitest';
import { code, dispatch, fixedPool, makePool, makeRunner, occupy, runHandler, sharedWords, until } from '../helpers.js';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const newSignal = () => new AbortController().signal;
const KINDS = [{}, { timeout: 50_000 }, { signal: newSignal() }];

/** Resolves to how many tasks had started before this one. */
const place = (runner, starts, options, input = '') =>
  runHandler(runner, input, (_, { data }) => Atomics.add(data, 0, 1), { data: starts, ...options });

test.each([1, 3, Infinity])(
  'tasks of every kind start in order, with %d a worker',
  async (concurrentTasksPerWorker) => {
    const [runner, starts] = [makeRunner(makePool(), { maxThreads: 1, concurrentTasksPerWorker }), sharedWords(1)];
    const places = times(700, (index) => place(runner, starts, KINDS[(index * index) % 7] ?? {}));
    expect(await Promise.all(places)).toEqual(times(700, Number));
  },
);

test('callers that loop on a few slots keep their order', async () => {
  const [runner, starts] = [makeRunner(fixedPool(4), { maxThreads: 1 }), sharedWords(1)];
  let calls = 0;
  const caller = async (delay) => {
    while (calls < 2000) {
      const call = calls++;
      expect(await place(runner, starts)).toBe(call);
      for (let left = delay; left > 0; left--) await undefined;
    }
  };
  await Promise.all(times(5, caller));
});

test.each(KINDS)('maxQueue and stats count tasks of %o alike', async (options) => {
  const runner = makeRunner(makePool(), { maxThreads: 1, maxQueue: 2 });
  const endings = Promise.allSettled(times(10, () => runner.run('', options)));
  expect(runner.stats()).toEqual({ waiting: 2, running: 1, completed: 0, failed: 7 });
  expect((await endings).map(({ reason }) => reason?.code)).toEqual([...Array(3), ...Array(7).fill('SLAB_QUEUE_FULL')]);
});

test('with no limit on concurrency, a task with a timeout still takes a whole worker', async () => {
  const runner = makeRunner(makePool(), { maxThreads: 2, concurrentTasksPerWorker: Infinity, maxWaiting: 3 });
  const endings = Promise.allSettled([
    ...times(50, () => runner.run('')),
    ...times(10, () => runner.run('', { timeout: 50_000 })),
  ]);
  expect(runner.stats()).toEqual({ waiting: 3, running: 51, completed: 0, failed: 6 });
  expect((await endings).at(-1).reason).toEqual(code('QUEUE_FULL'));
});

test('a task that moves after a death keeps its place in the order, and the data that it was given', async () => {
  const [runner, starts] = [makeRunner(makePool(), { maxThreads: 1, concurrentTasksPerWorker: 50 }), sharedWords(1)];
  await place(runner, sharedWords(1));
  const killer = runHandler(runner, '', () => process.exit(1)).catch((error) => error.code);
  const places = times(30, () => place(runner, starts));
  const data = { number: 0 };
  const echoes = times(5, (number) => runner.run('', { name: 'echo', data: Object.assign(data, { number }) }));
  expect([await killer, await Promise.all(places)]).toEqual(['SLAB_WORKER_FAILED', times(30, Number)]);
  expect(await Promise.all(echoes)).toEqual(times(5, (number) => ({ number })));
});

test('a waiting task moves when a worker is free, however many were aborted behind a waiting one', async () => {
  const runner = makeRunner(makePool(), { minThreads: 2 });
  const [first, second] = [await occupy(runner), await occupy(runner)];
  const long = sharedWords(2);
  const ahead = runner.run('', { name: 'held', data: long });
  for (let left = 5000; left > 0; left--) {
    const abort = new AbortController();
    runner.run(null, { signal: abort.signal }).catch(() => {});
    abort.abort();
  }
  const last = runner.run('last');
  first.finish();
  second.finish();
  expect(await last).toBe(4);
  Atomics.store(long, 1, 1);
  await ahead;
});

test('a getter in data may abort its task, run another and close the runner', async () => {
  const [runner, starts, abort] = [makeRunner(makePool()), sharedWords(1), new AbortController()];
  let [inner, closed] = [];
  const data = {
    get trap() {
      inner ??= place(runner, starts);
      abort.abort();
      closed ??= runner.close();
      return 1;
    },
  };
  await expect(runner.run('', { name: 'held', data, signal: abort.signal })).rejects.toMatchObject({
    code: 'ABORT_ERR',
  });
  expect([await inner, await closed, starts[0], runner.pool.stats().live]).toEqual([0, undefined, 1, 0]);
});

test("another of the signal's listeners cannot hide the abort", async () => {
  const [runner, abort] = [makeRunner(makePool()), new AbortController()];
  abort.signal.addEventListener('abort', (event) => event.stopImmediatePropagation());
  const { outcome } = await occupy(runner, { signal: abort.signal });
  abort.abort();
  expect((await outcome).code).toBe('ABORT_ERR');
});

test('close with force spares exactly the tasks that count as running', async () => {
  const runner = makeRunner(makePool(), { minThreads: 0, maxThreads: 2, concurrentTasksPerWorker: 2 });
  const endings = Promise.allSettled(times(7, () => runner.run('abc')));
  expect(runner.stats()).toMatchObject({ running: 4, waiting: 3 });
  await runner.close({ force: true });
  expect((await endings).map(({ value, reason }) => value ?? reason.code)).toEqual([
    ...Array(4).fill(3),
    ...Array(3).fill('SLAB_CLOSED'),
  ]);
});

test.each([0, 1, 2 ** 31, Infinity])('an idle runner closes quietly with closeTimeout %d', async (closeTimeout) => {
  const [runner, events] = [makeRunner(undefined, { closeTimeout }), []];
  for (const event of ['error', 'close']) runner.piscina.on(event, () => events.push(event));
  await runner.run('');
  await runner.close();
  expect([events, runner.piscina.threads]).toEqual([['close'], []]);
  expect(() => runner.pool.stats()).toThrow(code('CLOSED'));
});

describe('a backlog of 100,000', { timeout: 180_000 }, () => {
  const COUNT = 100_000;

  test.each([
    ['timeouts', {}, () => ({ timeout: 50_000 })],
    ['a signal each', {}, () => ({ signal: newSignal() })],
    ['no limit on concurrency', { concurrentTasksPerWorker: Infinity }, () => ({})],
  ])('with %s runs to its end', async (_, options, optionsFor) => {
    const runner = makeRunner(makePool(), options);
    await Promise.all(times(COUNT, () => runner.run(null, optionsFor())));
    expect(runner.stats()).toEqual({ waiting: 0, running: 0, completed: COUNT, failed: 0 });
  });

  test('of calls of next is served in order', async () => {
    const results = makeRunner(makePool()).map(times(COUNT, () => null));
    const steps = await Promise.all(times(COUNT + 2, () => results.next()));
    expect(steps.map(({ value }) => value?.index)).toEqual([...times(COUNT, Number), undefined, undefined]);
  });
});

describe.runIf(dispatch === 'piscina')("the program's queue and balancer", () => {
  test.each([1, 4])('order tasks that have a timeout, with %i a worker', async (concurrentTasksPerWorker) => {
    const tasks = [];
    const taskQueue = {
      get size() {
        return tasks.length;
      },
      push: (task) => tasks.push(task),
      remove: (task) => tasks.splice(tasks.indexOf(task), 1),
      shift: () => tasks.sort((a, b) => a[queueOptionsSymbol].rank - b[queueOptionsSymbol].rank).shift(),
    };
    const [runner, starts] = [
      makeRunner(makePool(), { maxThreads: 1, taskQueue, concurrentTasksPerWorker }),
      sharedWords(1),
    ];
    const running = await occupy(runner);
    const places = [2, 0, 3, 1].map((rank) => place(runner, starts, { timeout: 50_000, queueOptions: { rank } }));
    running.finish();
    expect([await Promise.all(places), runner.piscina.options.taskQueue]).toEqual([[2, 0, 3, 1], taskQueue]);
  });

  test('see its own tasks only, through a timeout and an abort', async () => {
    const seen = new Set();
    const taskQueue = new ArrayTaskQueue();
    taskQueue.push = (task) => seen.add(task[queueOptionsSymbol].id) && taskQueue.tasks.push(task);
    const loadBalancer = (task, workers) =>
      seen.add(task[queueOptionsSymbol].id) && workers.find(({ currentUsage }) => currentUsage === 0);
    const runner = makeRunner(makePool(), { minThreads: 0, maxThreads: 1, taskQueue, loadBalancer });
    const abort = new AbortController();
    const endings = Promise.allSettled([
      runner.run('', { name: 'held', data: sharedWords(2), timeout: 20, queueOptions: { id: 'late' } }),
      runner.run('', { signal: abort.signal, queueOptions: { id: 'aborted' } }),
      runner.run('abc', { timeout: 50_000, queueOptions: { id: 'last' } }),
    ]);
    expect(taskQueue.size).toBe(2);
    abort.abort();
    expect((await endings).map(({ value, reason }) => value ?? reason.code)).toEqual(['SLAB_TIMEOUT', 'ABORT_ERR', 3]);
    expect([seen, taskQueue.size]).toEqual([new Set(['late', 'aborted', 'last']), 0]);
  });

  test('fail the one task for which they throw', async () => {
    const loadBalancer = (task, workers) => workers[task[queueOptionsSymbol].at];
    const runner = makeRunner(makePool(), { loadBalancer });
    await expect(runner.run('')).rejects.toThrow(TypeError);
    expect(await runner.run('a', { queueOptions: { at: 0 } })).toBe(1);
    await until(() => runner.pool.stats().live === 0);
  });
});
