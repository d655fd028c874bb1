import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { fillSlots, t } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';
import { describe, expect, test } from 'vitest';
import { RUN_OPTIONS } from '../../build/src/piscina/run-options.js';
import {
  aborted,
  catchWarnings,
  code,
  dispatch,
  fixture,
  makeAllocator,
  makePool,
  makeRunner,
  occupy,
  runHandler,
  sharedWords,
  tempFolder,
  until,
  whilePolluted,
} from '../helpers.js';

async function valuesOf(results) {
  const values = [];
  for await (const { value } of results) values.push(value);
  return values;
}

describe('the options of a runner', () => {
  test("timeout is every task's, unless the task has its own", async () => {
    const runner = makeRunner(makePool(), { timeout: 20 });
    const held = { name: 'held', data: sharedWords(2) };
    const spared = await occupy(runner, { timeout: Infinity });
    await expect(runner.run('', held)).rejects.toThrow('timeout of 20 ms');
    await expect(valuesOf(runner.map([''], held))).rejects.toEqual(code('TIMEOUT'));
    await expect(runner.tasks().held('', { data: held.data, timeout: 5 })).rejects.toThrow('timeout of 5 ms');
    spared.finish();
    expect(await spared.outcome).toBe('finished');
  });

  test('maxBytes is the size of its own allocator', () => {
    const sizes = [4096, undefined].map((maxBytes) => makeRunner(undefined, { maxBytes }).pool.stats().maxBytes);
    expect(sizes).toEqual([4096, 2 ** 28]);
  });

  test('a wrong limit is refused', () => {
    expect(() => new SlotRunner({ pool: makePool(), maxBytes: 4096 })).toThrow(TypeError);
    expect(() => new SlotRunner({ maxBytes: 1 })).toThrow(/maxBytes/);
    for (const timeout of [-1, Number.NaN, '5']) expect(() => new SlotRunner({ timeout })).toThrow(/timeout must be/);
  });

  test('an unknown one gets one warning that names it', async () => {
    const warnings = catchWarnings();
    const runners = [0, 1].map(() => makeRunner(makePool(), { maxThread: 1, retries: 5, unset: undefined, argv: [] }));
    expect([await runners[0].run('abc'), runners[0].piscina.options.maxThread]).toEqual([3, 1]);
    await runners[1].close({ timeout: 5 });
    expect(warnings).toEqual(
      ["'maxThread'", "'retries'", 'close takes only'].map((text) => expect.stringContaining(text)),
    );
  });
});

describe('inherited options', () => {
  test("count if they are from the program's own prototypes", async () => {
    class Echo {
      get data() {
        return 'inherited';
      }
    }
    const runner = new SlotRunner(
      Object.create({ filename: fixture('tasks.js'), name: 'echo', dispatch, maxThreads: 1 }),
    );
    const results = [
      runner.run('', new Echo()),
      runner.tasks().echo('', new Echo()),
      valuesOf(runner.map([''], new Echo())),
    ];
    expect([await Promise.all(results), runner.piscina.maxThreads]).toEqual([
      ['inherited', 'inherited', ['inherited']],
      1,
    ]);
    await runner.close();
  });

  test('of a task never come from an Object.prototype', async () => {
    const runner = makeRunner(makePool(), { name: 'echo' });
    await runner.run('');
    for (const name of [...RUN_OPTIONS, 'concurrency', 'ordered', 'other']) {
      const results = whilePolluted({ [name]: -1 }, () => {
        const results = runner.map(['']);
        const first = results.next().then(({ value }) => results.return().then(() => value.value));
        return [runner.run(''), runner.run('', {}), runner.tasks().echo(''), first];
      });
      const foreign = runInNewContext('Object.prototype[name] = -1; ({})', { name });
      expect(await Promise.all([...results.flat(), runner.run('', foreign)]), name).toEqual(Array(9).fill(undefined));
    }
  });

  test('of a runner never come from Object.prototype', async () => {
    const warnings = catchWarnings();
    const names = 'pool maxBytes maxWaiting timeout minThreads maxThreads taskQueue loadBalancer other'.split(' ');
    const options = { filename: fixture('tasks.js'), dispatch };
    // Node's own Worker reads a name from there, and refuses one that is no string.
    const pollution = { ...Object.fromEntries(names.map((name) => [name, -1])), name: 'echo' };
    const runners = whilePolluted(pollution, () => new SlotRunner(options));
    for (const runner of runners) {
      const tasks = Promise.all(Array.from({ length: 40 }, () => runner.run('abc')));
      const closings = whilePolluted({ force: true }, () => runner.close());
      expect(await tasks).toEqual(Array(40).fill(3));
      await Promise.all(closings);
    }
    expect(warnings).toEqual([]);
  });
});

test('a call from tasks() keeps its own name, with a warning', async () => {
  const warnings = catchWarnings();
  expect(await makeRunner(makePool()).tasks().echo('abc', { name: 'default', data: 'echo' })).toBe('echo');
  expect(warnings).toEqual([expect.stringContaining('ignores the option name')]);
});

