// Three workers in a row, joined by channels. A slot goes from one to the next with no message and no copy.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { createPool } from 'slabpool';
import { Reading, type Stage } from './reading.js';

const pool = createPool({ item: Reading, maxCapacity: 1024 });
const [raw, kept] = [pool.createChannel({ capacity: 256 }), pool.createChannel({ capacity: 256 })];

const stages: Stage[] = [
  { name: 'measure', output: raw.share() },
  { name: 'filter', input: raw.share(), output: kept.share() },
  { name: 'sum', input: kept.share() },
];
const file = new URL('../../workers/pipeline.js', import.meta.url);
// If a stage fails, the others get its message. None waits for ever, or takes the readings so far for all of them.
const fail = (error: unknown): void => {
  for (const channel of [raw, kept]) channel.close(error);
};
const workers = stages.map((workerData) => new Worker(file, { workerData }).on('error', fail));
const [[made], , [{ count, total }]] = await Promise.all(workers.map((worker) => once(worker, 'message')));

console.log(`${made} readings, ${count} kept, mean ${total / count}; ${pool.stats().live} live`);
await pool.close();
