import { execFileSync } from 'node:child_process';
import { getEventListeners } from 'node:events';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { aborted, code, fixedPool, isPending, makeRunner, occupy, sharedWords, tempFolder, until } from '../helpers.js';

test('a task aborted while it waits for a slot or is queued frees its slot at once', async () => {
  const pool = fixedPool(2);
  const runner = makeRunner(pool, { maxThreads: 1 });
  const running = await occupy(runner);
  const abort = new AbortController();
  const { signal } = abort;
  const tasks = [runner.run('queued', { signal }), runner.run('waits', { signal })];
  expect(pool.stats()).toMatchObject({ live: 2, waiters: 1 });
  abort.abort();
  await Promise.all(tasks.map((task) => expect(task).rejects.toEqual(aborted)));
  expect([pool.stats().live, getEventListeners(signal, 'abort')]).toEqual([1, []]);
  running.finish();
  expect(await running.outcome).toBe('finished');
});

test.each(['a fill function', 'read'])('an abort rejects while %s is stalled, which keeps its slot', async (where) => {
  const pool = fixedPool(1);
  const abort = new AbortController();
  let resume;
  const stall = (payload) =>
    new Promise((resolve) => {
      resume = resolve;
    }).then(() => payload.appendSlice('late'));
  const { signal } = abort;
  const task = makeRunner(pool).run(...(where === 'read' ? ['', { signal, read: stall }] : [stall, { signal }]));
  await until(() => resume);
  abort.abort();
  await expect(task).rejects.toMatchObject({ name: 'AbortError', code: 'ABORT_ERR' });
  expect(pool.tryCreate()).toBeNull();
  resume();
  await until(() => pool.stats().live === 0);
});

test('a task aborted while it runs keeps its slot until its worker can no longer write', async () => {
  const pool = fixedPool(1, { slotSize: 2 ** 27 });
  const runner = makeRunner(pool);
  for (let round = 0; round < 3; round++) {
    const [abort, data] = [new AbortController(), sharedWords(1)];
    const task = runner.run('', { name: 'scribble', data, signal: abort.signal });
    await until(() => Atomics.load(data, 0) === 1);
    abort.abort();
    await expect(task).rejects.toEqual(aborted);
    expect(pool.tryCreate()).toBeNull();
    const lease = await pool.acquire();
    const tail = pool.bytes(lease.handle).subarray(-4096).fill(0);
    await sleep(100);
    expect(tail.every((byte) => byte === 0)).toBe(true);
    lease.release();
  }
  pool.check();
});

test('a worker that does not exit keeps its slot withheld, and holds a reset up', async () => {
  const pool = fixedPool(1);
  const runner = makeRunner(pool);
  const data = { flags: sharedWords(1), fifo: join(tempFolder(), 'fifo') };
  execFileSync('mkfifo', [data.fifo]);
  const abort = new AbortController();
  const task = runner.run('', { name: 'stuck', data, signal: abort.signal });
  // Opening the other end returns once the worker has opened its own. It then blocks reading.
  const writer = await open(data.fifo, 'w');
  await until(() => Atomics.load(data.flags, 0) === 1);
  await sleep(50);
  abort.abort();
  await expect(task).rejects.toEqual(aborted);
  await expect(pool.reset('retain-capacity', { timeout: 200 })).rejects.toEqual(code('TIMEOUT'));
  expect(pool.stats()).toMatchObject({ live: 1, leased: 1 });
  await writer.close();
  await until(() => pool.stats().live === 0);
});

test('a crash with several tasks on one worker frees each slot once', async () => {
  const pool = fixedPool(4);
  const runner = makeRunner(pool, { maxThreads: 1, concurrentTasksPerWorker: 3 });
  const bystanders = [await occupy(runner), await occupy(runner)];
  const culprit = await occupy(runner, { name: 'crash' });
  culprit.finish();
  for (const { outcome } of [...bystanders, culprit]) expect((await outcome).message).toBe('crashed');
  await until(() => pool.stats().live === 0);
  await expect(runner.run('', { name: 'exit' })).rejects.toThrow('exited with code: 3');
  expect([pool.stats().live, await runner.run('next')]).toEqual([0, 4]);
  pool.check();
});

test('a task that a full maxQueue refuses frees its slot', async () => {
  const pool = fixedPool(4);
  const runner = makeRunner(pool, { maxThreads: 1, maxQueue: 1 });
  const running = await occupy(runner);
  const queued = runner.run('a');
  await expect(runner.run('b')).rejects.toThrow('queue is at limit');
  expect(pool.stats().live).toBe(2);
  running.finish();
  expect(await queued).toBe(1);
});

test('close finishes the tasks it has, those that wait for a slot too, and refuses new ones', async () => {
  const pool = fixedPool(1);
  const runner = makeRunner(pool);
  const running = await occupy(runner);
  const waiting = runner.run('abc');
  const closed = runner.close();
  await expect(runner.run('')).rejects.toEqual(code('CLOSED'));
  expect(await isPending(closed)).toBe(true);
  running.finish();
  await closed;
  expect([await running.outcome, await waiting]).toEqual(['finished', 3]);
  await expect(runner.run('')).rejects.toEqual(code('CLOSED'));
  expect(pool.stats()).toMatchObject({ live: 0, threads: 1 });
});

test.each([
  ['destroy', {}, (runner) => runner.destroy()],
  ['close after its timeout', { closeTimeout: 20 }, (runner) => runner.close()],
])('%s rejects waiting, queued and running tasks, and frees every slot', async (_, options, end) => {
  const pool = fixedPool(2);
  const runner = makeRunner(pool, { maxThreads: 1, ...options });
  const running = await occupy(runner);
  const others = Promise.allSettled([runner.run('queued'), runner.run('waits')]);
  await end(runner);
  expect(await running.outcome).toBeInstanceOf(Error);
  expect((await others).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  expect(pool.stats()).toMatchObject({ live: 0, waiters: 0, threads: 1 });
});

test.each([false, true])(
  'close with force rejects only tasks that have not started, after a close: %s',
  async (late) => {
    const pool = fixedPool(2);
    const runner = makeRunner(pool, { maxThreads: 1 });
    const running = await occupy(runner);
    const others = Promise.allSettled([runner.run('queued'), runner.run('waits')]);
    if (late) runner.close();
    const closed = runner.close({ force: true });
    expect((await others).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
    running.finish();
    await closed;
    expect([await running.outcome, pool.stats().live]).toEqual(['finished', 0]);
  },
);

test('closing the pool fails the tasks that still need it', async () => {
  const pool = fixedPool(1);
  const runner = makeRunner(pool);
  const running = await occupy(runner, { read: String });
  const waiting = expect(runner.run('')).rejects.toEqual(code('CLOSED'));
  await pool.close();
  running.finish();
  await waiting;
  expect(await running.outcome).toEqual(code('CLOSED'));
});
