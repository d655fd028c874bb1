import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { fixedPool, fixture, makeAllocator, runProgram, startThread } from '../helpers.js';

test.each([[[]], [['--jitless']]])('a stack overflow at any depth of a call loses nothing, with %j', async (flags) => {
  const { stdout, status } = await runProgram(process.execPath, [...flags, fixture('overflow.js')]);
  expect({ status, faults: JSON.parse(stdout) }).toEqual({ status: 0, faults: [] });
});

/** Makes the first write to a slot's bytes throw, with a slot in hand and the budget spent. */
function failInside({ pool }) {
  const { fill } = Buffer.prototype;
  Buffer.prototype.fill = () => {
    Buffer.prototype.fill = fill;
    throw new Error('cut short');
  };
  pool.lease(4096);
}

test('a worker that catches an exception and goes idle holds up neither a waiter nor a reset', async () => {
  const allocator = makeAllocator(4096, { zero: true });
  allocator.lease(4096).release();
  const thread = startThread(allocator);
  await expect(thread.call(failInside)).rejects.toThrow('cut short');
  (await allocator.acquire(4096)).release();
  await expect(thread.call(failInside)).rejects.toThrow('cut short');
  await allocator.reset();
  allocator.check();
  expect(allocator.stats()).toMatchObject({ live: 0, leased: 0, liveBytes: 0, threads: 2 });
});

test('a vm timeout, which runs no handler, leaves the pool whole', async () => {
  const pool = fixedPool(300);
  const out = new Float64Array(200);
  const work = () => {
    for (;;) pool.destroyMany(pool.createMany(out));
  };
  for (let i = 0; i < 30; i++) {
    expect(() => runInNewContext('work()', { work }, { timeout: 2 })).toThrow(/timed out/);
    pool.check();
    pool.destroyMany(out.filter((handle) => pool.isLive(handle)));
    expect(pool.stats().live).toBe(0);
  }
});

test('a waiter is woken by a function that outlived the collection of its pool object', async () => {
  const pool = fixedPool(2);
  const thread = startThread(undefined);
  const handles = [pool.create(), pool.create()];
  const waitTwice = async ({ lib }, shared, handles) => {
    const { destroy } = lib.attach(shared);
    process.getBuiltinModule('node:v8').setFlagsFromString('--expose-gc');
    for (const handle of handles) {
      await new Promise((resolve) => setTimeout(resolve, 60));
      process.getBuiltinModule('node:vm').runInNewContext('gc')();
      const waiting = lib.attach(shared).acquire();
      await new Promise(setImmediate);
      destroy(handle);
      await waiting;
    }
  };
  await thread.call(waitTwice, pool.share(), handles);
  expect(pool.stats().leased).toBe(2);
});
