import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { attach } from 'slabpool';
import { expect, onTestFinished, test } from 'vitest';
import { makeAllocator, makePool, runScript, startThread, until } from '../helpers.js';

test('the high-water mark is the peak of live slots, and outlasts a reset', async () => {
  const pool = makePool({ capacity: 1000 });
  for (const handle of Array.from({ length: 70 }, () => pool.create())) pool.destroy(handle);
  pool.create();
  expect(pool.stats()).toMatchObject({ live: 1, highWater: 70, bytesReserved: 64_000 });
  await pool.reset('free-all');
  expect(pool.stats()).toMatchObject({ live: 0, capacity: 0, highWater: 70, bytesReserved: 64_000 });
});

test('events go to diagnostics channels', async () => {
  const pool = makePool();
  const seen = [];
  for (const name of ['slabpool:grow', 'slabpool:reset', 'slabpool:recover']) {
    const listener = (message) => message.pool === pool && seen.push(name);
    subscribe(name, listener);
    onTestFinished(() => unsubscribe(name, listener));
  }
  const thread = startThread(pool);
  await thread.call(({ pool }) => void pool.lease());
  await until(() => seen.length > 0);
  await thread.kill();
  await pool.reset();
  expect(seen).toEqual(['slabpool:grow', 'slabpool:recover', 'slabpool:reset']);
});

test('a listener that throws is an uncaught exception, and does not fail the reset', async () => {
  const { stdout } = await runScript(async ({ createPool }) => {
    process.on('uncaughtException', ({ message }) => console.log(message));
    const pool = createPool({ slotSize: 8 }).on('reset', () => {
      throw new Error('listener');
    });
    await pool.reset();
    console.log('reset');
  });
  expect(stdout.split('\n').sort()).toEqual(['', 'listener', 'reset']);
});

test('a pool prints as its figures', () => {
  const pool = makePool({ capacity: 2 });
  pool.create();
  expect(inspect(pool)).toMatch(/^PoolController \{\s+slotSize: 64,\s+capacity: 2,.*live: 1,/s);
  expect(inspect(attach(pool.share()))).toMatch(/^Pool \{/);
  expect(inspect(makeAllocator(4096))).toMatch(/^AllocatorController \{\s+maxBytes: 4096/);
});

test('on one thread highWater is the peak of live, whatever the calls', async () => {
  const step = fc.tuple(fc.constantFrom('create', 'createMany', 'destroy', 'destroyMany', 'reset'), fc.nat(200));
  const property = fc.asyncProperty(fc.array(step, { maxLength: 20, size: 'max' }), async (steps) => {
    const pool = makePool({ maxCapacity: 5000 });
    let [live, peak] = [[], 0];
    for (const [call, count] of steps) {
      if (call === 'create') live.push(...Array.from({ length: count }, pool.create));
      else if (call === 'createMany') live.push(...pool.createMany(new Float64Array(count)));
      else if (call === 'destroy') for (const handle of live.splice(0, count)) pool.destroy(handle);
      else if (call === 'destroyMany') pool.destroyMany(live.splice(0, count));
      else live = await pool.reset({ retainWithLimit: count }).then(() => []);
      peak = Math.max(peak, live.length);
      expect(pool.stats()).toMatchObject({ live: live.length, highWater: peak });
    }
    pool.check();
  });
  await fc.assert(property, { seed: 1, numRuns: 150 });
});
