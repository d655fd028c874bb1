import assert from 'node:assert/strict';
import { type BoundedArray, createPool } from 'slabpool';
import { touch } from './payload.js';

/** Sends the caller's bytes to a worker, and resolves to their last byte as the worker changed it. */
export type Task = () => Promise<number>;

const IN_FLIGHT = 4;
const OPTIONS = {
  filename: new URL('payload-worker.js', import.meta.url).href,
  minThreads: 1,
  maxThreads: 1,
  recordTiming: false,
};
const SENT = 7;

async function plain(name: string): Promise<import('piscina').Piscina> {
  const { Piscina } = await import('piscina');
  return new Piscina({ ...OPTIONS, name });
}

async function runnerFor(slotSize: number): Promise<import('slabpool/piscina').SlotRunner> {
  const { SlotRunner } = await import('slabpool/piscina');
  return new SlotRunner({ ...OPTIONS, name: 'slot', pool: createPool({ slotSize, capacity: IN_FLIGHT }) });
}

async function transferring(input: Buffer, spare: ArrayBuffer[] | null): Promise<Task> {
  const piscina = await plain('transfer');
  return async () => {
    const buffer = spare?.pop() ?? (Buffer.allocUnsafeSlow(input.length).buffer as ArrayBuffer);
    new Uint8Array(buffer).set(input);
    const result: ArrayBuffer = await piscina.run(buffer, { transferList: [buffer] });
    spare?.push(result);
    return new Uint8Array(result)[input.length - 1];
  };
}

const lastByte = { read: (payload: BoundedArray): number => payload.getLast() };

/** In each, the caller keeps its input. */
export const tasks = {
  async slabpool(input: Buffer): Promise<Task> {
    const runner = await runnerFor(input.length);
    return () => runner.run(input, lastByte);
  },
  async 'slabpool, filled in place'({ length }: Buffer): Promise<Task> {
    const runner = await runnerFor(length);
    const fill = (payload: BoundedArray): void => {
      const bytes = payload.addManyAsSlice(length);
      touch(bytes);
      bytes[length - 1] = SENT;
    };
    return () => runner.run(fill, lastByte);
  },
  async 'structured clone'(input: Buffer): Promise<Task> {
    const piscina = await plain('clone');
    return async () => (await piscina.run(input))[input.length - 1];
  },
  transfer: (input: Buffer): Promise<Task> => transferring(input, null),
  'transfer, recycling its buffers': (input: Buffer): Promise<Task> => transferring(input, []),
  async 'a new SharedArrayBuffer'(input: Buffer): Promise<Task> {
    const piscina = await plain('shared');
    return async () => {
      const bytes = Buffer.from(new SharedArrayBuffer(input.length)).fill(input);
      await piscina.run(bytes);
      return bytes[input.length - 1];
    };
  },
  async 'an empty task'(): Promise<Task> {
    const piscina = await plain('empty');
    return async () => SENT + 1 + (await piscina.run(null));
  },
};

export function startTasks(name: keyof typeof tasks, size: number): Promise<Task> {
  return tasks[name](Buffer.allocUnsafeSlow(size).fill(SENT));
}

/** Stops early once `carryOn` says so. */
export async function runTasks(task: Task, count: number, carryOn: () => boolean = () => true): Promise<void> {
  let left = count;
  const lane = async (): Promise<void> => {
    while (left-- > 0 && carryOn()) assert.equal(await task(), SENT + 1);
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, lane));
}
