import { constants } from 'node:buffer';
import { expect, test } from 'vitest';
import { code, fixedPool, fixture, makePool, runProgram, startThread } from '../helpers.js';

test('a pool holds 2^25 slots', () => {
  const pool = makePool({ slotSize: 1, alignment: 1, maxCapacity: 2 ** 25 });
  const out = new Float64Array(2 ** 16);
  for (let i = 0; i < 2 ** 9; i++) pool.createMany(out);
  const last = out.at(-1);
  expect([pool.indexOf(last), pool.tryCreate()]).toEqual([2 ** 25 - 1, null]);
  pool.destroyMany([last]);
  expect(pool.indexOf(pool.create())).toBe(2 ** 25 - 1);
});

test('a slab is as large as this version of Node allows, to its last byte', async () => {
  const slots = constants.MAX_LENGTH > 2 ** 32 ? 6 : 4;
  const pool = fixedPool(slots, { slotSize: 2 ** 30 });
  const last = pool.createMany(new Float64Array(slots)).at(-1);
  const text = 'end'.repeat(100);
  await startThread(pool).call(({ pool }, last, text) => pool.write(last, text, 2 ** 30 - 300), last, text);
  expect(pool.copy(last, 2 ** 30 - 300).toString()).toBe(text);
  pool.boundedArray(last).appendSlice(text);
  pool.boundedArray(last).insert(0, 33);
  expect(pool.boundedArray(last).toString()).toBe(`!${text}`);
});

test('255 threads attach at once, the next is refused, and a seat is reused', { timeout: 180_000 }, async () => {
  const { stdout, stderr } = await runProgram(process.execPath, [fixture('crowd.js')], { timeout: 170_000 });
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual({ threads: 256, leased: 255, refused: 'SLAB_OUT_OF_MEMORY', after: 'attached' });
});

test('a slab that the system refuses is SLAB_OUT_OF_MEMORY', (context) => {
  // Node 20 refuses it earlier, by its own limit.
  if (constants.MAX_LENGTH <= 2 ** 32) context.skip();
  expect(() => makePool({ slotSize: 2 ** 27, maxCapacity: 2 ** 25 })).toThrow(code('OUT_OF_MEMORY'));
});

test.runIf(process.platform === 'linux')('when the system refuses growth, the errors say so', async () => {
  const script = `const pool = require('slabpool').createPool({ slotSize: 2 ** 30, maxCapacity: 4 });
    for (const call of [pool.create, () => pool.acquireSync({ timeout: 0 })]) {
      try { call(); } catch ({ code, message }) { console.log(code, message); }
    }`;
  const { stdout } = await runProgram('sh', ['-c', 'ulimit -d 900000; exec "$0" -e "$1"', process.execPath, script]);
  expect(stdout).toMatch(/^SLAB_OUT_OF_MEMORY .*the system refused.*\nSLAB_TIMEOUT .*the system refused/);
});
