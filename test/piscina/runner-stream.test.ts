/* `runner.stream`: the values that a generator yields, and every way in which the loop over them can end. */
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { attachAllocator, t } from 'slabpool';
import { expect, test } from 'vitest';
import {
  aborted,
  code,
  dispatch,
  fixedPool,
  fixture,
  inContext,
  isPending,
  makeRunner,
  occupy,
  runHandler,
  runScript,
  sharedWords,
  until,
} from '../helpers.js';

const LONG = 600_000;
const [YIELDED, FINALLY] = [0, 1];

const oneWorker = (pool, options) => makeRunner(pool, { maxThreads: 1, ...options });
const threadOf = (runner) => runHandler(runner, null, (_, { threads }) => threads.threadId);
const streamOf = (runner, handler, options, input = '') => runner.stream(input, inContext(handler, options));

/** The values, and then the error if there is one. */
async function drain(stream) {
  const seen = [];
  try {
    for await (const value of stream) seen.push(value);
  } catch (error) {
    seen.push(error);
  }
  return seen;
}

/** Yields buffers of `size` bytes for ever, and counts them. */
function* endless(_, { data: { words, size } }) {
  try {
    for (;;) yield Buffer.alloc(size, Atomics.add(words, 0, 1));
  } finally {
    Atomics.store(words, 1, 1);
  }
}

async function startEndless(runner, options = {}, size = 5000) {
  const words = sharedWords(2);
  const stream = streamOf(runner, endless, { data: { words, size }, ...options });
  await stream.next();
  await until(() => Atomics.load(words, YIELDED) > 3);
  return { stream, words };
}

/** A runner whose value memory exists, with a check that no slot of either memory is left. */
async function watchedRunner(options) {
  const pool = fixedPool(1);
  const runner = oneWorker(pool, options);
  const values = attachAllocator(await runner.run(null, { name: 'valueMemory', data: 'x'.repeat(5000) }));
  return { pool, runner, values, untilFree: () => until(() => pool.stats().live + values.stats().live === 0) };
}

test.each([
  function* sync(payload, { data }) {
    for (let i = 0; i < data; i++) yield `${payload}${i}`;
  },
  async function* async(payload, { data }) {
    for (let i = 0; i < data; i++) yield i % 500 ? `${payload}${i}` : await Promise.resolve(`${payload}${i}`);
  },
  function* promises(payload, { data }) {
    for (let i = 0; i < data; i++) yield Promise.resolve(`${payload}${i}`);
  },
  async (payload, { data }) =>
    process.getBuiltinModule('stream').Readable.from(Array.from({ length: data }, (_, i) => `${payload}${i}`)),
])('every value of %o comes once and in order, stream after stream', async (handler) => {
  const pool = fixedPool(1);
  const runner = oneWorker(pool);
  for (const count of [0, 1, 63, 64, 65, 5000, 2]) {
    const expected = Array.from({ length: count }, (_, i) => `${count}:${i}`);
    expect(await drain(streamOf(runner, handler, { data: count }, `${count}:`))).toEqual(expected);
    expect(pool.stats().live).toBe(0);
  }
  expect(runner.stats()).toEqual({ waiting: 0, running: 0, completed: 7, failed: 0 });
});

test('values of every size and kind arrive as the copies that were made at each yield', async () => {
  const { runner, untilFree } = await watchedRunner();
  const handler = function* (payload, { move }) {
    const row = { at: new Date(0) };
    for (const size of [0, 2000, 2080, 3000, 2 ** 20, 2 ** 26 + 1]) {
      yield Object.assign(row, { bytes: Buffer.alloc(size, size) });
      row.bytes.fill(255);
    }
    yield payload.slice();
    payload.slice().fill(0);
    yield* [undefined, null, new Error('only a value'), new Blob(['blob']), move(new Uint8Array(3).fill(1).buffer)];
  };
  const seen = await drain(streamOf(runner, handler, {}, 'slot'));
  const isRight = ({ at, bytes }) => +at === 0 && bytes.equals(Buffer.alloc(bytes.length, bytes.length));
  expect(seen.splice(0, 6).map((row) => isRight(row) && row.bytes.length)).toEqual([
    0,
    2000,
    2080,
    3000,
    2 ** 20,
    2 ** 26 + 1,
  ]);
  const [bytes, missing, nothing, error, blob, moved] = seen;
  expect([String(bytes), missing, nothing, error.message]).toEqual(['slot', undefined, null, 'only a value']);
  expect([await blob.text(), [...new Uint8Array(moved)], seen.length]).toEqual(['blob', [1, 1, 1], 6]);
  await untilFree();
});

