import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { fixedPool, fixture, makeRunner, occupy, runHandler, sharedWords, until } from '../helpers.js';

const thrownBy = (task) =>
  task.then(
    () => expect.unreachable(),
    (error) => error,
  );

const thrownOnWorker = (handler) => thrownBy(runHandler(makeRunner(fixedPool(1)), '', handler));

test('an error keeps its class, its stack, its own fields and its chain of causes', async () => {
  const error = await thrownOnWorker(function parseRow() {
    const first = Object.assign(new RangeError('first'), { code: 'E_FIRST', at: { line: 7 } });
    const many = new AggregateError([first, 'text'], 'many', { cause: first });
    throw Object.assign(new Error('top', { cause: many }), { name: 'ParseError', status: 422, retry() {} });
  });
  expect(error).toBeInstanceOf(Error);
  expect([error.name, error.message, error.status, 'retry' in error]).toEqual(['ParseError', 'top', 422, false]);
  expect(error.stack).toContain('parseRow');
  expect(Object.keys(error)).not.toContain('cause');
  expect(error.cause).toBeInstanceOf(AggregateError);
  expect(error.cause.errors).toEqual([error.cause.cause, 'text']);
  expect(error.cause.cause).toBeInstanceOf(RangeError);
  expect({ ...error.cause.cause }).toEqual({ code: 'E_FIRST', at: { line: 7 } });
});

test('errors of another realm, in a cycle or in a result keep their fields too', async () => {
  const foreign = await thrownOnWorker((_, { runInNewContext }) =>
    runInNewContext('const e = new TypeError("far"); throw Object.assign(e, { status: 3, cause: e })'),
  );
  expect(foreign).toBeInstanceOf(TypeError);
  expect([foreign.message, foreign.status, foreign.cause === foreign]).toEqual(['far', 3, true]);
  const handler = () => [Object.assign(new Error('kept'), { row: 2 })];
  expect(await runHandler(makeRunner(fixedPool(1)), '', handler)).toMatchObject([{ message: 'kept', row: 2 }]);
});

test.each([null, undefined, 0, { status: 1 }])('a thrown %o arrives as it is', async (data) => {
  const rethrow = (_, { data }) => Promise.reject(data);
  expect(await thrownBy(runHandler(makeRunner(fixedPool(1)), '', rethrow, { data }))).toEqual(data);
});

test('an input of another realm is taken', async () => {
  expect(await makeRunner(fixedPool(1)).run(runInNewContext('new Uint8Array(3)'))).toBe(3);
});

test("every rejection that is not the handler's has a code", async () => {
  const runner = makeRunner(fixedPool(4), { maxThreads: 1, maxQueue: 1 });
  const codeOf = async (...args) => (await thrownBy(runner.run(...args))).code;
  expect(await codeOf(7)).toBe('ERR_INVALID_ARG_TYPE');
  expect(await codeOf('', { size: -1 })).toBe('ERR_OUT_OF_RANGE');
  expect(await codeOf('', { name: 3 })).toBe('ERR_INVALID_ARG_TYPE');
  expect(await codeOf('', { data: () => {} })).toBe(DOMException.DATA_CLONE_ERR);
  expect(await codeOf('', { signal: AbortSignal.abort() })).toBe('ABORT_ERR');
  for (const name of ['missing', 'unwrapped', 'exit']) expect(await codeOf('', { name })).toBe('SLAB_WORKER_FAILED');
  expect(await codeOf('', { filename: fixture('absent.js') })).toBe('SLAB_WORKER_FAILED');

  const abort = new AbortController();
  const aborted = await occupy(runner, { signal: abort.signal });
  abort.abort();
  expect(await aborted.outcome).toMatchObject({ name: 'AbortError', code: 'ABORT_ERR' });

  const running = await occupy(runner);
  const queued = codeOf('');
  expect(await codeOf('')).toBe('SLAB_QUEUE_FULL');
  await runner.destroy();
  expect([(await running.outcome).code, await queued]).toEqual(['SLAB_CLOSED', 'SLAB_CLOSED']);
});

test.each([0, 1])('with minThreads %i, a queued task still runs after the one before it is aborted', async (least) => {
  const runner = makeRunner(fixedPool(4), { minThreads: least, maxThreads: 1, idleTimeout: 5000 });
  const [first, second] = [new AbortController(), new AbortController()];
  await occupy(runner, { signal: first.signal });
  const dropped = thrownBy(runner.run('', { signal: second.signal }));
  const last = runner.run('abc', { signal: new AbortController().signal });
  second.abort();
  first.abort();
  expect([(await dropped).name, await last]).toEqual(['AbortError', 3]);
});

test('with minThreads 0, a queued task still runs after a crash', async () => {
  const runner = makeRunner(fixedPool(4), { minThreads: 0, maxThreads: 1 });
  const culprit = await occupy(runner, { name: 'crash' });
  const next = runner.run('abc');
  culprit.finish();
  expect([(await culprit.outcome).message, await next]).toEqual(['crashed', 3]);
});

test.each([0, 2])(
  'with minThreads %i, a worker that cannot load rejects every task, and is not restarted',
  async (least) => {
    const pool = fixedPool(2);
    const workerData = sharedWords(1);
    const runner = makeRunner(pool, { filename: fixture('broken.cjs'), minThreads: least, workerData });
    const errors = await Promise.all(Array.from({ length: 50 }, () => thrownBy(runner.run(''))));
    for (const error of errors) expect(error).toMatchObject({ message: 'cannot load', code: 'SLAB_WORKER_FAILED' });
    await until(() => runner.piscina.threads.length === 0);
    expect(workerData[0]).toBeLessThan(20);
    expect(pool.stats().live).toBe(0);
  },
);

test('a reply that is on its way when the runner is destroyed is no error', async () => {
  const runner = makeRunner(fixedPool(50), { maxThreads: 1, concurrentTasksPerWorker: 50 });
  await runner.run('');
  const tasks = Array.from({ length: 50 }, () => runner.run(''));
  const outcomes = Promise.allSettled(tasks);
  await tasks[0].then(() => runner.destroy());
  for (const { reason } of await outcomes) expect(reason?.code ?? 'SLAB_CLOSED').toBe('SLAB_CLOSED');
});

test('no worker is left after close, though an aborted one exits late', async () => {
  const runner = makeRunner(fixedPool(1, { slotSize: 2 ** 26 }), { minThreads: 2 });
  const [abort, data] = [new AbortController(), sharedWords(1)];
  const task = thrownBy(runner.run('', { name: 'scribble', data, signal: abort.signal }));
  await until(() => Atomics.load(data, 0) === 1);
  const workers = runner.piscina.threads;
  abort.abort();
  await task;
  await runner.close();
  await until(() => workers.every(({ threadId }) => threadId < 0));
  expect(runner.piscina.threads).toEqual([]);
});
