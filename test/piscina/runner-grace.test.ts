/* A handler's `signal`, and the `grace` in which it may stop without losing its worker. */
import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import {
  aborted,
  code,
  fixedPool,
  inContext,
  isPending,
  makeRunner,
  runHandler,
  sharedWords,
  until,
} from '../helpers.js';

const LONG = 600_000;
const [STARTED, GO, STOPPED] = [0, 1, 2];

const threadOf = (runner) => runHandler(runner, null, (_, { threads }) => threads.threadId);
const oneWorker = (pool, options) => makeRunner(pool, { maxThreads: 1, ...options });

/** Runs `handler` until it has set its first word. */
async function start(runner, handler, options, input = '') {
  const [abort, words] = [new AbortController(), sharedWords(3)];
  const task = runner.run(input, inContext(handler, { data: words, signal: abort.signal, ...options }));
  task.catch(() => {});
  await until(() => Atomics.load(words, STARTED) === 1);
  return { task, words, abort: () => abort.abort() };
}

/** It never looks at its signal, and writes to its slot until it is told to go. */
const ignoring = (payload, { data }) => {
  const bytes = payload.unusedCapacitySlice();
  Atomics.store(data, 0, 1);
  while (Atomics.load(data, 1) === 0) bytes.fill(7);
  Atomics.store(data, 2, 1);
};

const WAYS = {
  'aborted in a synchronous loop': (_, { data, signal }) => {
    Atomics.store(data, 0, 1);
    while (!signal.aborted);
    data[2] = signal.reason.name === 'AbortError' ? 1 : 2;
  },
  'throwIfAborted in a synchronous loop': (_, { data, signal }) => {
    Atomics.store(data, 0, 1);
    try {
      for (;;) signal.throwIfAborted();
    } catch (error) {
      data[2] = error.name === 'AbortError' ? 1 : 2;
      throw error;
    }
  },
  "a call of Node's own": async (_, { data, signal }) => {
    const waiting = process.getBuiltinModule('timers/promises').setTimeout(1e6, null, { signal });
    Atomics.store(data, 0, 1);
    await waiting.catch(({ cause }) => Atomics.store(data, 2, cause.name === 'AbortError' ? 1 : 2));
  },
  'a signal that follows it': (_, { data, signal }) =>
    new Promise((resolve) => {
      globalThis.follower = AbortSignal.any([signal]);
      follower.onabort = () => resolve(Atomics.store(data, 2, follower.reason.name === 'AbortError' ? 1 : 2));
      Atomics.store(data, 0, 1);
    }),
  'a copy of the context': (_, { data, ...rest }) => {
    Atomics.store(data, 0, 1);
    while (!rest.signal.aborted);
    data[2] = rest.signal.reason.name === 'AbortError' ? 1 : 2;
  },
};

test.each(Object.keys(WAYS))('a handler hears an abort and a timeout by %s, and keeps its worker', async (way) => {
  const pool = fixedPool(1);
  const runner = oneWorker(pool, { grace: LONG });
  const thread = await threadOf(runner);
  const { task, words, abort } = await start(runner, WAYS[way]);
  abort();
  await expect(task).rejects.toEqual(aborted);
  expect([await threadOf(runner), words[STOPPED]]).toEqual([thread, 1]);

  const data = sharedWords(3);
  await expect(runner.run('', inContext(WAYS[way], { data, timeout: 100 }))).rejects.toEqual(code('TIMEOUT'));
  expect([await threadOf(runner), data[STOPPED], pool.stats().live]).toEqual([thread, 2, 0]);
  expect(runner.stats()).toEqual({ waiting: 0, running: 0, completed: 3, failed: 2 });
});

test('the signal is a real one, and an abort never reaches a later task or one that is over', async () => {
  const runner = oneWorker(undefined, { grace: LONG });
  const keep = (_, { signal, state }) => {
    state.kept = signal;
    return [signal instanceof AbortSignal, signal.aborted, signal.reason];
  };
  for (let round = 0; round < 3; round++) {
    expect(await runner.run('', inContext(keep))).toEqual([true, false, undefined]);
    const { task, abort } = await start(runner, WAYS['aborted in a synchronous loop']);
    abort();
    await expect(task).rejects.toEqual(aborted);
    expect(await runHandler(runner, '', (_, { state }) => state.kept.aborted)).toBe(false);
  }
});

test('a signal that is first asked for after the abort has aborted, and an unread one tells its listeners', async () => {
  const runner = oneWorker(undefined, { grace: LONG });
  const late = (_, context) => {
    Atomics.store(context.data, 0, 1);
    while (Atomics.load(context.data, 1) === 0);
    context.data[2] = Number(context.signal.aborted);
  };
  const unread = (_, { data, signal }) => {
    signal.addEventListener('abort', () => Atomics.store(data, 2, 1));
    Atomics.store(data, 0, 1);
    while (Atomics.load(data, 1) === 0);
  };
  for (const handler of [late, unread]) {
    const { words, abort } = await start(runner, handler);
    abort();
    Atomics.store(words, GO, 1);
    await threadOf(runner);
    expect(words[STOPPED]).toBe(1);
  }
});

test('a handler may keep its own value as context.signal, and one that cannot be cancelled has the same keys', async () => {
  const handler = (_, context) => {
    const hadKey = Object.keys(context).includes('signal');
    context.signal = 5;
    return [hadKey, context.signal];
  };
  expect(await oneWorker().run('', inContext(handler))).toEqual([false, 5]);
});