test('a stream that is the first to need the value memory comes to use it', async () => {
  const runner = oneWorker(undefined, { concurrentTasksPerWorker: 2 });
  const { stream, words } = await startEndless(runner);
  for (let i = 1; i < 200; i++) expect((await stream.next()).value[4999]).toBe(i);
  await until(() => Atomics.load(words, YIELDED) === 264);
  expect(attachAllocator(await runner.run(null, { name: 'valueMemory' })).stats().live).toBe(64);
});

test.each([[undefined], [[1, 2]], ['text'], [new Map([[1, 2]])]])('a plain handler yields its one %o', async (data) => {
  const runner = oneWorker();
  expect(await drain(streamOf(runner, (_, { data }) => data, { data }))).toEqual([data]);
  expect(await drain(streamOf(runner, async (_, { data }) => data, { data }, null))).toEqual([data]);
});

test("calls of next may overlap, and the last step has the generator's own result", async () => {
  const stream = streamOf(oneWorker(), function* () {
    yield* [1, 2];
    return 3;
  });
  expect(await Promise.all([1, 2, 3, 4].map(() => stream.next()))).toEqual([
    { done: false, value: 1 },
    { done: false, value: 2 },
    { done: true, value: 3 },
    { done: true, value: undefined },
  ]);
});

test.each([function* sync() {}, async function* async() {}])('run and map name stream for %o', async (handler) => {
  const runner = oneWorker();
  const named = { code: 'SLAB_NOT_CLONEABLE', message: expect.stringContaining('runner.stream') };
  await expect(runHandler(runner, '', handler)).rejects.toMatchObject(named);
  await expect(runner.map([''], inContext(handler)).next()).rejects.toMatchObject(named);
});

test('tasks() streams by name', async () => {
  expect(await drain(oneWorker().tasks().shout.stream('abc', { data: '!' }))).toEqual([3]);
});

test.each([
  [10, 65],
  [2 ** 19 + 100, 9],
])('a generator of %i bytes a value pauses after %i, and goes on as they are read', async (size, count) => {
  const { runner } = await watchedRunner();
  const { stream, words } = await startEndless(runner, {}, size);
  for (const read of [0, 1, 2]) {
    await until(() => Atomics.load(words, YIELDED) >= count + read);
    await sleep(30);
    expect(words[YIELDED]).toBe(count + read);
    await stream.next();
  }
});

test('a break runs the finally block, frees the slot and the unread values, and spares the worker', async () => {
  const { runner, untilFree } = await watchedRunner();
  const thread = await threadOf(runner);
  const { stream, words } = await startEndless(runner, { signal: new AbortController().signal });
  for await (const _ of stream) break;
  await untilFree();
  expect([words[FINALLY], await threadOf(runner), await stream.next()]).toEqual([1, thread, { done: true }]);
});

test('a break aborts the signal of a generator that waits, and does not hang on one that ignores it', async () => {
  const { runner, pool, untilFree } = await watchedRunner();
  const waits = async function* (_, { signal }) {
    yield 1;
    await new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener('abort', resolve)));
  };
  for await (const _ of streamOf(runner, waits)) break;
  await untilFree();
  const data = sharedWords(2);
  const ignores = function* (_, { data }) {
    yield 1;
    Atomics.store(data, 0, 1);
    Atomics.wait(data, 1, 0);
    yield Buffer.alloc(9000);
  };
  for await (const _ of streamOf(runner, ignores, { data })) {
    await until(() => Atomics.load(data, 0) === 1);
    break;
  }
  expect(pool.stats().live).toBe(1);
  Atomics.store(data, 1, 1);
  Atomics.notify(data, 1);
  await untilFree();
});

/** Each gives one value and then stays quiet. Word 0 says that it was asked for another, and word 1 that it was closed. */
const QUIET_SOURCES = {
  'a Readable': (_, { data }) => {
    const { Readable } = process.getBuiltinModule('stream');
    const source = new Readable({ objectMode: true, read: () => setTimeout(() => Atomics.store(data, 0, 1), 5) });
    source.push(1);
    return source.on('close', () => Atomics.store(data, 1, 1));
  },
  'a web stream': (_, { data }) =>
    new ReadableStream({
      start: (controller) => controller.enqueue(1),
      pull: () => void setTimeout(() => Atomics.store(data, 0, 1), 5),
      cancel: () => void Atomics.store(data, 1, 1),
    }),
  'an async iterator': (_, { data }) => {
    const steps = [{ value: 1 }];
    const next = async () => steps.pop() ?? new Promise(() => Atomics.store(data, 0, 1));
    return { [Symbol.asyncIterator]: () => ({ next, return: async () => Atomics.store(data, 1, 1) }) };
  },
};