describe('a lease with a size', () => {
  const read = (payload) => [payload.toString(), payload.capacity];
  function leaseOf(pool, text) {
    const lease = pool.lease(64);
    lease.payload.appendSlice(text);
    return lease;
  }

  test('moves only if its slot is too small, with the bytes past its length', async () => {
    const pool = makeAllocator(4096);
    const runner = makeRunner(pool);
    const fitting = leaseOf(pool, 'abc');
    const { lease } = await runner.run(fitting, { size: 64, keep: true });
    expect(lease.handle).toBe(fitting.handle);
    pool.write(lease.handle, 'z', 63);
    const readAll = (payload) => [...read(payload), payload.unusedCapacitySlice()[60], pool.stats().live];
    expect(await runner.run(lease, { size: 1000, read: readAll })).toEqual(['abc', 1024, 0x7a, 1]);
    expect(pool.stats().live).toBe(0);
  });

  test('keeps its parts', async () => {
    const runner = makeRunner(makeAllocator(4096));
    const first = await runner.run({ a: Uint8Array.of(1), b: Float64Array.of(2.5) }, { keep: true });
    const second = await runner.run(first.lease, { size: 128, keep: true });
    const handler = (payload, { parts }) => [payload.capacity, parts.a[0], parts.b[0]];
    expect(await runHandler(runner, second.lease, handler, { size: 256 })).toEqual([256, 1, 2.5]);
  });

  test('holds no slot while it waits, so each task can have the whole budget', async () => {
    const pool = makeAllocator(256);
    const runner = makeRunner(pool);
    const texts = ['a', 'b', 'c', 'd'];
    const tasks = texts.map((text) => leaseOf(pool, text)).map((lease) => runner.run(lease, { size: 256, read }));
    expect(await Promise.all(tasks)).toEqual(texts.map((text) => [text, 256]));
    const seen = [];
    const leases = fillSlots(pool, [Buffer.from('aabbcc')], { size: 2 });
    for await (const { payload } of runner.map(leases, { size: 256 })) seen.push(read(payload));
    expect([seen, pool.stats().live]).toEqual([['aa', 'bb', 'cc'].map((text) => [text, 256]), 0]);
  });

  test('is freed if no slot can be that large, or if the wait is aborted', async () => {
    for (const pool of [makePool(), makePool({ item: t.array(t.u8, 64) }), makeAllocator(256)]) {
      const runner = makeRunner(pool);
      await expect(runner.run(pool.lease(64), { size: 257 })).rejects.toEqual(code('OVERFLOW'));
      await expect(runner.run(pool.lease(64), { size: -1 })).rejects.toThrow(RangeError);
      expect(pool.stats().live).toBe(0);
    }
    const [pool, abort] = [makeAllocator(256), new AbortController()];
    pool.lease(64);
    const waiting = makeRunner(pool).run(pool.lease(64), { size: 256, signal: abort.signal });
    await until(() => pool.stats().waiters === 1);
    abort.abort();
    await expect(waiting).rejects.toEqual(aborted);
    expect(pool.stats().live).toBe(1);
  });
});

// Under the shared dispatch a worker's first task reaches its export by another way than the later ones.
describe.each(['first', 'later'])("as a worker's %s task", (when) => {
  async function failureOf(options, runnerOptions) {
    const runner = makeRunner(makePool(), { maxThreads: 1, ...runnerOptions });
    const before = when === 'first' ? null : runner.run('', { filename: fixture('tasks.js') });
    const [error, next] = [
      runner.run('', options).catch((error) => error),
      runner.run('abc', { filename: fixture('tasks.js') }),
    ];
    await before;
    expect([(await error).code, await next]).toEqual([
      expect.stringMatching(/^(SLAB_WORKER_FAILED|ERR_MODULE_NOT_FOUND)$/),
      3,
    ]);
    return error;
  }

  test.each([
    ['unwrappedThrowsError', expect.objectContaining({ name: 'RangeError', message: 'text expected' })],
    ['unwrappedRejects', expect.objectContaining({ message: 'later' })],
    ['unwrappedThrowsText', 'plain text'],
    ['unwrappedThrowsNothing', undefined],
  ])('%s gets the hint about slotTask, with its cause', async (name, cause) => {
    const ofOwnModule = await failureOf({ name, filename: fixture('tasks.js') }, { filename: null });
    for (const error of [await failureOf({ name }), ofOwnModule]) {
      expect([error.message, error.cause]).toEqual([expect.stringContaining('Export slotTask(handler)'), cause]);
    }
  });

  test.each(['unwrappedThrowsUncloneable', 'unwrappedEcho'])(
    '%s gets the hint, even if it ends its workers',
    async (name) => {
      expect((await failureOf({ name })).message).toContain('Export slotTask(handler)');
    },
  );

  test('a missing export or a module that cannot load gets no such hint', async () => {
    const folder = tempFolder();
    const sources = {
      'a.cjs': 'null.call()',
      'b.cjs': '(0)()',
      'c.mjs': 'await 0; (0)()',
      'd.mjs': 'export {',
      'e.mjs': '(0)(); export default 1',
    };
    for (const [name, source] of Object.entries(sources)) writeFileSync(join(folder, name), source);
    const files = [...Object.keys(sources), 'absent.js'].map((name) => ({ filename: join(folder, name) }));
    for (const options of [{ name: 'missing' }, ...files]) {
      expect((await failureOf(options)).message).not.toContain('slotTask');
    }
  });
});

test('data that cannot be sent gets no hint about slotTask', async () => {
  const runner = makeRunner(makePool());
  await expect(runner.run('', { data: Symbol('x') })).rejects.toThrow(/^Symbol\(x\) could not be cloned/);
  await expect(runner.run('', { data: { pool: runner.pool } })).rejects.toThrow('share()');
});
