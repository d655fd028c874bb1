/*
 *   handle = stamp * 2^25 + slot
 *   stamp  = the pool's random base + class * 2^21 + the slot's generation
 *
 * A stale handle passes only after exactly a multiple of 2^21 - 2 reuses of its slot.
 * Another pool's handle passes only if its stamp happens to match: about 1 in 2^28.
 */
import { show } from '../../arguments.js';
import { SlabError } from '../../errors.js';
import { Generation, type Handle } from '../../memory/block.js';

export const enum Handles {
  MaxSlots = 0x2000000,
  SlotMask = 0x1ffffff,
  GenerationBits = 21,
  Generations = 0x200000,
  Stamps = 0x10000000,
}

/** At least one size class's worth, so that no small number is a handle. */
export function randomStampBase(classes: number): number {
  const span = Handles.Stamps - (classes + 1) * Handles.Generations;
  return (Handles.Generations + Math.random() * span) | 0;
}

// These three are constants because V8 must check at each call that a declared function has not been reassigned.

export const handleOf = (stampBase: number, state: number, slot: number): Handle =>
  ((stampBase + (state >>> Generation.Shift)) * Handles.MaxSlots + slot) as Handle;

export const slotOf = (handle: number): number => handle & Handles.SlotMask;

/** -1 for a value that is not made of a stamp and a slot. */
export const stampOf = (handle: unknown): number => {
  if (typeof handle !== 'number') return -1;
  const stamp = (handle / Handles.MaxSlots) | 0;
  return stamp * Handles.MaxSlots + slotOf(handle) === handle ? stamp : -1;
};

/** For a value that this pool never gave out. */
export function unknownHandleError(value: unknown): Error {
  const stamp = stampOf(value);
  if (stamp < Handles.Generations || stamp >= Handles.Stamps) {
    const hint = typeof value === 'object' && value !== null && 'handle' in value ? ' Pass its `handle`.' : '';
    return new TypeError(`Expected a handle, but got ${show(value)}.${hint}`);
  }
  return new SlabError('SLAB_STALE_HANDLE', `Handle ${value} belongs to another pool. Use the pool that made it.`);
}

export function staleError(slot: number): SlabError {
  return new SlabError(
    'SLAB_STALE_HANDLE',
    `The item in slot ${slot} is gone: it was destroyed, released or sent, or the pool was reset. ` +
      'Do not use its handle or its views again. If it came from a loop, look for read-ahead: a slot is released ' +
      'when the next is asked for, and Readable.from and Array.fromAsync read ahead.',
  );
}
