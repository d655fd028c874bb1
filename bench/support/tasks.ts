import assert from 'node:assert/strict';
import { Piscina } from 'piscina';
import { type BoundedArray, createPool } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';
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

function plain(name: string): Piscina {
  return new Piscina({ ...OPTIONS, name });
}

function runnerFor(slotSize: number): SlotRunner {
  return new SlotRunner({ ...OPTIONS, name: 'slot', pool: createPool({ slotSize, capacity: IN_FLIGHT }) });
}

function transferring(input: Buffer, spare: ArrayBuffer[] | null): Task {
  const piscina = plain('transfer');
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
  slabpool(input: Buffer): Task {
    const runner = runnerFor(input.length);
    return () => runner.run(input, lastByte);
  },
  'slabpool, filled in place'({ length }: Buffer): Task {
    const runner = runnerFor(length);
    const fill = (payload: BoundedArray): void => {
      const bytes = payload.addManyAsSlice(length);
      touch(bytes);
      bytes[length - 1] = SENT;
    };
    return () => runner.run(fill, lastByte);
  },
  'structured clone'(input: Buffer): Task {
    const piscina = plain('clone');
    return async () => (await piscina.run(input))[input.length - 1];
  },
  transfer: (input: Buffer): Task => transferring(input, null),
  'transfer, recycling its buffers': (input: Buffer): Task => transferring(input, []),
  'a new SharedArrayBuffer'(input: Buffer): Task {
    const piscina = plain('shared');
    return async () => {
      const bytes = Buffer.from(new SharedArrayBuffer(input.length)).fill(input);
      await piscina.run(bytes);
      return bytes[input.length - 1];
    };
  },
  'an empty task'(): Task {
    const piscina = plain('empty');
    return async () => SENT + 1 + (await piscina.run(null));
  },
};

export function startTasks(name: keyof typeof tasks, size: number): Task {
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
