// One of any number of processes, on any machines, that share a BullMQ queue: node bullmq-worker.js QUEUE
// Each has a pool of its own. A handle means nothing outside its process, so jobs carry their bytes through Redis.
import { type Job, Worker } from 'bullmq';
import { createPool } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';

const pool = createPool({ slotSize: 2 ** 20, capacity: 4, growable: false });
const runner = new SlotRunner({ pool, filename: new URL('../../workers/compress.js', import.meta.url) });

const compress = (job: Job<string>): Promise<string> =>
  runner.run(job.data, { read: (slot) => slot.toString('base64') });

const worker = new Worker(process.argv[2], compress, {
  connection: { host: process.env.REDIS_HOST ?? '127.0.0.1', port: Number(process.env.REDIS_PORT ?? 6379) },
  // It takes a job only when it has a slot for it, and leaves the rest to other processes.
  concurrency: pool.stats().capacity,
  // The jobs of a process that died go back on the queue this soon. Raise both for long jobs.
  lockDuration: 2000,
  stalledInterval: 1000,
});
worker.on('active', (job) => console.log(`started ${job.id}`)).on('error', console.error);

process.once('SIGTERM', async () => {
  await worker.close();
  await runner.close();
  await pool.close();
});
