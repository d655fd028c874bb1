/* When a task's values are read, where they are kept meanwhile, and how they fail. runner-clone.test.ts checks what arrives. */
import { once } from 'node:events';
import { MessageChannel } from 'node:worker_threads';
import { move } from 'piscina';
import { attachAllocator } from 'slabpool';
import { expect, test } from 'vitest';
import { code, fixedPool, fixture, makeRunner, runHandler, sharedWords, until } from '../helpers.js';

const MIB = 2 ** 20;

const startRunner = (options = {}, pool = undefined) =>
  makeRunner(pool, { filename: fixture('values.js'), name: 'echo', maxThreads: 1, ...options });

async function valueMemoryOf(runner) {
  const shared = await runner.run(null, { name: 'valueMemory' });
  return shared && attachAllocator(shared);
}

const nest = (depth, wrap) => Array.from({ length: depth }).reduce(wrap, null);

test.each([10, 5000, 100_000])(
  'data of %i characters is taken at the call, whatever the task waits for',
  async (size) => {
    const runner = startRunner({}, fixedPool(2));
    const data = { id: 0, text: 'x'.repeat(size), bytes: new Uint16Array(1), list: [], seen: new Map() };
    const tasks = [];
    for (; data.id < 700; data.id++) {
      data.bytes[0] = data.list[0] = data.id;
      data.seen.set('last', data.id);
      tasks.push(runner.run(data.id % 2 ? 'in a slot' : null, { data }));
    }
    const idsIn = ({ id, text, bytes, list, seen }) => [id, bytes[0], list[0], seen.get('last'), text.length];
    expect((await Promise.all(tasks)).map(idsIn)).toEqual(tasks.map((_, id) => [id, id, id, id, size]));
  },
);

test('data that only Node can clone is taken at the call too', async () => {
  const runner = startRunner({}, fixedPool(1));
  const data = new Uint8Array(new ArrayBuffer(1, { maxByteLength: 2 }));
  const tasks = [1, 2, 3].map((id) => runner.run('', { data: data.fill(id) }));
  expect((await Promise.all(tasks)).map(([id]) => id)).toEqual([1, 2, 3]);
});

test('a getter in the data may call the runner', async () => {
  const runner = startRunner();
  let inner;
  const data = {
    before: 'a'.repeat(50_000),
    get middle() {
      inner = runner.run(null, { data: { text: 'b'.repeat(50_000) } });
      return 1;
    },
    after: 'c',
  };
  const outer = await runner.run(null, { data });
  expect([outer, await inner]).toEqual([{ before: data.before, middle: 1, after: 'c' }, { text: 'b'.repeat(50_000) }]);
});

test("piscina's move transfers the data, or any part of it", async () => {
  const runner = startRunner();
  const [whole, part, { port1, port2 }] = [Uint8Array.of(1, 2), new ArrayBuffer(3), new MessageChannel()];
  const tasks = [move(whole), { in: [move(part)] }].map((data) => runner.run(null, { data }));
  expect([whole.length, part.byteLength]).toEqual([0, 0]);
  expect(await Promise.all(tasks)).toEqual([Uint8Array.of(1, 2), { in: [new ArrayBuffer(3)] }]);
  await expect(runner.run(null, { data: move(part) })).rejects.toThrow(/detached/);
  await runHandler(makeRunner(), null, (_, { data }) => data.postMessage('hello'), { data: move(port2) });
  expect(await once(port1, 'message')).toEqual(['hello']);
  port1.close();
});

test('a call that is refused transfers nothing, and one that fails frees its data', async () => {
  const runner = startRunner({ maxQueue: 0 });
  const [flags, buffer] = [sharedWords(2), new ArrayBuffer(8)];
  const running = runner.run(null, { name: 'blocks', data: { flags, text: 'x'.repeat(5000) } });
  const data = { buffer, text: 'x'.repeat(100_000) };
  await expect(runner.run(null, { data, transferList: [buffer] })).rejects.toMatchObject({ code: 'SLAB_QUEUE_FULL' });
  Atomics.store(flags, 1, 1);
  Atomics.notify(flags, 1);
  await running;
  await expect(runner.run(7, { data })).rejects.toThrow(TypeError);
  await expect(runner.run(null, { data: [data, () => {}] })).rejects.toMatchObject({ name: 'DataCloneError' });
  await expect(runner.run(null, { data, transferList: [buffer, {}] })).rejects.toThrow();
  expect([buffer.byteLength, (await valueMemoryOf(runner)).stats().live]).toEqual([8, 0]);
});

