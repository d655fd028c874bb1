// Deno's `terminate` reports a worker's exit while its code runs on. These are the checks of what a runner does about that.
import assert from 'node:assert/strict';
import { resolve } from 'node:path';
import process from 'node:process';
import { setTimeout as sleep } from 'node:timers/promises';
import { createPool } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';

const CAPACITY = 4;
const Word = { Started: 0, MayGoOn: 1, HasWritten: 2, ResultLength: 3 };

const warnings = [];
process.emitWarning = (message, type) => warnings.push(`${type}: ${message}`);

const failureOf = (promise) => promise.then(assert.fail, (error) => error);

async function until(condition) {
  while (!condition()) await sleep(2);
}

function takeAllFree(pool) {
  const handles = [];
  for (let handle = pool.tryCreate(); handle !== null; handle = pool.tryCreate()) handles.push(handle);
  return handles;
}

/** Each task runs on a worker that piscina has, and gets its own value back. */
async function assertServes(runner) {
  const values = Array.from({ length: 40 }, (_, index) => `${index}.`.repeat(index % 2 === 0 ? 1 : 5000));
  const results = await Promise.all(values.map((data) => runner.run(null, { name: 'whoRuns', data })));
  const [{ threadId }] = runner.piscina.threads;
  assert.deepEqual(
    results,
    values.map((data) => ({ threadId, data })),
  );
}

/** Each ends a worker that has one lease of its own, and is running no task. */
const safeEndings = {
  async 'a worker that exits'(runner) {
    assert.equal((await failureOf(runner.run('', { name: 'exit' }))).code, 'SLAB_WORKER_FAILED');
    await assertServes(runner);
  },
  async 'an idle worker that is terminated'(runner) {
    await runner.run('', { name: 'keepLease' });
    await runner.piscina.threads[0].terminate();
    // An idle server wakes by itself after a while. It must take no task then, so tasks go on until it has.
    for (let round = 0; round < 100; round++) await assertServes(runner).then(() => sleep(2));
  },
  async 'an idle worker of a runner that closes'(runner) {
    await runner.run('', { name: 'keepLease' });
    await runner.close();
  },
};

/** `end` ends a worker in the middle of a task. `goesOn` says whether the runner still takes tasks afterwards. */
const busyEndings = {
  'an abort': { end: (_, abort) => abort.abort(), goesOn: true },
  'a timeout': { options: { timeout: 1000 }, end: () => {}, goesOn: true },
  terminate: { options: {}, end: (runner) => runner.piscina.threads[0].terminate(), goesOn: true },
  "piscina's destroy": { options: {}, end: (runner) => runner.piscina.destroy(), goesOn: true },
  destroy: { options: {}, end: (runner) => runner.destroy(), goesOn: false },
};

async function checkRecovers(runner, pool, end) {
  await end(runner);
  assert.deepEqual([takeAllFree(pool).length, warnings], [CAPACITY, []]);
}

async function checkWithholds(runner, pool, { options, end, goesOn }, resultLength) {
  const [words, abort] = [new Int32Array(new SharedArrayBuffer(16)), new AbortController()];
  words[Word.ResultLength] = resultLength;
  const task = { name: 'writeLate', data: words, ...(options ?? { signal: abort.signal }) };
  const failure = failureOf(runner.run('payload', task));
  await until(() => Atomics.load(words, Word.Started) === 1);
  await end(runner, abort);
  await failure;
  if (goesOn) await assertServes(runner);

  const free = takeAllFree(pool);
  for (const handle of free) pool.bytes(handle).fill(0);
  Atomics.store(words, Word.MayGoOn, 1);
  Atomics.notify(words, Word.MayGoOn);
  // The ended worker writes its slots and its result while these tasks run.
  do await (goesOn ? assertServes(runner) : sleep(2));
  while (Atomics.load(words, Word.HasWritten) === 0);
  assert.ok(!free.some((handle) => pool.bytes(handle).includes('!')), 'an ended worker wrote to a slot in use');
  assert.equal(free.length, CAPACITY - 2);
  if (goesOn) await assertServes(runner);

  assert.equal((await failureOf(pool.reset('retain-capacity', { timeout: 10 }))).code, 'SLAB_TIMEOUT');
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /^SlabLeakWarning: .*grace: Infinity/);
}

async function underEachDispatch(name, check) {
  for (const dispatch of ['piscina', 'shared']) {
    console.log(`${dispatch}: ${name}`);
    const pool = createPool({ slotSize: 64, capacity: CAPACITY, growable: false });
    const runner = new SlotRunner({ pool, dispatch, filename: resolve('worker.mjs'), minThreads: 1, maxThreads: 1 });
    await check(runner, pool);
    await runner.close();
    await pool.close();
  }
}

// The warning comes once, so the endings that must give none go first.
for (const [name, end] of Object.entries(safeEndings))
  await underEachDispatch(`${name} is recovered`, (runner, pool) => checkRecovers(runner, pool, end));
for (const [index, [name, ending]] of Object.entries(busyEndings).entries()) {
  // A short result goes to the task's record, and a long one to the value memory.
  const resultLength = index % 2 === 0 ? 1 : 5000;
  await underEachDispatch(`${name} withholds a busy worker's slots`, (runner, pool) =>
    checkWithholds(runner, pool, ending, resultLength),
  );
}
console.log('passed');
