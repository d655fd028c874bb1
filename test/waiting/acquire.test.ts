import { getEventListeners } from 'node:events';
import { expect, test } from 'vitest';
import { aborted, code, fixedPool, isPending, runScript, startThread, until } from '../helpers.js';

test('waiters on one thread are served in order, and a newcomer does not pass them', async () => {
  const pool = fixedPool(1);
  const first = pool.lease();
  const order = [];
  const wait = (name) => pool.acquire().then((lease) => [order.push(name), lease.release()]);
  const waits = [wait('a'), wait('b'), wait('c')];
  expect(pool.stats().waiters).toBe(3);
  first.release();
  await Promise.all([...waits, wait('d')]);
  expect(order).toEqual(['a', 'b', 'c', 'd']);
});

test.each([
  ['destroy', ({ pool }, handle) => pool.destroy(handle)],
  ['destroyMany', ({ pool }, handle) => pool.destroyMany([handle])],
  ['release', ({ pool }, handle) => pool.claim(handle).release()],
])('a %s on another thread wakes a waiter', async (_, free) => {
  const pool = fixedPool(1);
  const handle = pool.create();
  const waiting = pool.acquire();
  expect(await isPending(waiting)).toBe(true);
  await startThread(pool).call(free, handle);
  expect(pool.indexOf((await waiting).handle)).toBe(0);
});

test('preheat wakes waiters on every thread', async () => {
  const pool = fixedPool(0);
  const waits = [pool.acquire(), startThread(pool).call(({ pool }) => pool.acquireSync().handle)];
  await until(() => pool.stats().waiters === 2);
  pool.preheat(2);
  await Promise.all(waits);
  expect(pool.stats()).toMatchObject({ leased: 2, waiters: 0 });
});

test('a timeout or an abort takes no slot, and leaves no listener', async () => {
  const pool = fixedPool(1);
  const held = pool.lease();
  const abort = new AbortController();
  const { signal } = abort;
  const doomed = Promise.allSettled(Array.from({ length: 50 }, () => pool.acquire({ signal })));
  const survivor = pool.acquire();
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  await expect(pool.acquire({ timeout: 5, signal })).rejects.toEqual(code('TIMEOUT'));
  await expect(pool.acquire({ timeout: 0 })).rejects.toEqual(code('TIMEOUT'));
  expect(() => pool.acquireSync({ timeout: 5 })).toThrow(code('TIMEOUT'));
  abort.abort('why');
  for (const { reason } of await doomed) expect(reason).toMatchObject({ name: 'AbortError', cause: 'why' });
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  held.release();
  (await survivor).release();
  await expect(pool.acquire({ signal })).rejects.toEqual(aborted);
  expect(pool.stats()).toMatchObject({ live: 0, waiters: 0 });
});

test('a pending acquire keeps the process alive, and an idle pool does not', async () => {
  const result = await runScript(async ({ createPool }) => {
    const pool = createPool({ slotSize: 8, maxCapacity: 1 });
    pool.share();
    const lease = pool.lease();
    setTimeout(() => lease.release(), 50).unref();
    await pool.acquire();
    console.log('served');
  });
  expect(result).toMatchObject({ status: 0, stdout: 'served\n', stderr: '' });
});
