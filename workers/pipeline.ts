import { parentPort, workerData } from 'node:worker_threads';
import { attachChannel } from 'slabpool';
import { Reading, type Stage } from '../docs/examples/reading.js';

const READINGS = 100_000;

const stages = {
  async measure(): Promise<number> {
    const output = attachChannel(workerData.output, Reading);
    for (let value = 0; value < READINGS; value++) {
      const lease = await output.pool.acquire();
      Reading.assign(lease.payload, { sensor: value % 2, value });
      await output.send(lease);
    }
    output.close();
    return READINGS;
  },
  async filter(): Promise<void> {
    const output = attachChannel(workerData.output, Reading);
    // A lease that is not sent on is released by the loop.
    for await (const lease of attachChannel(workerData.input, Reading)) {
      if (lease.payload.sensor === 1) await output.send(lease);
    }
    output.close();
  },
  async sum(): Promise<{ count: number; total: number }> {
    let [count, total] = [0, 0];
    for await (const { payload } of attachChannel(workerData.input, Reading)) {
      count++;
      total += payload.value;
    }
    return { count, total };
  },
};

parentPort?.postMessage(await stages[(workerData as Stage).name]());
