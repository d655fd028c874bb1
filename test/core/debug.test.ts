import { once } from 'node:events';
import { createPool } from 'slabpool';
import { expect, test } from 'vitest';
import { code, fixedPool, runScript, startThread } from '../helpers.js';

test.each([
  ['destroy', (pool, handle) => pool.destroy(handle)],
  ['destroyMany', (pool, handle) => pool.destroyMany([handle])],
  ['reset', (pool) => pool.reset()],
])('%s poisons the slot, and a write after it is reported once, with the slot', async (_, free) => {
  const pool = fixedPool(1, { debug: true, slotSize: 9000 });
  const handle = (function makeTheItem() {
    return pool.create();
  })();
  const bytes = pool.bytes(handle);
  await free(pool, handle);
  expect(bytes.every((byte) => byte === 0xdd)).toBe(true);
  pool.check();
  bytes[8500] = 1;
  expect(() => pool.check()).toThrow(code('CORRUPT'));
  expect(() => pool.create()).toThrow(/slot 0 was changed at byte 8500.*makeTheItem/s);
  pool.destroy(pool.create());
  pool.check();
});

test('close reports a write after free, and still closes', async () => {
  const pool = createPool({ slotSize: 8, debug: true });
  const lease = pool.lease();
  const bytes = pool.bytes(lease.handle);
  lease.release();
  bytes[0] = 0;
  await expect(pool.close()).rejects.toEqual(code('CORRUPT'));
  expect(() => pool.create()).toThrow(code('CLOSED'));
});

test('close reports what is live, with the thread and the place that created it', async () => {
  const pool = fixedPool(2, { debug: true });
  const thread = startThread(pool);
  const item = await thread.call(function onTheWorker({ pool }) {
    return pool.create();
  });
  const held = pool.lease();
  const waiting = (function afterWaiting() {
    return pool.acquire();
  })();
  held.release();
  const { handle } = await waiting;
  const leak = once(pool, 'leak');
  await pool.close();
  expect((await leak)[0].items).toEqual([
    { handle: item, leased: false, threadId: thread.threadId, createdAt: expect.stringContaining('onTheWorker') },
    { handle, leased: true, threadId: 0, createdAt: expect.stringContaining('afterWaiting') },
  ]);
});

test('with no listener a leak is a warning, and only in debug mode', async () => {
  const { stderr } = await runScript(async ({ createPool }) => {
    for (const debug of [false, true]) {
      const pool = createPool({ slotSize: 8, debug });
      pool.create();
      await pool.close();
    }
  });
  expect(stderr.match(/SlabLeakWarning: The pool closed with 1 still live/g)).toHaveLength(1);
});

test('it works with frozen intrinsics, and still names the place', async () => {
  const script = async ({ createPool }) => {
    const pool = createPool({ slotSize: 8, debug: true });
    pool.on('leak', ({ items }) => console.log(items.length, items[0].createdAt.includes('makeTheItem')));
    pool.destroy(pool.create());
    (function makeTheItem() {
      pool.create();
    })();
    await pool.close();
  };
  expect(await runScript(script, ['--frozen-intrinsics'])).toMatchObject({ status: 0, stdout: '1 true\n' });
});
