import assert from 'node:assert/strict';
import { attach, createPool, type Shared } from 'slabpool';
import { MutexList } from './mutex-list.js';
import { loadPeer } from './peer.js';

export const SLOT_SIZE = 256;
const SLOTS = 2048;

/** `create` returns 0 when it fails. */
export interface Slots {
  create(): number;
  destroy(slot: number): unknown;
}

interface SharedSlots {
  /** On the main thread. Returns what a worker needs. */
  make(): unknown;
  open(shared: never): Slots | Promise<Slots>;
}

/** The floor: the two swaps that any change of holder needs, on a word for each slot, and nothing else. */
export function bareSwaps(live: number): Slots {
  const words = new Int32Array(new SharedArrayBuffer(16 * (live + 1)));
  return new (class {
    next = 0;

    create(): number {
      const slot = ++this.next;
      return Atomics.compareExchange(words, slot * 4, 0, 1) === 0 ? slot : 0;
    }

    destroy(slot: number): void {
      this.next--;
      Atomics.compareExchange(words, (slot | 0) * 4, 1, 0);
    }
  })();
}

function mutex(spins: number): SharedSlots {
  return { make: () => MutexList.storage(SLOTS), open: (buffer: SharedArrayBuffer) => new MutexList(buffer, spins) };
}

export const sharedSlots = {
  slabpool: {
    make: () => createPool({ slotSize: SLOT_SIZE, capacity: SLOTS, growable: false }).share(),
    open: (shared: Shared) => attach(shared) as Slots,
  },
  'bare swaps, nothing shared': { make: () => null, open: () => bareSwaps(SLOTS) },
  'mutex, sleeping': mutex(0),
  'mutex, spinning first': mutex(64),
  'shared-memory-objects': {
    make: async () => new (await loadPeer()).MemoryHeap({ bufferSize: 2 ** 20 }).getSharedMemory(),
    open: async (memory: unknown) => {
      const [buffer] = new (await loadPeer()).MemoryHeap(memory).buffers;
      return { create: () => buffer.malloc(SLOT_SIZE), destroy: (address: number) => assert(buffer.free(address)) };
    },
  },
} satisfies Record<string, SharedSlots>;

/** Fills `held` and empties it again, newest first, `rounds` times. */
export function churn(slots: Slots, held: Float64Array, rounds: number): void {
  for (let round = 0; round < rounds; round++) fillAndEmpty(slots, held);
  assert(!held.includes(0));
}

function fillAndEmpty(slots: Slots, held: Float64Array): void {
  const live = held.length;
  for (let i = 0; i < live; i++) held[i] = slots.create();
  for (let i = live - 1; i >= 0; i--) slots.destroy(held[i]);
}
