import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Piscina } from 'piscina';
import { type BoundedArray, createPool } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';
import { think, touch } from './payload.js';

/** Sends the caller's bytes to a worker, and resolves to their last byte as the worker changed it. */
export type Task = () => Promise<number>;

export interface Work {
  input: Buffer;
  workers: number;
  /** Of `think`, for tasks that do real work. */
  rounds: number;
}

export const SENT = 7;
export const IN_FLIGHT = 8;
const WORKER = new URL('payload-worker.js', import.meta.url);

function optionsFor(name: string, { workers, rounds }: Work): object {
  return { filename: WORKER.href, name, minThreads: workers, maxThreads: workers, workerData: { rounds } };
}

function plain(name: string, work: Work, concurrentTasksPerWorker: number): Piscina {
  return new Piscina({ ...optionsFor(name, work), concurrentTasksPerWorker, recordTiming: false });
}

export function runnerFor(work: Work, dispatch: 'piscina' | 'shared', concurrentTasksPerWorker = 1): SlotRunner {
  const pool = createPool({ slotSize: work.input.length, capacity: IN_FLIGHT });
  return new SlotRunner({ ...optionsFor('slot', work), pool, dispatch, concurrentTasksPerWorker, recordTiming: false });
}

const lastByte = { read: (payload: BoundedArray): number => payload.getLast() };

function throughSlots(work: Work, dispatch: 'piscina' | 'shared', concurrency?: number): Task {
  const runner = runnerFor(work, dispatch, concurrency);
  return () => runner.run(work.input, lastByte);
}

function cloning({ input }: Work, send: (input: Buffer) => Promise<Uint8Array>): Task {
  return async () => (await send(input))[input.length - 1];
}

function transferring(work: Work, concurrency: number, spare: ArrayBuffer[] | null): Task {
  const [{ input }, piscina] = [work, plain('transfer', work, concurrency)];
  return async () => {
    const buffer = spare?.pop() ?? (Buffer.allocUnsafeSlow(input.length).buffer as ArrayBuffer);
    new Uint8Array(buffer).set(input);
    const result: ArrayBuffer = await piscina.run(buffer, { transferList: [buffer] });
    spare?.push(result);
    return new Uint8Array(result)[input.length - 1];
  };
}

type Start = (work: Work) => Task | Promise<Task>;

/** Which `concurrentTasksPerWorker` is better depends on the work, so both run, and a target takes the better. */
function both(name: string, start: (work: Work, concurrency: number) => ReturnType<Start>): Record<string, Start> {
  return { [name]: (work) => start(work, 1), [`${name}, 64 a worker`]: (work) => start(work, 64) };
}

/** In each, the caller keeps its input. */
export const tasks: Record<string, Start> = {
  slabpool: (work) => throughSlots(work, 'shared'),
  ...both('default dispatch', (work, concurrency) => throughSlots(work, 'piscina', concurrency)),
  ...both('piscina, clone', (work, concurrency) => {
    const piscina = plain('clone', work, concurrency);
    return cloning(work, (input) => piscina.run(input));
  }),
  ...both('piscina, transfer', (work, concurrency) => transferring(work, concurrency, null)),
  ...both('piscina, recycled', (work, concurrency) => transferring(work, concurrency, [])),
  ...both('tinypool', async (work, concurrentTasksPerWorker) => {
    const { Tinypool } = await import('tinypool');
    const pool = new Tinypool({ ...optionsFor('clone', work), concurrentTasksPerWorker });
    return cloning(work, (input) => pool.run(input));
  }),
  async poolifier(work) {
    const { FixedThreadPool } = await import('poolifier');
    const file = fileURLToPath(new URL('poolifier-worker.js', import.meta.url));
    const pool = new FixedThreadPool<Uint8Array, Uint8Array>(work.workers, file, { enableEvents: false });
    return cloning(work, (input) => pool.execute(input));
  },
  nanothreads(work) {
    // One thread with many tasks on their way is its fastest form. Its types do not load under `nodenext`.
    // It takes any runtime that has a `navigator` for a browser.
    Reflect.deleteProperty(globalThis, 'navigator');
    const { InlineThread } = createRequire(import.meta.url)('nanothreads');
    const thread = new InlineThread(new Function('bytes', `(${touch})(bytes); return bytes;`), { maxConcurrency: 64 });
    return cloning(work, (input) => thread.send(input));
  },
  'a new SharedArrayBuffer'(work) {
    const [{ input }, piscina] = [work, plain('shared', work, 64)];
    return async () => {
      const bytes = Buffer.from(new SharedArrayBuffer(input.length)).fill(input);
      await piscina.run(bytes);
      return bytes[input.length - 1];
    };
  },
  'the main thread'({ input, rounds }) {
    const bytes = Buffer.from(input);
    return async () => {
      bytes.set(input);
      return think(bytes, rounds);
    };
  },
};

export function workOf(size: number, workers = 1, rounds = 0): Work {
  return { input: Buffer.allocUnsafeSlow(size).fill(SENT), workers, rounds };
}

export function startTasks(name: string, size: number): Task {
  return tasks[name](workOf(size)) as Task;
}

/** Stops early once `carryOn` says so. */
export async function runTasks(
  task: Task,
  count: number,
  carryOn: () => boolean = () => true,
  inFlight: number = IN_FLIGHT,
): Promise<void> {
  let left = count;
  const lane = async (): Promise<void> => {
    while (left-- > 0 && carryOn()) if ((await task()) !== SENT + 1) assert.fail('A task gave a wrong result.');
  };
  await Promise.all(Array.from({ length: inFlight }, lane));
}