test.each([1, 3])('tasks with shared memory start on %i idle workers while the caller is busy', async (threads) => {
  const runner = startRunner({ name: 'blocks', minThreads: threads, maxThreads: threads });
  for (const isWarm of [false, true, true]) {
    const flags = sharedWords(2);
    const tasks = Array.from({ length: threads }, () => runner.run(null, { data: { flags } }));
    if (!isWarm) await until(() => flags[0] === threads);
    // The event loop does not turn here.
    for (let started = flags[0]; started < threads; started = Atomics.load(flags, 0))
      expect(Atomics.wait(flags, 0, started, 20_000)).not.toBe('timed-out');
    Atomics.store(flags, 1, 1);
    Atomics.notify(flags, 1);
    expect(new Set(await Promise.all(tasks)).size).toBe(threads);
  }
});

test("the value memory is made at first need, by a result too, and takes nothing from the user's pool", async () => {
  const pool = fixedPool(1);
  const runner = startRunner({}, pool);
  await runner.run(null, { data: { small: new Date() } });
  expect(await valueMemoryOf(runner)).toBeUndefined();
  for (let left = 3; left > 0; left--) {
    const bytes = await runner.run(null, { name: 'make', data: MIB });
    expect([bytes.equals(Buffer.alloc(MIB, 7)), bytes.buffer instanceof ArrayBuffer]).toEqual([true, true]);
    await valueMemoryOf(runner);
  }
  const memory = await valueMemoryOf(runner);
  expect([memory.stats().live, memory.stats().highWater > 0, pool.stats().highWater]).toEqual([0, true, 0]);
  await runner.close();
  expect(() => memory.stats()).toThrow(code('CLOSED'));
});

test('values travel on when the value memory is full, or too small for them', async () => {
  const runner = startRunner();
  await runner.run(null, { data: 'x'.repeat(5000) });
  const memory = await valueMemoryOf(runner);
  const hog = memory.create(memory.maxItemSize);
  const values = ['é'.repeat(5000), '語'.repeat(MIB), { in: ['x'.repeat(MIB)] }, new Float64Array(9000).fill(1)];
  expect(await Promise.all(values.map((data) => runner.run(null, { data })))).toEqual(values);
  memory.destroy(hog);
  const huge = Buffer.alloc(memory.maxItemSize + 1, 'abc');
  expect(huge.equals(await runner.run(null, { data: huge }))).toBe(true);
  expect(memory.stats().live).toBe(0);
});

test('a backlog of large data passes through a bounded value memory', async () => {
  const runner = startRunner();
  const [text, table] = ['x'.repeat(MIB), new Uint8Array(MIB)];
  const kinds = [(id) => text + id, (id) => ({ text, id }), (id) => Buffer.alloc(MIB, id), (id) => ({ table, id })];
  const digest = (value) => value.id ?? (typeof value === 'string' ? Number(value.slice(MIB)) : value.at(-1));
  const ids = Array.from({ length: 150 }, (_, id) => id);
  expect(
    await Promise.all(ids.map((id) => runner.run(null, { data: kinds[id % 16 < 8 ? 3 : id % 3](id) }).then(digest))),
  ).toEqual(ids);
  expect((await valueMemoryOf(runner)).stats().live).toBe(0);
});

test('waiting tasks that are given one large value share one copy of it', async () => {
  const runner = startRunner({}, fixedPool(1));
  const [data, held] = [new Float64Array(MIB / 8), runner.pool.lease()];
  const before = process.memoryUsage().arrayBuffers;
  const tasks = Array.from({ length: 1000 }, (_, id) => runner.run('', { data: { id, data } }).catch(() => {}));
  // Each call makes a copy, and drops it when it finds it the same as the last.
  await until(() => Buffer.alloc(16 * MIB) && process.memoryUsage().arrayBuffers - before < 300 * MIB);
  expect(runner.stats().waiting).toBe(1000);
  await runner.destroy();
  await Promise.all(tasks);
  held.release();
});

test('a worker that dies as it encodes leaks no slot', async () => {
  const runner = startRunner();
  await runner.run(null, { data: 'x'.repeat(5000) });
  const memory = await valueMemoryOf(runner);
  const data = 'x'.repeat(5000);
  await expect(runner.run(null, { name: 'diesEncoding', data })).rejects.toMatchObject({ code: 'SLAB_WORKER_FAILED' });
  await until(() => memory.stats().live === 0);
  expect(memory.stats().classes.some(({ slotSize, highWater }) => slotSize > MIB && highWater > 0)).toBe(true);
});

test.each([{ id: 1 }, 'x'.repeat(5000)])('a wrapper may run its task twice with the same data', async (data) => {
  expect(await startRunner().run(null, { name: 'twice', data })).toEqual(data);
});

const WRAPS = { arrays: (value) => [value], objects: (value) => ({ value }), Maps: (value) => new Map([[1, value]]) };

