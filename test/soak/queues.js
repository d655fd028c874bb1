// Kills senders, receivers, closers and task workers at random moments: npm run soak:queues -- [KILLS] [SEED]
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { attachAllocator, createPool } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';
import { endingOf } from './endings.js';
import { seeded } from './rules.js';

const [kills = 3000, seed = 1] = process.argv.slice(2).map(Number);
const KILLS_A_ROUND = 10;
const CHANNELS_A_RACE = 200;
const MESSAGES = 2 ** 21;
const WORKER = new URL('queue-worker.js', import.meta.url);
const random = seeded(seed);
const totals = {
  kills: 0,
  messages: 0,
  diedWithOne: 0,
  closes: 0,
  tasks: 0,
  failedTasks: 0,
  values: 0,
  failedValues: 0,
};
const shared = (Type, length) => new Type(new SharedArrayBuffer(length * Type.BYTES_PER_ELEMENT));

/** The ledger has each message's number as sent, and counts its receipts. Only a dead receiver's lease may go unread. */
async function channelRound(pool) {
  const channel = pool.createChannel({ capacity: 1 + random(8) });
  const ledger = { next: shared(Int32Array, 1), sent: shared(Uint8Array, MESSAGES), got: shared(Uint8Array, MESSAGES) };
  const receivers = new Set();
  let diedWith = 0;
  const count = ({ threadId, leases }) => {
    if (receivers.has(threadId)) diedWith += leases;
  };
  pool.on('recover', count);
  const start = async (role) => {
    const worker = new Worker(WORKER, { workerData: { role, ledger, channel: channel.share(), form: random(2) } });
    if (role === 'receive') receivers.add(worker.threadId);
    await once(worker.on('error', assert.fail), 'message');
    return worker;
  };
  const roles = ['send', 'send', 'receive', 'receive'];
  const workers = await Promise.all(roles.map(start));
  for (let left = KILLS_A_ROUND - 2; left > 0; left--) {
    const victim = random(roles.length);
    await sleep(random(5));
    await workers[victim].terminate();
    workers[victim] = await start(roles[victim]);
  }
  await Promise.all(workers.slice(0, 2).map((sender) => sender.terminate()));
  const exits = workers.slice(2).map((receiver) => once(receiver, 'exit'));
  const endings = workers.slice(2).map((receiver) => once(receiver, 'message'));
  const error = random(2) === 0 ? undefined : new Error(`Failure ${random(1000)}`);
  channel.close(error);
  for (const [ending] of await Promise.all(endings)) assert.equal(ending, error?.message ?? null);
  await Promise.all(exits);
  pool.off('recover', count).check();
  let lost = 0;
  for (let number = Math.min(MESSAGES, ledger.next[0]) - 1; number >= 0; number--) {
    assert(ledger.got[number] <= 1, 'a slot was received twice');
    if (ledger.sent[number] > ledger.got[number]) lost++;
  }
  assert(lost <= diedWith, `${lost} slots were lost, and receivers died with ${diedWith}`);
  pool.destroyMany(pool.orphans());
  totals.messages += ledger.next[0];
  totals.diedWithOne += lost;
}

/** Closers race over a row of channels until they are killed. Each channel ends in one closer's way, and stays so. */
async function closeRound(pool) {
  for (let left = KILLS_A_ROUND; left > 0; left -= 2) {
    const channels = Array.from({ length: CHANNELS_A_RACE }, () => pool.createChannel({ capacity: 1 }));
    const messages = ['a'.repeat(1 + random(1024)), random(3) === 0 ? null : 'é'.repeat(1 + random(512))];
    const ledger = { channels: channels.map((channel) => channel.share()), reached: shared(Int32Array, 1).fill(-1) };
    const start = async (message) => {
      const workerData = { role: 'close', channel: ledger.channels[0], ledger: { ...ledger, message } };
      const worker = new Worker(WORKER, { workerData });
      await once(worker.on('error', assert.fail), 'message');
      return worker;
    };
    const closers = await Promise.all(messages.map(start));
    const [endings, fatalIndex] = [[], random(CHANNELS_A_RACE)];
    for (const [index, channel] of channels.entries()) {
      // From the fatal channel on, the closers run freely, so that the kills find them inside a close.
      Atomics.store(ledger.reached, 0, index < fatalIndex ? index : CHANNELS_A_RACE);
      if (index === fatalIndex) await Promise.all(closers.map((closer) => closer.terminate()));
      if (index >= fatalIndex) channel.close(new Error('last'));
      endings.push(await endingOf(() => channel.receive()));
      assert([...messages, 'last'].includes(endings[index]), "an ending was no closer's");
    }
    for (const [index, channel] of channels.entries())
      assert.equal(await endingOf(() => channel.tryReceive()), endings[index], 'an ending changed');
    totals.closes += CHANNELS_A_RACE;
  }
}

