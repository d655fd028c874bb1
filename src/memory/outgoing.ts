/*
 * The bytes of this thread's slots that a file or a socket has yet to take. Checked access asks here before it changes a
 * slot, so that what goes out is what the slot held when the write began.
 */
import { SlabError } from '../errors.js';
import type { Block, BlockOwner } from './block.js';
import { copyBytes } from './copy.js';
import { Memory } from './memory.js';

/** One unfinished write, from `start` to `end` in its slot's memory. */
export interface Outgoing {
  readonly start: number;
  readonly end: number;
  /** Makes the write do without the slot's bytes. False if the system is reading them. */
  letGo(): boolean;
}

/** The writes from one slot. All lie between `start` and `end`, so an append after them looks at none. */
interface SlotWrites {
  start: number;
  end: number;
  readonly all: Set<Outgoing>;
}

/** Slots share these counters, and a change to one whose counter is not 0 takes the slow way. A power of two. */
const COUNTERS = 4096;

const writeCounts = new Int32Array(COUNTERS);
const writesByOwner = new WeakMap<BlockOwner, Map<number, SlotWrites>>();
/** V8 takes a field that has never changed for a constant, so a thread that never writes in place pays for no test. */
const thread = { hasWritten: false };
/** As in `Block.doubts`. */
const ONLY_ZERO = new Uint8Array(new ArrayBuffer(1));

/** A slot has four words. */
const counterOf = (block: Block): number => (block.stateAt >>> 2) & (COUNTERS - 1);

/** False if no write is reading the slot that `block` lies in. */
export const mayBeOutgoing = (block: Block): boolean =>
  thread.hasWritten && ONLY_ZERO[writeCounts[counterOf(block)]] === undefined;

/** Protects the bytes of `write`, in the slot of `block`, until the function that it returns is called. */
export function addOutgoing(block: Block, write: Outgoing): () => void {
  const { owner, stateAt } = block;
  const counter = counterOf(block);
  const slots = writesByOwner.get(owner) ?? new Map<number, SlotWrites>();
  const writes = slots.get(stateAt) ?? { start: write.start, end: write.end, all: new Set() };
  writesByOwner.set(owner, slots.set(stateAt, writes));
  writes.start = Math.min(writes.start, write.start);
  writes.end = Math.max(writes.end, write.end);
  writes.all.add(write);
  writeCounts[counter]++;
  thread.hasWritten = true;
  return () => {
    writeCounts[counter]--;
    if (writes.all.delete(write) && writes.all.size === 0) slots.delete(stateAt);
  };
}

/** Call it before changing the bytes from `start` to `end` in the memory of `block`. Throws `SLAB_BUSY`. */
export const prepareChange = (block: Block, start: number, end: number): void => {
  if (mayBeOutgoing(block)) freeRange(block, start, end, null);
};

/**
 * As `prepareChange`, for a value that need not fill its `size` bytes, as a short list does not. It tries `store` on a
 * copy, and minds only the bytes that this changes.
 */
export function prepareStore(block: Block, at: number, size: number, store: (copy: Memory) => void): void {
  const { bytes } = block.memory;
  let copy: Memory | undefined;
  freeRange(block, at, at + size, (start, end) => {
    if (copy === undefined) {
      copy = Memory.allocate(size);
      copyBytes(copy.bytes, 0, bytes, at, at + size);
      store(copy);
    }
    return copy.bytes.subarray(start - at, end - at).equals(bytes.subarray(start, end));
  });
}

function freeRange(
  { owner, stateAt }: Block,
  start: number,
  end: number,
  isUnchanged: ((start: number, end: number) => boolean) | null,
): void {
  const slots = writesByOwner.get(owner);
  const writes = slots?.get(stateAt);
  if (writes === undefined || end <= writes.start || start >= writes.end) return;
  for (const write of writes.all) {
    const [from, to] = [Math.max(start, write.start), Math.min(end, write.end)];
    if (from >= to || isUnchanged?.(from, to)) continue;
    if (!write.letGo()) {
      throw new SlabError(
        'SLAB_BUSY',
        'writeSlot is still writing these bytes. Await the write before you change them, or fill another slot.',
      );
    }
    writes.all.delete(write);
  }
  if (writes.all.size === 0) slots?.delete(stateAt);
}
