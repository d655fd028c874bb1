import { setTimeout as sleep } from 'node:timers/promises';
import { threadId, workerData } from 'node:worker_threads';
import { attachChannel } from 'slabpool';
import { slotTask } from 'slabpool/piscina';
import { isIntact, stamp } from '../rules.js';
import { markOf, TaskLedger, valueFor, Word } from './ledger.js';

export { echo, valueMemory } from '../queue-worker.js';

const ledger = new TaskLedger(workerData.tasks);
const PAUSE = Symbol('pause');
const neverRung = new Int32Array(new SharedArrayBuffer(4));
const block = () => Atomics.wait(neverRung, 0, 0, 1);

/** What every handler does, as its values with pauses among them. It writes to its slot up to its last moment. */
function* stepsOf(payload, { data: plan, pool, handle, signal }) {
  const { id, count, fate, linger } = plan;
  const [bytes, slot, { holders }] = [payload.slice(), pool.indexOf(handle), ledger.slots];
  const touch = () => ledger.touch(id, bytes, -markOf(id));
  const hadHolder = Atomics.exchange(holders, slot, threadId) !== 0;
  if (hadHolder || !isIntact(bytes, markOf(id))) ledger.add(id, Word.Trespassed);
  stamp(bytes, -markOf(id));
  ledger.add(id, Word.Starts);
  try {
    for (let index = 0; index < count; index++) {
      yield valueFor(plan, index);
      ledger.add(id, Word.Sent);
      touch();
    }
    if (fate === 'throws') throw new Error(`Task ${id} threw.`);
    if (fate === 'exits') process.exit(1);
    for (; fate === 'hangs' || (fate === 'heeds' && !signal.aborted); touch()) yield PAUSE;
    for (let left = linger; left > 0; left--, touch()) yield PAUSE;
  } finally {
    touch();
    if (Atomics.exchange(holders, slot, 0) !== threadId) ledger.add(id, Word.Trespassed);
    ledger.add(id, Word.Stopped);
  }
}

function* blocking(steps) {
  for (const step of steps) {
    if (step === PAUSE) block();
    else yield step;
  }
}

async function* awaiting(steps) {
  for (const step of steps) {
    if (step === PAUSE) await sleep(1);
    else yield step;
  }
}

async function collect(values) {
  const all = [];
  for await (const value of values) all.push(value);
  return all;
}

export const stream = slotTask((payload, context) =>
  (context.data.blocks ? blocking : awaiting)(stepsOf(payload, context)),
);

export const run = slotTask((payload, context) => {
  const steps = stepsOf(payload, context);
  return context.data.blocks ? [...blocking(steps)] : collect(awaiting(steps));
});

/** Sends numbers until it has sent all or is aborted, and then says in the channel's error how many it sent. */
export const send = slotTask(async (_, { data, signal }) => {
  const channel = attachChannel(data.channel);
  let sent = 0;
  for (; sent < data.count && !signal.aborted; sent++) {
    const lease = await channel.pool.acquire();
    lease.payload.appendSlice(String(sent));
    await channel.send(lease);
  }
  channel.close(new Error(`Sent ${sent}.`));
});
