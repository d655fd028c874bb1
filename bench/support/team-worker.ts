import assert from 'node:assert/strict';
import { parentPort, workerData } from 'node:worker_threads';
import { churn, sharedSlots } from './allocators.js';
import type { Role, Shift, TeamData } from './team.js';

const enum Word {
  Arrived = 0,
  Produced = 32,
  Consumed = 64,
}

const LIVE = 16;
const RING = 1024;
/** Handles cross in groups, so that the ring costs little beside what is measured. */
const GROUP = 64;

const { contender, shared, role, size, common } = workerData as TeamData;
const slots = await sharedSlots[contender].open(shared as never);
const words = new Int32Array(common, 0, 128);
const ring = new Float64Array(common, 1024, RING);
const held = new Float64Array(LIVE);

function produceGroup(first: number): void {
  while (first + GROUP - Atomics.load(words, Word.Consumed) > RING);
  for (let i = first; i < first + GROUP; i++) ring[i % RING] = slots.create();
  Atomics.store(words, Word.Produced, first + GROUP);
}

function consumeGroup(first: number): void {
  while (Atomics.load(words, Word.Produced) === first);
  assert(ring[(first + GROUP - 1) % RING] !== 0);
  for (let i = first; i < first + GROUP; i++) slots.destroy(ring[i % RING]);
  Atomics.store(words, Word.Consumed, first + GROUP);
}

function timeEach(operations: number): number {
  const times = new Float64Array(operations);
  for (let i = 0; i < operations; i++) {
    const start = performance.now();
    slots.destroy(slots.create());
    times[i] = performance.now() - start;
  }
  return times.sort()[Math.floor(operations * 0.999)] * 1e6;
}

function inGroups(step: (first: number) => void): (operations: number) => void {
  return (operations) => {
    for (let first = 0; first < operations; first += GROUP) step(first);
  };
}

const work: Record<Role, (operations: number) => unknown> = {
  churn: (operations) => churn(slots, held, operations / LIVE),
  produce: inGroups(produceGroup),
  consume: inGroups(consumeGroup),
  'time each': timeEach,
};

parentPort?.on('message', (operations: number) => {
  Atomics.add(words, Word.Arrived, 1);
  while (Atomics.load(words, Word.Arrived) < size);
  const start = process.hrtime.bigint();
  const tail = Number(work[role](operations));
  parentPort?.postMessage({ start, end: process.hrtime.bigint(), tail } satisfies Shift);
});
