import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { sharedSlots } from './allocators.js';

export type Role = 'churn' | 'produce' | 'consume' | 'time each';

export interface TeamData {
  contender: keyof typeof sharedSlots;
  shared: unknown;
  role: Role;
  size: number;
  /** The starting line, and the ring from producer to consumer. */
  common: SharedArrayBuffer;
}

export interface Shift {
  start: bigint;
  end: bigint;
  /** For 'time each': the 99.9th percentile, in nanoseconds. */
  tail: number;
}

/** Starts a thread for each role. The result has each do `operations`, all starting together. */
export async function startTeam(
  contender: TeamData['contender'],
  roles: Role[],
): Promise<(operations: number) => Promise<Shift[]>> {
  const shared = await sharedSlots[contender].make();
  const common = new SharedArrayBuffer(65_536);
  const workers = roles.map((role) => {
    const workerData: TeamData = { contender, shared, role, size: roles.length, common };
    return new Worker(new URL('team-worker.js', import.meta.url), { workerData });
  });
  return (operations) => {
    new Int32Array(common).fill(0);
    for (const worker of workers) worker.postMessage(operations);
    return Promise.all(workers.map(async (worker) => (await once(worker, 'message'))[0]));
  };
}
