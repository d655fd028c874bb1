import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { getEnvironmentData, parentPort, threadId, workerData } from 'node:worker_threads';
import { attachChannel } from 'slabpool';
import { slotTask } from 'slabpool/piscina';
import { endingOf } from './endings.js';

export const task = slotTask((payload, { data }) => {
  Atomics.add(workerData.starts, Number(payload.toString()), 1);
  payload.appendSlice('!');
  return data.waits ? setImmediate(threadId) : threadId;
});

/** It spends nearly all its time decoding and encoding, so that is where a kill finds it. */
export const echo = slotTask((_, { data }) => ({ threadId, data }));

let runnerKey;
const readValueMemory = slotTask(() => getEnvironmentData(`${runnerKey}:values`));

/** The runner's value memory is private, so the soak asks a worker for it. */
export const valueMemory = (message) => {
  runnerKey = message.slabpool;
  return readValueMemory(message);
};

const roles = {
  async send(channel, { next, sent }, blocks) {
    for (let number = Atomics.add(next, 0, 1); number < sent.length; number = Atomics.add(next, 0, 1)) {
      const lease = channel.pool.acquireSync();
      lease.payload.appendSlice(`${number} ${threadId}`);
      const slot = number % 64 === 0 ? lease.keep() : lease;
      if (blocks) channel.sendSync(slot);
      else await channel.send(slot);
      Atomics.store(sent, number, 1);
    }
  },
  async receive(channel, { got }, blocks) {
    const lastFrom = new Map();
    const next = () => (blocks ? channel.receiveSync() : channel.receive());
    for (let lease = await next(); lease !== null; lease = await next()) {
      const [number, sender] = lease.payload.toString().split(' ').map(Number);
      assert(number > (lastFrom.get(sender) ?? -1), "a sender's slots came out of order");
      lastFrom.set(sender, number);
      Atomics.add(got, number, 1);
      lease.release();
    }
  },
  /** It closes each channel as the other closers do, when the receiver has reached it. */
  close(_, { channels, message, reached }) {
    const error = message === null ? undefined : new Error(message);
    for (const [index, shared] of channels.entries()) {
      const channel = attachChannel(shared);
      while (Atomics.load(reached, 0) < index);
      channel.close(error);
    }
  },
};

if (workerData.role !== undefined) {
  const channel = attachChannel(workerData.channel);
  parentPort.postMessage('running');
  const play = () => roles[workerData.role](channel, workerData.ledger, workerData.form === 1);
  void endingOf(play).then((ending) => parentPort.postMessage(ending));
}
