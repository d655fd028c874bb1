import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { t } from 'slabpool';
import { describe, expect, test } from 'vitest';
import { code, fixedPool, isPending, makePool, makeRunner, sharedWords, startThread, until } from '../helpers.js';

test.each([
  [undefined, 10],
  ['retain-capacity', 10],
  ['free-all', 0],
  [{ retainWithLimit: 4 }, 4],
  [{ retainWithLimit: 99 }, 10],
])('reset(%o) leaves %i usable slots, handed out from the start', async (mode, capacity) => {
  const pool = fixedPool(10);
  const [cached, ...items] = pool.createMany(new Float64Array(8));
  pool.destroy(cached);
  const event = once(pool, 'reset');
  await pool.reset(mode);
  expect((await event)[0]).toMatchObject({ destroyed: 7, capacity });
  pool.check();
  const indexes = Array.from({ length: capacity }, () => pool.indexOf(pool.create()));
  expect([indexes, pool.tryCreate()]).toEqual([[...indexes.keys()], null]);
  expect(items.some((handle) => pool.isLive(handle))).toBe(false);
});

test('old handles and views go stale on every thread, also after the pool grows again', async () => {
  const pool = makePool({ item: t.struct({ list: t.bounded(t.u8, 4) }) });
  const handle = pool.create();
  const thread = startThread(pool);
  await thread.call(({ pool, state }, handle) => void (state.list = pool.item(handle).list), handle);
  await pool.reset('free-all');
  await thread.call(({ pool }) => pool.create());
  await expect(thread.call(({ state }) => state.list.append(1))).rejects.toEqual(code('STALE_HANDLE'));
  await expect(thread.call(({ pool }, handle) => pool.destroy(handle), handle)).rejects.toEqual(code('STALE_HANDLE'));
});

describe('draining', () => {
  test('waits for leases, and holds new waits back until it has committed', async () => {
    const pool = fixedPool(4);
    const [holder, newcomer] = [startThread(pool), startThread(pool)];
    await holder.call(({ pool, state }) => void (state.lease = pool.lease()));
    const reset = pool.reset();
    const waits = [pool.acquire().then(({ handle }) => handle), newcomer.call(({ pool }) => pool.acquireSync().handle)];
    await until(() => pool.stats().waiters === 2);
    await holder.call(async ({ pool }) => void [(await pool.acquire()).release(), pool.acquireSync().release()]);
    expect(await isPending(reset)).toBe(true);
    await holder.call(({ state }) => state.lease.release());
    await reset;
    expect((await Promise.all(waits)).map((handle) => pool.isLive(handle))).toEqual([true, true]);
  });

  test('changes nothing on a timeout or an abort, and names the holders', async () => {
    const pool = makePool();
    const item = pool.create();
    const thread = startThread(pool);
    await thread.call(({ pool }) => void [pool.lease(), pool.lease()]);
    const before = pool.stats();
    const message = expect.stringContaining(`thread ${thread.threadId} holds 2 leases`);
    await expect(pool.reset('free-all', { timeout: 10 })).rejects.toMatchObject({ code: 'SLAB_TIMEOUT', message });
    const signal = AbortSignal.timeout(10);
    const reset = pool.reset('free-all', { signal });
    const heldBack = pool.acquire();
    await expect(reset).rejects.toMatchObject({ name: 'AbortError', message });
    (await heldBack).release();
    expect([pool.isLive(item), pool.stats().live, pool.stats().capacity]).toEqual([true, before.live, before.capacity]);
  });

  test('ends when the holder dies, or the pool closes', async () => {
    const pool = makePool();
    const thread = startThread(pool);
    await thread.call(({ pool }) => void pool.lease());
    await Promise.all([pool.reset(), thread.kill()]);
    pool.lease();
    const reset = pool.reset();
    await pool.close();
    await expect(reset).rejects.toEqual(code('CLOSED'));
  });

  test('of overlapping resets is shared, and one that gives up leaves the other waiting', async () => {
    const pool = fixedPool(8);
    const lease = pool.lease();
    const resets = [pool.reset({ retainWithLimit: 3 }), pool.reset({ retainWithLimit: 5 })];
    await expect(pool.reset('free-all', { timeout: 5 })).rejects.toEqual(code('TIMEOUT'));
    lease.release();
    await Promise.all(resets);
    expect(pool.stats().capacity).toBe(3);
  });

  test('lets a running task, its read and a nested task get another slot', async () => {
    const pool = fixedPool(4);
    const runner = makeRunner(pool);
    const data = sharedWords(2);
    const read = async (_, value) => {
      const nested = await runner.run('abc');
      (await pool.acquire()).release();
      return [value, nested];
    };
    const task = runner.run('', { name: 'needsAnother', data, read });
    await until(() => Atomics.load(data, 0) === 1);
    const reset = pool.reset();
    Atomics.store(data, 1, 1);
    expect(await Promise.all([task, reset])).toEqual([['done', 3], undefined]);
  });

  test('lets a holder, and a read that has awaited, run tasks', async () => {
    const pool = fixedPool(4);
    const runner = makeRunner(pool);
    const lease = pool.lease();
    const first = pool.reset();
    const task = runner.run('a');
    expect(pool.stats().waiters).toBe(1);
    expect([await task, await runner.run('ab')]).toEqual([1, 2]);
    lease.release();
    await first;
    const read = () => sleep(1).then(() => runner.run('abc'));
    expect(await Promise.all([runner.run('', { read }), pool.reset()])).toEqual([3, undefined]);
  });

  test('names the worker of a task that holds it up', async () => {
    const pool = fixedPool(1);
    const [runner, data] = [makeRunner(pool, { maxThreads: 1 }), sharedWords(2)];
    const task = runner.run('', { name: 'held', data });
    await until(() => Atomics.load(data, 0) === 1);
    const named = `thread ${runner.piscina.threads[0].threadId} is running a task`;
    await expect(pool.reset('free-all', { timeout: 5 })).rejects.toThrow(named);
    Atomics.store(data, 1, 1);
    await task;
  });

  test('lets a lease that began during it get any number more', async () => {
    const pool = fixedPool(4);
    const early = pool.lease();
    const reset = pool.reset();
    const late = await pool.acquire();
    early.release();
    for (let i = 0; i < 50; i++) (await pool.acquire()).release();
    late.release();
    await expect(reset).resolves.toBeUndefined();
  });
});