test.each([LONG, Infinity])('in a grace of %d, run has rejected and the slot is withheld', async (grace) => {
  const pool = fixedPool(1);
  const runner = oneWorker(pool);
  const thread = await threadOf(runner);
  const { task, words, abort } = await start(runner, ignoring, { grace });
  abort();
  await expect(task).rejects.toEqual(aborted);
  const next = runner.run('next', { name: 'shout', read: String });
  expect([await isPending(next), pool.tryCreate()]).toEqual([true, null]);
  Atomics.store(words, GO, 1);
  expect([await next, words[STOPPED], await threadOf(runner)]).toEqual(['NEXT', 1, thread]);
  pool.check();
});

test.each(['signal', 'timeout'])('a grace that runs out after a %s ends the worker and frees the slot', async (by) => {
  const pool = fixedPool(1);
  const runner = oneWorker(pool);
  const thread = await threadOf(runner);
  const { task, words, abort } = await start(runner, ignoring, { grace: 30, timeout: by === 'timeout' ? 30 : LONG });
  if (by === 'signal') abort();
  await expect(task).rejects.toEqual(by === 'signal' ? aborted : code('TIMEOUT'));
  expect(await runner.run('next', { name: 'shout', read: String })).toBe('NEXT');
  expect([words[STOPPED], pool.stats().live]).toEqual([0, 0]);
  expect(await threadOf(runner)).not.toBe(thread);
});

test('a handler that stopped in time keeps its worker, though the caller was busy for the whole grace', async () => {
  const runner = oneWorker();
  const thread = await threadOf(runner);
  const { words, abort } = await start(runner, WAYS['aborted in a synchronous loop'], { grace: 1 });
  abort();
  while (Atomics.load(words, STOPPED) === 0);
  Atomics.wait(words, GO, 0, 500);
  expect(await threadOf(runner)).toBe(thread);
});

test('an abort after a timeout does not shorten the grace', async () => {
  const runner = oneWorker();
  const { task, words, abort } = await start(runner, ignoring, { grace: LONG, timeout: 10 });
  await expect(task).rejects.toEqual(code('TIMEOUT'));
  abort();
  await sleep(50);
  Atomics.store(words, GO, 1);
  await until(() => Atomics.load(words, STOPPED) === 1);
});

test('with no end to the grace, tasks share a worker and each hears only its own abort', async () => {
  const runner = oneWorker(undefined, { concurrentTasksPerWorker: 4, grace: Infinity });
  const tasks = [];
  for (let i = 0; i < 4; i++) tasks.push(await start(runner, WAYS["a call of Node's own"]));
  for (const [index, { task, words, abort }] of tasks.entries()) {
    abort();
    await expect(task).rejects.toEqual(aborted);
    await until(() => Atomics.load(words, STOPPED) === 1);
    expect(tasks.map((each) => each.words[STOPPED])).toEqual(tasks.map((_, other) => Number(other <= index)));
  }
});

test('a task that has not started is withdrawn at once, and never starts', async () => {
  const pool = fixedPool(2);
  const runner = oneWorker(pool, { grace: Infinity });
  const first = await start(runner, ignoring);
  const [emitter, data] = [new EventEmitter(), sharedWords(3)];
  const second = runner.run('', inContext(ignoring, { data, signal: emitter }));
  emitter.emit('abort');
  await expect(second).rejects.toEqual(aborted);
  expect(pool.stats().live).toBe(1);
  Atomics.store(first.words, GO, 1);
  await threadOf(runner);
  expect(data[STARTED]).toBe(0);
});

test('a death in the grace frees the slot', async () => {
  const pool = fixedPool(1);
  const runner = oneWorker(pool, { grace: Infinity });
  const { task, abort } = await start(runner, (_, { data, signal }) => {
    Atomics.store(data, 0, 1);
    while (!signal.aborted);
    process.exit(1);
  });
  abort();
  await expect(task).rejects.toEqual(aborted);
  expect(await runner.run('next')).toBe(4);
  pool.check();
});

test.each(['close', 'reset'])('%s waits for a handler in its grace', async (call) => {
  const pool = fixedPool(1);
  const runner = oneWorker(pool, { grace: LONG });
  const { words, abort } = await start(runner, ignoring);
  abort();
  const ending = call === 'close' ? runner.close() : pool.reset();
  expect(await isPending(ending)).toBe(true);
  Atomics.store(words, GO, 1);
  await ending;
  expect([words[STOPPED], pool.stats().live]).toEqual([1, 0]);
});

test.each(['destroy', 'close'])('%s ends a handler that never stops', async (call) => {
  const pool = fixedPool(1);
  const runner = oneWorker(pool, { grace: Infinity, closeTimeout: 20 });
  (await start(runner, ignoring)).abort();
  await runner[call]();
  await until(() => pool.stats().live === 0);
});

test('an aborted map spares its workers', async () => {
  const pool = fixedPool(4);
  const runner = oneWorker(pool);
  const thread = await threadOf(runner);
  const [abort, data] = [new AbortController(), sharedWords(3)];
  const options = inContext(WAYS['aborted in a synchronous loop'], { data, signal: abort.signal, grace: LONG });
  const first = runner.map(['a', 'b', 'c'], options).next();
  await until(() => Atomics.load(data, STARTED) === 1);
  abort.abort();
  await expect(first).rejects.toEqual(aborted);
  expect([await threadOf(runner), pool.stats().live]).toEqual([thread, 0]);
});

test.each([-1, '5', NaN, 2 ** 31])('a grace of %o is refused', async (grace) => {
  await expect(oneWorker().run('', { grace })).rejects.toThrow(/^grace must be/);
  expect(() => oneWorker(undefined, { grace })).toThrow(/^grace must be/);
});