test.each(Object.keys(QUIET_SOURCES))('%s that has gone quiet is closed at a break or an abort', async (kind) => {
  const { runner, untilFree } = await watchedRunner({ grace: Infinity });
  const thread = await threadOf(runner);
  for (const isAbort of [false, true]) {
    const [data, abort] = [sharedWords(2), new AbortController()];
    const stream = streamOf(runner, QUIET_SOURCES[kind], { data, signal: abort.signal });
    expect(await stream.next()).toEqual({ done: false, value: 1 });
    await until(() => Atomics.load(data, 0) === 1);
    if (isAbort) abort.abort();
    else await stream.return();
    expect(await drain(stream)).toEqual(isAbort ? [aborted] : []);
    await untilFree();
    expect([data[1], await threadOf(runner)]).toEqual([1, thread]);
  }
});

test('a Readable that reads ahead keeps the slot until its own source has stopped', async () => {
  const { runner, pool, untilFree } = await watchedRunner();
  const data = sharedWords(2);
  const handler = (_, { data }) => {
    async function* source() {
      yield 1;
      Atomics.store(data, 0, 1);
      while (Atomics.load(data, 1) === 0) await new Promise((resolve) => setTimeout(resolve, 1));
    }
    return process.getBuiltinModule('stream').Readable.from(source());
  };
  for await (const _ of streamOf(runner, handler, { data })) {
    await until(() => Atomics.load(data, 0) === 1);
    break;
  }
  expect(pool.stats().live).toBe(1);
  Atomics.store(data, 1, 1);
  await untilFree();
});

test.each([
  () => ({ [Symbol.asyncIterator]: () => ({ next: async () => 5 }) }),
  () => ({ [Symbol.iterator]() {}, next: async () => ({ done: true }) }),
])('the broken iterator of %o fails its loop', async (handler) => {
  const failure = { code: 'ERR_INVALID_RETURN_VALUE', message: expect.stringContaining('{ done, value }') };
  expect(await drain(streamOf(oneWorker(), handler))).toMatchObject([failure]);
});

test.each([1, 2])('a stream that is left while it waits, in a pool of %i, never starts', async (capacity) => {
  const pool = fixedPool(capacity);
  const runner = oneWorker(pool);
  const [running, words] = [await occupy(runner), sharedWords(2)];
  const stream = streamOf(runner, endless, { data: { words, size: 1 } });
  const first = stream.next();
  await stream.return();
  expect([await first, pool.stats()]).toMatchObject([{ done: true }, { live: 1, waiters: 0 }]);
  running.finish();
  await threadOf(runner);
  expect(words[YIELDED]).toBe(0);
});

const FAILURES = {
  'a throw': ['throw new RangeError("no")', { name: 'RangeError', message: 'no' }],
  'an exit': ['process.exit(1)', { code: 'SLAB_WORKER_FAILED' }],
  'an uncaught error': ['await new Promise(() => setTimeout(() => { throw new Error("late") }))', { message: 'late' }],
  'a value that cannot be cloned': ['yield () => {}', { code: 'SLAB_NOT_CLONEABLE' }],
  'a timeout': ['for (;;);', { code: 'SLAB_TIMEOUT' }, { timeout: 1000 }],
  'a timeout with grace': ['while (!signal.aborted);', { code: 'SLAB_TIMEOUT' }, { timeout: 1000, grace: LONG }],
};

test.each(Object.keys(FAILURES))('values come before %s, however late they are read', async (kind) => {
  const [ending, error, options] = FAILURES[kind];
  const { runner, untilFree } = await watchedRunner();
  const handler = `async function* (_, { signal }) { yield* [0, 1, 'x'.repeat(9000), new Blob(['ab'])]; ${ending} }`;
  const stream = streamOf(runner, handler, options);
  await stream.next();
  await until(() => runner.stats().failed === 1);
  await untilFree();
  expect(await drain(stream)).toMatchObject([1, 'x'.repeat(9000), { size: 2 }, error]);
  expect(await stream.next()).toEqual({ done: true });
});

test.each([0, LONG, Infinity])('an abort with a grace of %d ends the loop at once, and frees all', async (grace) => {
  const { runner, untilFree } = await watchedRunner();
  const [thread, abort] = [await threadOf(runner), new AbortController()];
  const { stream, words } = await startEndless(runner, { signal: abort.signal, grace });
  abort.abort();
  await untilFree();
  expect(await drain(stream)).toEqual([aborted]);
  expect([words[FINALLY], (await threadOf(runner)) === thread]).toEqual(grace === 0 ? [0, false] : [1, true]);
});