/** The ledger counts each task's starts. A death may fail only as many tasks as a worker runs at once. */
async function taskRound(pool) {
  const starts = shared(Uint8Array, MESSAGES);
  const concurrentTasksPerWorker = 1 + random(3);
  const options = { filename: WORKER, name: 'task', minThreads: 2, maxThreads: 2, workerData: { starts } };
  const runner = new SlotRunner({ pool, dispatch: 'shared', concurrentTasksPerWorker, ...options });
  let [next, failed, isOver] = [0, 0, false];
  const served = new Set();
  const lane = async () => {
    while (!isOver && next < MESSAGES) {
      const number = next++;
      const data = { waits: random(4) === 0, padding: random(50) === 0 ? new SharedArrayBuffer(1) : null };
      const read = (payload, threadId) => served.add(threadId) && payload.toString();
      const result = await runner.run(String(number), { data, read }).catch((error) => error);
      if (typeof result === 'string') assert.deepEqual([result, starts[number]], [`${number}!`, 1]);
      else assert.deepEqual([result.code, starts[number] <= 1, ++failed > 0], ['SLAB_WORKER_FAILED', true, true]);
    }
  };
  const lanes = Array.from({ length: 12 }, lane);
  for (let left = KILLS_A_ROUND; left > 0; ) {
    for (const until = next + random(1000); next <= until; ) await sleep(1);
    const victim = runner.piscina.threads[random(2)];
    if (served.has(victim?.threadId)) left -= Number((await victim.terminate()) >= 0);
  }
  isOver = true;
  await Promise.all(lanes);
  await runner.close();
  assert(failed <= KILLS_A_ROUND * concurrentTasksPerWorker, `${failed} tasks failed`);
  assert(
    starts.every((count) => count <= 1),
    'a task started twice',
  );
  totals.tasks += next;
  totals.failedTasks += failed;
}

/** Each needs a slot of the value memory. The rows outgrow several as they are encoded. */
function largeValue(number) {
  const size = 3000 * (1 + random(40));
  if (number % 4 === 0) return `${number}.`.repeat(size / 4);
  if (number % 4 === 1) return new Float64Array(size / 8).fill(number);
  const rows = Array.from({ length: size / 30 }, (_, id) => ({ id, number, name: `row ${id}` }));
  return number % 4 === 2 ? rows : { rows, shared: new SharedArrayBuffer(1) };
}

/** Every value that arrives is whole, and the runner's value memory is empty afterwards. */
async function valueRound(pool) {
  const options = { filename: WORKER, name: 'echo', minThreads: 2, maxThreads: 2, workerData: {} };
  const dispatch = random(2) === 0 ? 'shared' : 'piscina';
  const runner = new SlotRunner({ pool, dispatch, concurrentTasksPerWorker: 1 + random(3), ...options });
  await runner.run(null, { data: largeValue(0) });
  const memory = attachAllocator(await runner.run(null, { name: 'valueMemory' }));
  const served = new Set();
  let [next, isOver] = [0, false];
  const lane = async () => {
    while (!isOver) {
      const data = largeValue(next++);
      const result = await runner.run(null, { data }).catch((error) => ({ error }));
      if (result.error) assert.deepEqual([result.error.code, ++totals.failedValues > 0], ['SLAB_WORKER_FAILED', true]);
      else assert.deepEqual(result.data, data);
      served.add(result.threadId);
    }
  };
  const lanes = Array.from({ length: 12 }, lane);
  for (let left = KILLS_A_ROUND; left > 0; ) {
    for (const until = next + random(50); next <= until; ) await sleep(1);
    const victim = runner.piscina.threads[random(2)];
    if (victim !== undefined && served.has(victim.threadId)) left -= Number((await victim.terminate()) >= 0);
  }
  isOver = true;
  await Promise.all(lanes);
  // A dead worker's last result is freed one turn of the event loop after its exit.
  await sleep(5);
  assert.deepEqual([memory.stats().live, memory.stats().liveBytes], [0, 0]);
  await runner.close();
  totals.values += next;
}

const pool = createPool({ slotSize: 64, maxCapacity: 16 });
for (let round = 0; totals.kills < kills; round++) {
  await [channelRound, taskRound, valueRound, closeRound][round % 4](pool);
  totals.kills += KILLS_A_ROUND;
  pool.check();
  assert.deepEqual([pool.stats().live, pool.stats().threads], [0, 1]);
}
await pool.close();
console.log(
  `Passed: ${totals.kills} kills. ${totals.messages} messages, of which ${totals.diedWithOne} died with a receiver. ` +
    `${totals.closes} channels whose closes raced. ` +
    `${totals.tasks} tasks, of which ${totals.failedTasks} died with a worker. ` +
    `${totals.values} large values, of which ${totals.failedValues} died with a worker.`,
);
