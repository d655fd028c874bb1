/*
 * Create and destroy as one swap of the state word, outside the gate. A thread may die at any step of either:
 * at worst its cache is left with an entry for a slot that has moved on, which is harmless.
 *
 * They are closures so that V8, where it inlines one, folds the buffer's address and every offset into the code.
 * That about halves the time spent around the swap.
 */
import { Generation, type Handle } from '../../memory/block.js';
import type { FreeEvent } from '../sync/free-event.js';
import type { Gate } from '../sync/gate.js';
import { Handles, handleOf, slotOf, stampOf } from '../words/handles.js';
import { Header, Mode, Slot, State } from '../words/memory-map.js';
import type { SlotStates } from '../words/slot-states.js';
import type { Swap } from '../words/swap.js';
import { Cache, type ThreadCaches } from './thread-caches.js';

/** `otherwise` is called when the newest cached slot is not ready to go. */
export function fastCreate(
  slots: SlotStates,
  caches: ThreadCaches,
  swapWord: Swap,
  creatorWord: number,
  otherwise: () => Handle,
): () => Handle {
  const { words, slotsAt, stampBase } = slots;
  const { ownAt: cacheAt, cachedHere } = caches;
  // V8 folds a `const`, but not a parameter.
  const [swap, creator, slowly] = [swapWord, creatorWord, otherwise];
  return () => {
    const header = words[cacheAt];
    const count = header & Cache.CountMask;
    if (count !== 0) {
      const slot = words[cacheAt + count];
      const at = (slotsAt + slot * Slot.Size) | 0;
      const cached = words[at];
      // After the swap a reset may hand the slot on at any moment, so it must need no write to be ready.
      const obstacles =
        ((cached & State.HolderMask) ^ cachedHere) |
        (words[(at + Slot.Creator) | 0] ^ creator) |
        words[(at + Slot.Length) | 0] |
        (words[Header.Mode] & (Mode.Stopped | Mode.Closed));
      const item = (cached & State.GenerationMask) | State.Item;
      // Before the swap, because any call can overflow the stack.
      const handle = handleOf(stampBase, cached, slot);
      if (obstacles === 0 && swap(at, cached, item) === cached) {
        words[cacheAt] = header - 1;
        return handle;
      }
    }
    // The plus tells V8 that both paths give a number, so it boxes neither.
    return +slowly() as Handle;
  };
}

/** `otherwise` is called for a full cache, for the last generation, and for anything but a live item. */
export function fastDestroy(
  slots: SlotStates,
  caches: ThreadCaches,
  swapWord: Swap,
  freeEvent: FreeEvent,
  gate: Gate,
  otherwise: (handle: Handle) => void,
): (handle: Handle) => void {
  const { words, slotsAt, stampBase, maxCapacity } = slots;
  const { ownAt: cacheAt, capacity, cachedHere } = caches;
  const [swap, slowly] = [swapWord, otherwise];
  return (handle) => {
    const generation = (stampOf(handle) - stampBase) | 0;
    const header = words[cacheAt];
    const count = header & Cache.CountMask;
    if (generation >>> 0 < Handles.Generations - 1 && count < capacity) {
      const slot = slotOf(handle);
      if (slot < maxCapacity) {
        const item = (generation << Generation.Shift) | State.Item;
        const cached = ((generation + 1) << Generation.Shift) | cachedHere;
        words[cacheAt + count + 1] = slot;
        words[cacheAt] = header + 1;
        // Publishes the slot's bytes. Pairs with the swap of whoever takes the slot next.
        if (swap((slotsAt + slot * Slot.Size) | 0, item, cached) === item) {
          words[cacheAt] = header + (1 + Cache.NextVersion);
          if (words[Header.Mode] === 0) return;
          try {
            freeEvent.announce();
          } catch (overflow) {
            // No repair follows a call that never entered the gate. These two need no stack.
            Atomics.add(words, Header.FreeEvent, 1);
            Atomics.notify(words, Header.FreeEvent);
            throw overflow;
          }
          gate.requireOpen();
          return;
        }
        words[cacheAt] = header;
      }
    }
    slowly(handle);
  };
}
