// Ends long tasks in every way, under both dispatches: npm run soak:long -- [CALLS] [SEED]
import assert from 'node:assert/strict';
import { createPool } from 'slabpool';
import { CALLS_A_ROUND, Round } from './long/round.js';
import { SLOT_SIZE, seeded } from './rules.js';

const [calls = 40_000, seed = 1] = process.argv.slice(2).map(Number);
const random = seeded(seed);
/** There are fewer slots than callers, so a slot that is freed too soon is taken again at once. */
const pool = createPool({ slotSize: SLOT_SIZE, maxCapacity: 5 });
/** A reset destroys what a channel holds, so the channels have a pool that is never reset. */
const channelPool = createPool({ slotSize: 8, maxCapacity: 64 });
const totals = new Map();
const count = (what) => totals.set(what, (totals.get(what) ?? 0) + 1);

// Twelve rounds hold every combination.
let rounds = 0;
for (; rounds * CALLS_A_ROUND < calls; rounds++) {
  const dispatch = ['piscina', 'shared'][rounds % 2];
  const [hasDeaths, close] = [rounds % 4 >= 2, ['close', 'force', 'destroy'][rounds % 3]];
  await new Round({ pool, channelPool, count, seed: random(2 ** 30), dispatch, hasDeaths, close }).play();
  assert.deepEqual([pool.stats().threads, channelPool.stats().threads], [1, 1]);
}
await Promise.all([pool.close(), channelPool.close()]);
console.log(`Passed: ${rounds * CALLS_A_ROUND} calls.`);
for (const [what, total] of [...totals].sort()) console.log(`${String(total).padStart(7)}  ${what}`);
