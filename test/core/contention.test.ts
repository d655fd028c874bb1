import { availableParallelism } from 'node:os';
import { expect, test } from 'vitest';
import { fixedPool, makePool, sharedWords, startThread, until } from '../helpers.js';

const THREADS = Math.min(12, availableParallelism() + 4);

async function startAll(pool, count = THREADS) {
  const threads = Array.from({ length: count }, () => startThread(pool));
  await Promise.all(threads.map((thread) => thread.call(() => {})));
  return threads;
}

function churn({ pool }, ledger, me, hold, rounds) {
  const held = [];
  let [conflicts, made] = [0, 0];
  const free = (handle) => {
    if (pool.bytes(handle)[63] !== me) conflicts++;
    if (Atomics.exchange(ledger, pool.indexOf(handle), 0) !== me) conflicts++;
    pool.destroy(handle);
  };
  for (let round = 0; round < rounds; round++) {
    for (let want = 1 + (round % hold); want > 0; want--) {
      const handle = pool.tryCreate();
      if (handle === null) break;
      if (Atomics.exchange(ledger, pool.indexOf(handle), me) !== 0) conflicts++;
      pool.bytes(handle)[63] = me;
      held.push(handle);
      made++;
    }
    while (held.length > 0) free(held.pop());
  }
  return { conflicts, made };
}

test.each([
  { capacity: 3, hold: 2, rounds: 100_000 },
  { capacity: 700, hold: 400, rounds: 800 },
])('more threads than cores never share one of $capacity slots', async ({ capacity, hold, rounds }) => {
  const pool = makePool({ maxCapacity: capacity });
  const ledger = sharedWords(capacity);
  const threads = await startAll(pool);
  const results = await Promise.all(threads.map(({ call }, i) => call(churn, ledger, i + 1, hold, rounds)));
  expect(results.map(({ conflicts }) => conflicts)).toEqual(Array(THREADS).fill(0));
  expect(results.some(({ made }) => made > 0)).toBe(true);
  pool.check();
  expect(pool.stats().live).toBe(0);
});

test('with a slot for each thread, create never fails', async () => {
  const pool = fixedPool(THREADS);
  const ledger = sharedWords(THREADS);
  const threads = await startAll(pool);
  const results = await Promise.all(threads.map(({ call }, i) => call(churn, ledger, i + 1, 1, 100_000)));
  expect(results).toEqual(Array(THREADS).fill({ conflicts: 0, made: 100_000 }));
});

test('racing destroys have exactly one winner', async () => {
  const pool = makePool();
  const handles = pool.createMany(new Float64Array(20_000));
  const [wins, ready] = [sharedWords(handles.length), sharedWords(1)];
  const race = ({ pool }, handles, wins, ready, racers) => {
    Error.stackTraceLimit = 0;
    Atomics.add(ready, 0, 1);
    while (Atomics.load(ready, 0) < racers);
    handles.forEach((handle, i) => {
      try {
        pool.destroy(handle);
        Atomics.add(wins, i, 1);
      } catch (error) {
        if (error.code !== 'SLAB_STALE_HANDLE') throw error;
      }
    });
  };
  await Promise.all((await startAll(pool, 4)).map(({ call }) => call(race, handles, wins, ready, 4)));
  expect(wins.every((count) => count === 1)).toBe(true);
  pool.check();
});

test("a blocked thread's cached slots can all be had by another", async () => {
  const pool = fixedPool(300);
  const flag = sharedWords(1);
  startThread(pool).start(({ pool }, flag) => {
    for (const handle of Array.from({ length: 300 }, () => pool.create())) pool.destroy(handle);
    Atomics.store(flag, 0, 1);
    Atomics.wait(flag, 0, 1);
  }, flag);
  await until(() => Atomics.load(flag, 0) === 1);
  expect(new Set(Array.from({ length: 300 }, () => pool.indexOf(pool.create()))).size).toBe(300);
});

test('threads that wait for each other lose no wake-up', async () => {
  const pool = fixedPool(2);
  const inside = sharedWords(1);
  const work = async ({ pool }, inside, sync) => {
    let most = 0;
    for (let i = 0; i < 5000; i++) {
      const lease = sync ? pool.acquireSync() : await pool.acquire();
      most = Math.max(most, Atomics.add(inside, 0, 1) + 1);
      if (i % 100 === 0) await new Promise(setImmediate);
      Atomics.sub(inside, 0, 1);
      if (i % 2 === 0) lease.release();
      else pool.destroy(lease.keep());
    }
    return most;
  };
  const most = await Promise.all((await startAll(pool)).map(({ call }, i) => call(work, inside, i % 2 === 0)));
  expect(Math.max(...most)).toBeLessThanOrEqual(2);
  expect(pool.stats()).toMatchObject({ live: 0, waiters: 0 });
});