test.each(Object.keys(WRAPS))('%s nest as deeply as structuredClone lets them, and deeper ones fail', async (kind) => {
  const runner = startRunner();
  const clones = (depth) => {
    try {
      return structuredClone(nest(depth, WRAPS[kind])) !== null;
    } catch {
      return false;
    }
  };
  let depth = 1000;
  while (clones(depth + 100)) depth += 100;
  const depthOf = (value) => {
    let levels = 0;
    for (let part = value; part !== null; part = part.value ?? part[0] ?? part.get?.(1) ?? null) levels++;
    return levels;
  };
  expect(depthOf(await runner.run(null, { data: nest(depth, WRAPS[kind]) }))).toBe(depth);
  await expect(runner.run(null, { data: nest(1e6, WRAPS[kind]) })).rejects.toMatchObject({
    code: 'SLAB_NOT_CLONEABLE',
  });
});

test("a value that is too deep for the other thread's stack fails its own task", async () => {
  const small = startRunner({ resourceLimits: { stackSizeMb: 0.4 } });
  await expect(small.run(null, { data: nest(3000, WRAPS.arrays) })).rejects.toEqual(code('NOT_CLONEABLE'));
  expect(await small.run(null, { data: [1] })).toEqual([1]);
  const deep = () => Array.from({ length: 15_000 }).reduce((value) => [value], null);
  await expect(runHandler(makeRunner(), null, deep)).rejects.toEqual(code('NOT_CLONEABLE'));
});

const UNREADABLE = {
  'an endless getter': () => {
    const next = () => Object.defineProperty({}, 'next', { get: next, enumerable: true });
    return next();
  },
  'a getter that throws': () => Object.defineProperty({}, 'bad', { get: () => JSON.parse('{'), enumerable: true }),
  'a getter that throws what cannot be read': () => {
    const get = () => {
      const { proxy, revoke } = Proxy.revocable({}, {});
      revoke();
      throw proxy;
    };
    return Object.defineProperty({}, 'bad', { get, enumerable: true });
  },
};

test.each(Object.keys(UNREADABLE))('%s fails its task, as data and as a result', async (kind) => {
  const runner = makeRunner(undefined, { maxThreads: 1 });
  const failure = { code: 'SLAB_NOT_CLONEABLE' };
  await expect(runner.run(null, { data: UNREADABLE[kind]() })).rejects.toMatchObject(failure);
  await expect(runHandler(runner, null, UNREADABLE[kind], { data: 'mine' })).rejects.toMatchObject(failure);
  expect(await runner.run('abc')).toBe(3);
});

test("the error of a getter in the data is the failure's cause, and is not changed", async () => {
  const cause = Object.assign(new Error('no file'), { code: 'ENOENT' });
  const data = {
    get text() {
      throw cause;
    },
  };
  const error = await startRunner()
    .run(null, { data })
    .catch((thrown) => thrown);
  expect([error, error.cause === cause, cause.code]).toEqual([code('NOT_CLONEABLE'), true, 'ENOENT']);
});

test('an error whose fields lead to new errors without end arrives without them', async () => {
  const handler = () => {
    const endless = { get: () => next(), enumerable: true };
    const next = () => Object.defineProperties(Object.assign(new Error('top'), { id: 1 }), { a: endless, b: endless });
    throw next();
  };
  const error = await runHandler(makeRunner(), null, handler).catch((thrown) => thrown);
  expect([error.message, { ...error }]).toEqual(['top', { id: 1 }]);
});

test("a failed task's stack goes on with the functions that await it", async () => {
  const runner = startRunner({ name: 'decodeFrame' });
  const callers = {
    handleOne: async (options) => void (await runner.run(null, options)),
    handleAll: async (options) => void (await Promise.all([runner.tasks().decodeFrame(null, options)])),
    handleEach: async (options) => {
      for await (const _ of runner.map([null], options));
    },
  };
  for (const [name, call] of Object.entries(callers)) {
    const { stack } = await call().catch((error) => error);
    expect(stack).toMatch(new RegExp(`^RangeError: bad frame\\n +at decodeFrame[^]*at async (Object\\.)?${name}`));
    expect((await call({ data: 'hang', timeout: 20 }).catch((error) => error)).stack).toContain(name);
  }
});

test('an error that several tasks share gets the frames of none', async () => {
  const runner = startRunner({ name: 'decodeFrame' });
  const awaitsTask = async () => void (await runner.run(null, { data: 'hang' }));
  const tasks = [awaitsTask(), awaitsTask()].map((task) => task.catch(({ stack }) => stack));
  await runner.destroy();
  expect((await Promise.all(tasks)).join()).not.toContain('awaitsTask');
});
