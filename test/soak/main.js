// Kills real workers at random moments, with resets, trims and growth in between: npm run soak -- [KILLS] [SEED]
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { createPool } from 'slabpool';
import { seatAt } from '../../build/src/core/words/memory-map.js';
import { isIntact, Ledger, MAX_CAPACITY, SLOT_SIZE, seeded } from './rules.js';

const [kills = 10_000, seed = 1] = process.argv.slice(2).map(Number);
const KILLS_A_ROUND = 25;
const LANES = 3;
const random = seeded(seed);
const pool = createPool({ slotSize: SLOT_SIZE, maxCapacity: MAX_CAPACITY });
const ledger = new Ledger();
const totals = { kills: 0, insideTheGate: 0, resets: 0, growths: 0, orphans: 0, trimmed: 0 };
pool.on('grow', () => totals.growths++).on('reset', () => totals.resets++);

const control = new Int32Array(pool.share().control);

/** Only for the report: it shows that kills do land in the middle of an operation. */
function diedInsideTheGate(threadId) {
  const seat = Array.from({ length: LANES + 1 }, (_, i) => seatAt(i)).find((at) => control[at] === threadId + 1);
  return (control[seat + 1] & 1) === 1;
}

async function liveAndDie() {
  const workerData = { shared: pool.share(), ledger: ledger.buffer, seed: random(2 ** 30) };
  const worker = new Worker(new URL('worker.js', import.meta.url), { workerData });
  const { threadId } = worker;
  worker.on('error', (error) => assert.fail(error));
  worker.prependListener('exit', () => {
    if (diedInsideTheGate(threadId)) totals.insideTheGate++;
    ledger.strikeLeasesOf(threadId);
  });
  await once(worker, 'message');
  await sleep(random(8));
  if (random(4) === 0) await pool.trim();
  if (random(10) === 0) await pool.reset(['retain-capacity', 'free-all', { retainWithLimit: 50 }][random(3)]);
  const [trimmed] = await Promise.all([random(2) === 0 ? pool.trim() : 0, worker.terminate()]);
  totals.trimmed += trimmed;
  totals.kills++;
}

/** With no worker left: every live slot is an orphan, every published one is whole, and all the rest can be had. */
function auditAtRest() {
  pool.check();
  const orphans = pool.orphans();
  assert.deepEqual([pool.stats().live, pool.stats().leased, pool.stats().threads], [orphans.length, 0, 1]);
  for (const handle of ledger.takePublished()) {
    if (pool.isLive(handle)) assert(isIntact(pool.bytes(handle), handle), 'a payload was damaged');
  }
  totals.orphans += orphans.length;
  pool.destroyMany(orphans);
  if (random(4) > 0) return;
  const all = pool.createMany(new Float64Array(MAX_CAPACITY));
  assert.equal(new Set(Array.from(all, (handle) => pool.indexOf(handle))).size, MAX_CAPACITY);
  pool.destroyMany(all);
}

const resident = [];
while (totals.kills < kills) {
  let left = Math.min(KILLS_A_ROUND, kills - totals.kills);
  const lanes = Array.from({ length: LANES }, async () => {
    while (left-- > 0) await liveAndDie();
  });
  await Promise.all(lanes);
  auditAtRest();
  resident.push(process.memoryUsage.rss() / 2 ** 20);
  if (totals.kills % 1000 === 0) console.log(`${totals.kills} kills, ${resident.at(-1).toFixed(0)} MiB resident`);
}
await pool.close();

const quarter = Math.ceil(resident.length / 4);
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const [early, late] = [median(resident.slice(quarter - 1, 2 * quarter)), median(resident.slice(-quarter))];
assert(late < early + 64, `resident memory rose from ${early} to ${late} MiB`);
console.log(
  `Passed: ${totals.kills} kills, ${totals.insideTheGate} of them inside the gate, ${totals.resets} resets, ` +
    `${totals.growths} growths, ${totals.orphans} orphans, ${(totals.trimmed / 2 ** 20).toFixed(0)} MiB trimmed. Resident memory ${early.toFixed(0)} MiB early, ${late.toFixed(0)} late.`,
);
