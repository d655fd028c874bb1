import type { Handle } from '../../memory/block.js';
import type { Core } from '../core.js';
import type { SizeClass } from '../slots/size-class.js';
import { Creator, isLiveState, Slot, State } from '../words/memory-map.js';

export interface LiveSlot {
  sizeClass: SizeClass;
  slot: number;
  handle: Handle;
  status: State;
  creator: number;
}

/** Visits every used slot. */
export function* liveSlots({ classes, words }: Core): Generator<LiveSlot> {
  for (const sizeClass of classes) {
    const { slots } = sizeClass;
    for (let slot = 0, end = sizeClass.slab.used(); slot < end; slot++) {
      const state = Atomics.load(words, slots.stateAt(slot));
      if (!isLiveState(state)) continue;
      const creator = (words[slots.stateAt(slot) + Slot.Creator] & ~Creator.HasNote) - 1;
      const handle = slots.handleIn(slot);
      // If the word has moved on, the creator and the handle may be of different items.
      if (Atomics.load(words, slots.stateAt(slot)) !== state) continue;
      yield { sizeClass, slot, handle, creator, status: state & State.StatusMask };
    }
  }
}

/** Items whose creator has no seat. Thread numbers are never reused, so no slot needs marking at an exit. */
export function findOrphans(core: Core): Handle[] {
  const { seats } = core;
  const attached = new Map<number, boolean>();
  const orphans: Handle[] = [];
  for (const { handle, creator, status } of liveSlots(core)) {
    // Looked up after the item is seen, so that a thread which attaches during the walk is not taken for gone.
    if (!attached.has(creator)) attached.set(creator, seats.seatOf(creator) !== undefined);
    if (status === State.Item && !attached.get(creator)) orphans.push(handle);
  }
  return orphans;
}