test('an abort before the call, before the first next or after the handler has ended is an AbortError', async () => {
  const { runner, untilFree } = await watchedRunner();
  const three = () => [1, 2, 'x'.repeat(9000)].values();
  expect(await drain(streamOf(runner, three, { signal: AbortSignal.abort() }))).toEqual([aborted]);
  const abort = new AbortController();
  const [unread, read] = [1, 2].map(() => streamOf(runner, three, { signal: abort.signal }));
  await read.next();
  await until(() => runner.stats().running === 0);
  abort.abort();
  expect([await drain(unread), await drain(read)]).toEqual([[aborted], [aborted]]);
  await untilFree();
});

test('a stream that is never read holds nothing, and one that is read late has the input and data of its call', async () => {
  const { runner, pool, values } = await watchedRunner();
  const [bytes, data, lease] = [Buffer.from('one'), { text: 'a'.repeat(9000) }, pool.lease()];
  lease.payload.appendSlice('two');
  const echo = (payload, { data }) => `${payload} ${data.text[0]}`;
  const streams = [bytes, { bytes }, lease].map((input) => streamOf(runner, echo, { data }, input));
  bytes.fill(0);
  data.text = 'changed';
  await sleep(10);
  expect([pool.stats().live, values.stats().live, runner.stats().running]).toEqual([0, 0, 0]);
  expect(await Promise.all(streams.map(drain))).toEqual([['one a'], ['one a'], ['two a']]);
});

test('so does a stream of an item', async () => {
  const pool = fixedPool(1, { item: t.struct({ id: t.u32, list: t.array(t.u8, 2) }) });
  const runner = oneWorker(pool);
  const [value, lease] = [{ id: 1, list: [1, 1] }, pool.lease()];
  lease.payload.id = 2;
  lease.payload.list.set(1, 5);
  const sum = ({ id, list }) => id + list.get(1);
  const streams = [value, lease].map((input) => streamOf(runner, sum, {}, input));
  value.id = value.list[1] = 9;
  await sleep(10);
  expect(await Promise.all(streams.map(drain))).toEqual([[2], [7]]);
});

test('a stream that the program drops half read is stopped when it is collected', async () => {
  const script = `async () => {
    const { SlotRunner } = await import('slabpool/piscina');
    const runner = new SlotRunner({ filename: ${JSON.stringify(fixture('tasks.js'))}, dispatch: '${dispatch}' });
    const source = 'async function* () { await new Promise((go) => setTimeout(go, 100)); for (;;) yield 7 }';
    const timer = setInterval(gc, 5);
    console.log((await runner.stream('', { name: 'evaluate', data: { source } }).next()).value);
    while (runner.pool.stats().live > 0) await new Promise((go) => setTimeout(go, 5));
    clearInterval(timer);
  }`;
  expect(await runScript(script, ['--expose-gc'])).toMatchObject({ status: 0, stdout: '7\n', stderr: '' });
});

test('a stream that the program no longer holds is collected, however it ended', async () => {
  const script = `async () => {
    const { SlotRunner } = await import('slabpool/piscina');
    const runner = new SlotRunner({ filename: ${JSON.stringify(fixture('tasks.js'))}, dispatch: '${dispatch}' });
    const start = (input, source, signal) => runner.stream(input, { name: 'evaluate', data: { source }, signal, grace: 1000 });
    const endless = 'function* () { for (;;) yield 7 }';
    const endings = [
      async (stream = start('', endless)) => (await stream.next(), await stream.return(), stream),
      async (stream = start('', 'function* () { yield 1; throw new Error() }')) => (await stream.next(), stream),
      async () => start('', () => {}),
      async (abort = new AbortController(), stream = start('', endless, abort.signal)) => {
        await stream.next();
        (() => stream && abort.abort())();
        return stream;
      },
    ];
    let left = endings.length;
    globalThis.registry = new FinalizationRegistry(() => left--);
    for (const end of endings) await end().then((stream) => registry.register(stream));
    for (let tries = 0; left > 0 && tries < 500; tries++) await new Promise((go) => setTimeout(go, 20, gc()));
    console.log(left);
    await runner.close();
  }`;
  expect(await runScript(script, ['--expose-gc'])).toMatchObject({ status: 0, stdout: '0\n', stderr: '' });
});