describe('a steady stream does not starve it', () => {
  async function resetDuring(pool, step) {
    let [running, steps] = [true, 0];
    const loops = Array.from({ length: 6 }, async (_, i) => {
      while (running) await step(i).then(() => steps++);
    });
    for (let i = 0; i < 5; i++) {
      const before = steps;
      await until(() => steps > before + 6);
      await expect(pool.reset()).resolves.toBeUndefined();
    }
    running = false;
    await Promise.all(loops);
  }

  test('of runner tasks', async () => {
    const pool = fixedPool(4);
    const runner = makeRunner(pool);
    await resetDuring(pool, async () => expect(await runner.run('abc', { name: 'shout', read: String })).toBe('ABC'));
  });

  test('of overlapping acquires on one thread', async () => {
    const pool = fixedPool(8);
    await resetDuring(pool, async (i) => {
      const lease = await pool.acquire();
      await sleep(5 + 3 * i);
      expect(pool.isLive(lease.handle)).toBe(true);
      lease.release();
    });
  });

  test.each(['retain-capacity', 'free-all', { retainWithLimit: 2 }])(
    'of workers that never wait, for %o',
    async (mode) => {
      const pool = makePool({ maxCapacity: 5000 });
      const flags = sharedWords(2);
      const work = ({ pool }, flags) => {
        Atomics.add(flags, 0, 1);
        while (Atomics.load(flags, 1) === 0) {
          const lease = pool.lease();
          const items = Array.from({ length: 150 }, () => pool.create());
          for (const item of items) pool.destroy(item);
          lease.release();
          const unprotected = pool.create();
          try {
            pool.destroy(unprotected);
          } catch (error) {
            if (error.code !== 'SLAB_STALE_HANDLE') throw error;
          }
        }
      };
      const done = Array.from({ length: 3 }, () => startThread(pool).call(work, flags));
      await until(() => Atomics.load(flags, 0) === 3);
      for (let i = 0; i < 20; i++) await pool.reset(mode).then(() => sleep(2));
      Atomics.store(flags, 1, 1);
      await Promise.all(done);
      pool.check();
      expect(pool.stats().live).toBe(0);
    },
  );
});
