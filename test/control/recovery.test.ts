import { once } from 'node:events';
import { t } from 'slabpool';
import { describe, expect, test } from 'vitest';
import { fixedPool, fixture, makePool, runProgram, runScript, sharedWords, startThread, until } from '../helpers.js';

const endings = {
  'terminate()': (thread) => thread.kill(),
  'an uncaught error': (thread) =>
    thread.start(() => {
      setImmediate(() => {
        throw new Error('uncaught');
      });
    }),
  'process.exit': (thread) => thread.start(() => process.exit(1)),
  'a heap limit': (thread) =>
    thread.start(() => {
      const hoard = [];
      setInterval(() => hoard.push(Array.from({ length: 50 }, () => new Array(1000).fill(0.5))));
    }),
  'a normal end': (thread) => thread.start(({ threads }) => threads.parentPort.close()),
};

test.each(Object.entries(endings))('after %s leases and cached slots are free, and items intact', async (_, end) => {
  const pool = fixedPool(5);
  const thread = startThread(pool, { resourceLimits: { maxOldGenerationSizeMb: 24 } });
  const item = await thread.call(({ pool }) => {
    const [item, claimed, cached] = [pool.create(), pool.create(), pool.create()];
    pool.boundedArray(item).appendSlice('kept');
    pool.claim(claimed);
    pool.lease();
    pool.destroy(cached);
    return item;
  });
  const mine = pool.create();
  const recovered = once(pool, 'recover');
  end(thread);
  await thread.exited;
  expect(await recovered).toEqual([{ threadId: thread.threadId, leases: 2, cached: 1 }]);
  expect(pool.stats()).toMatchObject({ live: 2, leased: 0, threads: 1, recovered: 3 });
  expect([pool.orphans(), pool.boundedArray(item).toString(), pool.isLive(mine)]).toEqual([[item], 'kept', true]);
  pool.check();
});

test.each([{}, { zero: true }, { debug: true }, { zero: true, debug: true }])(
  'a thread may die after any write that prepares or poisons a slot, with %o',
  async (options) => {
    const Item = t.struct({ first: t.string(4), second: t.bounded(t.u8, 4) });
    const dieAfter = ({ pool }, writes) => {
      let left = writes;
      for (const [type, name] of [
        [Buffer, 'fill'],
        [DataView, 'setUint32'],
      ]) {
        const write = type.prototype[name];
        type.prototype[name] = function (...args) {
          const result = write.apply(this, args);
          if (--left === 0) process.exit(1);
          return result;
        };
      }
      pool.lease().release();
      pool.destroyMany(pool.createMany(new Float64Array(2)));
      process.exit(0);
    };
    const useAll = (pool) => {
      const handles = pool.createMany(new Float64Array(2));
      for (const handle of handles) {
        expect(Item.toObject(pool.item(handle))).toEqual({ first: '', second: [] });
        if (options.zero) expect(pool.bytes(handle)).toEqual(Buffer.alloc(Item.size));
        pool.bytes(handle).fill(0xff);
      }
      pool.destroyMany(handles);
    };
    let deaths = 0;
    for (let died = true; died; deaths += Number(died)) {
      const pool = fixedPool(2, { item: Item, ...options });
      useAll(pool);
      const thread = startThread(pool);
      thread.start(dieAfter, deaths + 1);
      died = (await thread.exited) === 1;
      await until(() => pool.stats().free === 2);
      pool.check();
      useAll(pool);
    }
    expect(deaths).toBeGreaterThanOrEqual(3);
  },
);

test("a dead thread's lease wakes waiters on every thread", async () => {
  const pool = fixedPool(2);
  const victim = startThread(pool);
  await victim.call(({ pool }) => void [pool.lease(), pool.lease(), pool.acquire()]);
  const waits = [pool.acquire(), startThread(pool).call(({ pool }) => pool.acquireSync().handle)];
  await until(() => pool.stats().waiters === 3);
  await victim.kill();
  await Promise.all(waits);
  expect(pool.stats()).toMatchObject({ leased: 2, waiters: 0 });
});

test('an item stays an orphan when its seat is reused, and a kept item keeps its creator', async () => {
  const pool = makePool();
  const first = startThread(pool);
  const orphan = await first.call(({ pool }, mine) => pool.claim(mine).keep() && pool.create(), pool.create());
  await first.kill();
  await startThread(pool).call(({ pool }) => pool.create());
  expect(pool.orphans()).toEqual([orphan]);
  pool.destroy(orphan);
  expect(pool.orphans()).toEqual([]);
});