test('the input of a stream that was never read is let go at an abort or a close', async () => {
  const [runner, abort] = [oneWorker(), new AbortController()];
  const inputs = [Readable.from(['one']), Readable.from(['two'])];
  const streams = [runner.stream(inputs[0], { signal: abort.signal }), runner.stream(inputs[1])];
  abort.abort();
  expect(inputs.map(({ destroyed }) => destroyed)).toEqual([true, false]);
  expect(await drain(streams[0])).toEqual([aborted]);
  await runner.close();
  expect([inputs[1].destroyed, await drain(streams[1])]).toEqual([true, [code('CLOSED')]]);
});

test('close lets a stream that is being read finish, and refuses one that has not begun', async () => {
  const runner = oneWorker();
  const many = () => new Array(500).keys();
  const [read, unread] = [streamOf(runner, many), streamOf(runner, many)];
  await read.next();
  const closing = runner.close();
  expect([(await drain(read)).length, await drain(unread)]).toEqual([499, [code('CLOSED')]]);
  await closing;
});

test.each(['close', 'destroy'])('%s ends a stream that nobody reads, and its values come first', async (call) => {
  const { runner, pool } = await watchedRunner({ closeTimeout: Infinity });
  const { stream, words } = await startEndless(runner);
  await until(() => Atomics.load(words, YIELDED) === 65);
  await runner[call]();
  await until(() => pool.stats().live === 0);
  const seen = await drain(stream);
  expect(seen.pop()).toMatchObject({ code: 'SLAB_CLOSED' });
  expect(seen.map((bytes) => bytes[4999])).toEqual(seen.map((_, index) => index + 1));
  expect(seen.length).toBeGreaterThanOrEqual(63);
  expect(words[FINALLY]).toBe(Number(call === 'close'));
});

test('a reset waits for a stream, and spares the values that are unread', async () => {
  const { runner, pool } = await watchedRunner();
  const stream = streamOf(runner, () => Array.from({ length: 100 }, (_, i) => String(i).repeat(3000)).values());
  await stream.next();
  const reset = pool.reset();
  expect(await isPending(reset)).toBe(true);
  for (let i = 1; i < 50; i++) await stream.next();
  await reset;
  expect(await drain(stream)).toEqual(Array.from({ length: 50 }, (_, i) => String(50 + i).repeat(3000)));
});

test('streams that share workers keep their own values, and a loop that never waits lets timers run', async () => {
  const runner = makeRunner(undefined, { concurrentTasksPerWorker: 8 });
  const count = function* (_, { data }) {
    for (let i = 0; i < 2000; i++) yield i % 50 ? [data, i] : [data, i, 'x'.repeat(3000)];
  };
  const all = await Promise.all(Array.from({ length: 40 }, (_, data) => drain(streamOf(runner, count, { data }))));
  expect(all.map((seen, id) => seen.filter(([from, i], at) => from === id && i === at).length)).toEqual(
    all.map(() => 2000),
  );
  const abort = new AbortController();
  const { stream } = await startEndless(runner, { signal: abort.signal }, 1);
  setTimeout(() => abort.abort(), 20);
  const readOn = async () => {
    for await (const _ of stream);
  };
  await expect(readOn()).rejects.toEqual(aborted);
});

test('a stream that has not started moves to another worker when its own dies', async () => {
  const runner = oneWorker();
  const dying = runHandler(runner, '', () => process.exit(1)).catch(({ code }) => code);
  expect([await drain(streamOf(runner, () => [1, 2].values())), await dying]).toEqual([[1, 2], 'SLAB_WORKER_FAILED']);
});

test("a failed stream's stack has the loop's frames", async () => {
  const runner = oneWorker();
  async function loopOverIt() {
    for await (const _ of runner.stream('', { name: 'inContext', data: { source: '() => null.x' } }));
  }
  expect((await loopOverIt().catch((error) => error)).stack).toContain('loopOverIt');
});

test('wrong options throw at the call, and a wrong input or data fails the loop', async () => {
  const { runner, pool } = await watchedRunner();
  for (const options of [{ keep: true }, { read: String }, { grace: -1 }, 5])
    expect(() => runner.stream('', options)).toThrow(/keep|read|grace|options/);
  expect(await drain(runner.stream(5))).toMatchObject([{ code: 'ERR_INVALID_ARG_TYPE' }]);
  expect(await drain(runner.stream(pool.lease(), { data: () => {} }))).toMatchObject([{ name: 'DataCloneError' }]);
  expect(await drain(runner.stream('', { name: 'missing' }))).toMatchObject([{ code: 'SLAB_WORKER_FAILED' }]);
  expect([pool.stats().live, runner.stats().failed]).toEqual([0, 3]);
});
