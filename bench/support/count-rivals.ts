// The main job without slots, on the same code for each part: node count-rivals.js one-thread|piscina|bare FIELD FILE
import { once } from 'node:events';
import { fstatSync, openSync, readSync } from 'node:fs';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { usualThreads } from '../../docs/examples/command/workers.js';
import { tally } from '../../docs/examples/count/tally.js';
import { NEWLINE } from '../../docs/examples/count/text.js';
import { Totals } from '../../docs/examples/count/totals.js';

const PART_SIZE = 2 ** 20;
/** A part is read with so much more, to finish its last line. No line of the benchmark's is longer. */
const OVERLAP = 4096;

interface Job {
  fd: number;
  field: string;
  parts: number;
}

type Counts = Map<string, number>;

const buffer = Buffer.allocUnsafeSlow(PART_SIZE + OVERLAP);

/**
 * Reads and counts the lines that follow a newline of this part, and the file's first line in part 0. This is piscina at
 * its best: no byte of the file crosses between threads.
 */
export default function countPart({ fd, field, part }: Job & { part: number }): Counts {
  const bytes = buffer.subarray(0, readSync(fd, buffer, 0, buffer.length, part * PART_SIZE));
  const from = part === 0 ? 0 : bytes.indexOf(NEWLINE) + 1;
  const to = bytes.indexOf(NEWLINE, PART_SIZE) + 1 || bytes.length;
  const { counts, fault } = tally(bytes.subarray(from, to), { field, encoding: 'UTF-8' });
  if (fault !== null) throw new Error(fault);
  return counts;
}

/** `next` holds the first part that no thread has taken. */
function countParts(job: Job, next: Int32Array): Counts[] {
  const results: Counts[] = [];
  for (let part = Atomics.add(next, 0, 1); part < job.parts; part = Atomics.add(next, 0, 1)) {
    results.push(countPart({ ...job, part }));
  }
  return results;
}

async function onBareWorkers(job: Job): Promise<Counts[]> {
  const next = new Int32Array(new SharedArrayBuffer(4));
  const start = (): Worker => new Worker(new URL(import.meta.url), { workerData: { job, next } });
  return (await Promise.all(Array.from({ length: usualThreads() }, () => once(start(), 'message')))).flat(2);
}

async function onPiscina(job: Job): Promise<Counts[]> {
  const { Piscina } = await import('piscina');
  const threads = { minThreads: usualThreads(), maxThreads: usualThreads() };
  // With a second task at hand, a worker does not wait for the main thread between two.
  const piscina = new Piscina({ filename: import.meta.url, ...threads, concurrentTasksPerWorker: 2 });
  const results = await Promise.all(Array.from({ length: job.parts }, (_, part) => piscina.run({ ...job, part })));
  await piscina.destroy();
  return results;
}

const MODES: Record<string, (job: Job) => Counts[] | Promise<Counts[]>> = {
  'one-thread': (job) => countParts(job, new Int32Array(1)),
  piscina: onPiscina,
  bare: onBareWorkers,
};

if (isMainThread) {
  const [mode, field, path] = process.argv.slice(2);
  const [fd, totals] = [openSync(path, 'r'), new Totals()];
  for (const counts of await MODES[mode]({ fd, field, parts: Math.ceil(fstatSync(fd).size / PART_SIZE) })) {
    totals.add(counts);
  }
  process.stdout.write([...totals.report()].join(''));
} else if (workerData?.next !== undefined) {
  parentPort?.postMessage(countParts(workerData.job, workerData.next));
}