describe('workers of workers', () => {
  /** Starts a line of `depth` descendants, each holding a lease. */
  function descend({ pool, threads, self, state }, depth, source, ready) {
    pool.lease();
    Atomics.add(ready, 0, 1);
    if (depth === 0) return;
    state.child = new threads.Worker(self, { workerData: threads.workerData });
    state.child.postMessage({ source, args: [depth - 1, source, ready] });
  }

  async function startFamily() {
    const pool = fixedPool(3);
    const parent = startThread(pool);
    const ready = sharedWords(1);
    await parent.call(descend, 2, String(descend), ready);
    await until(() => Atomics.load(ready, 0) === 3);
    return { pool, parent };
  }

  test('are recovered when their parent ends them', async () => {
    const { pool, parent } = await startFamily();
    await parent.call(({ state }) => state.child.terminate());
    await until(() => pool.stats().threads === 2);
    expect(pool.stats().leased).toBe(1);
  });

  test('are recovered when their parent never attached, and is older than the pool', async () => {
    const parent = startThread(undefined);
    await parent.call(({ threads, self, state }) => void (state.child = new threads.Worker(self)));
    const pool = makePool();
    const source = String(({ lib }, shared) => void lib.attach(shared).lease());
    await parent.call(
      ({ state }, source, shared) => state.child.postMessage({ source, args: [shared] }),
      source,
      pool.share(),
    );
    await until(() => pool.stats().leased === 1);
    await parent.kill();
    expect(pool.stats()).toMatchObject({ threads: 1, live: 0 });
  });

  test('are recovered when they go down with their parent', async () => {
    const { pool, parent } = await startFamily();
    await parent.kill();
    expect(pool.stats()).toMatchObject({ threads: 1, live: 0 });
  });
});

test("a worker's own pool recovers after its sibling", async () => {
  const [owner, sibling] = [startThread(undefined), startThread(undefined)];
  const shared = await owner.call(({ lib, state }) =>
    (state.pool = lib.createPool({ slotSize: 8, maxCapacity: 1 })).share(),
  );
  await sibling.call(({ lib }, shared) => void lib.attach(shared).lease(), shared);
  await sibling.kill();
  expect(await owner.call(async ({ state }) => state.pool.indexOf((await state.pool.acquire()).handle))).toBe(0);
});

test.each([[[]], [['exit']]])('removeAllListeners(%j) before terminate does not stop recovery', async (args) => {
  const pool = makePool();
  const { worker, call } = startThread(pool);
  await call(({ pool }) => void pool.lease());
  await worker.removeAllListeners(...args).terminate();
  expect(pool.stats()).toMatchObject({ threads: 1, live: 0 });
});

test.each(['message', 'error'])('nor does it in the last %s, when the exit is already due', async (event) => {
  const pool = makePool();
  const { worker, start } = startThread(pool);
  const ending = sharedWords(1);
  worker.on(event, () => worker.removeAllListeners());
  const end = ({ pool, threads }, event, ending) => {
    pool.lease();
    setImmediate(() => {
      Atomics.store(ending, 0, 1);
      Atomics.notify(ending, 0);
      if (event === 'error') throw new Error('uncaught');
      threads.parentPort.postMessage('done');
      process.exit();
    });
  };
  start(end, event, ending);
  Atomics.wait(ending, 0, 0);
  Atomics.wait(ending, 0, 1, 100);
  await until(() => worker.threadId < 0);
  expect(pool.stats()).toMatchObject({ threads: 1, live: 0 });
});

test("an 'exit' listener that throws does not stop recovery", async () => {
  const script = async ({ createPool }) => {
    const { Worker } = await import('node:worker_threads');
    const pool = createPool({ slotSize: 8 });
    const source = 'require("slabpool").attach(require("node:worker_threads").workerData).lease()';
    new Worker(source, { eval: true, execArgv: [], workerData: pool.share() }).prependListener('exit', () => {
      throw new Error(`${pool.stats().leased} then`);
    });
    process.on('uncaughtException', ({ message }) => console.log(message, pool.stats().leased));
  };
  expect((await runScript(script)).stdout).toBe('1 then 0\n');
});

test('watch covers a worker that is older than the library', async () => {
  const { stdout, stderr } = await runProgram(process.execPath, [fixture('early-worker.js')]);
  expect([stdout, stderr]).toEqual(['1 0\n', '']);
});

test('fifty pools cause no warning, and closed ones are collected', async () => {
  const script = async ({ createPool }) => {
    const { Worker } = await import('node:worker_threads');
    const { setTimeout: sleep } = await import('node:timers/promises');
    const use = async () => {
      const pools = Array.from({ length: 50 }, () => createPool({ slotSize: 8, maxCapacity: 1 }));
      const worker = new Worker('setInterval(() => {}, 1000)', { eval: true, execArgv: [] });
      const refs = pools.flatMap((pool) => [new WeakRef(pool), new WeakRef(pool.share().slabs[0])]);
      for (const pool of pools) {
        pool.watch(worker);
        pool.lease();
        pool.acquire().catch(() => {});
      }
      await worker.terminate();
      for (const pool of pools) await pool.close();
      return refs;
    };
    const refs = await use();
    for (let i = 0; i < 3; i++) await sleep(10).then(() => globalThis.gc());
    console.log(refs.filter((ref) => ref.deref()).length);
  };
  expect(await runScript(script, ['--expose-gc'])).toMatchObject({ status: 0, stdout: '0\n', stderr: '' });
});

test('a short soak loses no slot', { timeout: 180_000 }, async () => {
  const { status, stdout, stderr } = await runProgram(process.execPath, ['test/soak/main.js', '200'], {
    timeout: 170_000,
  });
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(stdout).toMatch(/Passed: 200 kills/);
});
