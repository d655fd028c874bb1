import { pathToFileURL } from 'node:url';
import { Piscina } from 'piscina';
import { attach, SlabError, t } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';
import { expect, test } from 'vitest';
import { code, fixedPool, fixture, isPending, makePool, makeRunner } from '../helpers.js';

test('bytes, strings, fill functions and leases all reach the worker, and results come back in place', async () => {
  const pool = fixedPool(2);
  const runner = makeRunner(pool, { filename: pathToFileURL(fixture('tasks.js')) });
  const lease = pool.lease();
  pool.boundedArray(lease.handle).appendSlice('é');
  const fill = async (payload) => payload.appendSlice(await 'é');
  for (const input of [lease, 'é', Uint8Array.of(0xc3, 0xa9), fill]) {
    const read = async (payload, value) => [payload.toString(), await value];
    expect(await runner.run(input, { name: 'shout', data: '!', read })).toEqual(['É!', 1]);
  }
  expect([await runner.run(''), await runner.run(Buffer.alloc(64))]).toEqual([0, 64]);
  expect(pool.stats().live).toBe(0);
  expect(runner.piscina).toBeInstanceOf(Piscina);
});

test.each([undefined, 7, { pool: 'mine' }])('workerData %o reaches the worker unchanged', async (workerData) => {
  const runner = makeRunner(makePool(), { workerData });
  const seen = await runner.run('', { name: 'describe', data: [1] });
  expect(seen).toEqual({ data: [1], workerData, capacity: 64, shared: true, live: true });
});

test('an item pool gives its view on both sides', async () => {
  const runner = makeRunner(makePool({ item: t.struct({ id: t.u32, samples: t.bounded(t.f32, 4) }) }));
  const fill = (job) => Object.assign(job, { id: 21 });
  expect(await runner.run(fill, { name: 'doubleUntyped', read: (job) => job.samples.toArray() })).toEqual([42]);
  await expect(runner.run(fill, { name: 'wrongLayout' })).rejects.toEqual(code('LAYOUT_MISMATCH'));
  expect(await runner.run(fill, { name: 'ownPayload' })).toEqual({ id: 21, samples: [] });
  expect(await runner.run((job) => job.samples.append(1), { name: 'samples' })).toEqual([1]);
  await expect(runner.run('text')).rejects.toThrow(/fill function/);
});

test('a result that is a view of the slot arrives as a copy', async () => {
  const runner = makeRunner(fixedPool(1));
  const results = [await runner.run('one', { name: 'ownBytes' }), await runner.run('two', { read: (p) => p.slice() })];
  results.push(await runner.run('six', { name: 'ownPayload' }));
  await runner.run('xxx');
  expect(results.map((bytes) => Buffer.from(bytes).toString())).toEqual(['one', 'two', 'six']);
});

test('the slot returns whatever throws, and errors keep their code', async () => {
  const pool = fixedPool(1);
  const runner = makeRunner(pool);
  const boom = () => Promise.reject(new Error('boom'));
  await expect(runner.run(boom)).rejects.toThrow('boom');
  await expect(runner.run('', { read: boom })).rejects.toThrow('boom');
  await expect(runner.run('', { name: 'fail' })).rejects.toMatchObject({ name: 'RangeError', code: 'MINE' });
  await expect(runner.run('', { name: 'fail', data: 'text' })).rejects.toBe('text');
  await expect(runner.run('', { name: 'overflow' })).rejects.toBeInstanceOf(SlabError);
  await expect(runner.run('', { name: 'overflow' })).rejects.toEqual(code('OVERFLOW'));
  await expect(runner.run('', { name: 'domException' })).rejects.toMatchObject({ name: 'AbortError', code: 20 });
  await expect(runner.run('', { name: 'destroyOwnSlot' })).rejects.toEqual(code('BUSY'));
  await expect(runner.run('', { name: 'missing' })).rejects.toThrow('No handler');
  await expect(runner.run('', { data: () => {} })).rejects.toThrow('could not be cloned');
  await expect(runner.run(pool.lease(), { reed: 1 })).rejects.toThrow("no option 'reed'");
  expect(pool.stats().live).toBe(0);
});

test('the usual mistakes are named', async () => {
  const pool = fixedPool(1);
  const runner = makeRunner(pool);
  for (const name of ['unwrapped', 'unwrappedAndQuiet']) {
    await expect(runner.run('', { name })).rejects.toThrow('slotTask');
  }
  await expect(runner.piscina.run('raw')).rejects.toThrow('must be run by SlotRunner.run');
  await expect(runner.run({})).rejects.toThrow(/input must be/);
  await expect(runner.run(makePool().lease())).rejects.toThrow(/not of this runner's pool/);
  expect(() => new SlotRunner({ pool: null })).toThrow(/pool must come from createPool/);
  expect(() => new SlotRunner({ pool: attach(pool.share()) })).toThrow(TypeError);
});

test.each(['close', 'destroy'])('%s lets a worker that is loading finish first', async (end) => {
  const runner = makeRunner(makePool());
  const events = [];
  runner.piscina.threads[0].on('message', () => events.push('loaded')).on('exit', () => events.push('exited'));
  await runner[end]();
  expect(events).toEqual(['loaded', 'exited']);
});

test('an oversized input is refused at once, even on a full pool', async () => {
  const pool = fixedPool(1);
  const runner = makeRunner(pool);
  const lease = pool.lease();
  await expect(runner.run('é'.repeat(33))).rejects.toEqual(code('OVERFLOW'));
  const waiting = runner.run('fits');
  expect(await isPending(waiting)).toBe(true);
  lease.release();
  expect(await waiting).toBe(4);
});

test('100,000 calls at once on 8 slots all finish', { timeout: 180_000 }, async () => {
  const pool = fixedPool(8);
  const runner = makeRunner(pool, { minThreads: 2 });
  const { signal } = new AbortController();
  const runs = Array.from({ length: 100_000 }, (_, i) => runner.run('x'.repeat(i % 64), i % 2 ? { signal } : {}));
  expect((await Promise.all(runs)).every((length, i) => length === i % 64)).toBe(true);
  expect(pool.stats()).toMatchObject({ live: 0, waiters: 0 });
});
