import type { Handle } from '../../memory/block.js';
import { slotOf } from '../words/handles.js';
import { Creator, Slot } from '../words/memory-map.js';
import type { SlotStates } from '../words/slot-states.js';

/**
 * What the controller knows about some items. A note follows its item through any thread and channel, and ends with it.
 * Call each method with a lease of the controller, so that no other thread writes the slot's words meanwhile.
 */
export class Notes<Note> {
  /** By the place of the slot's creator word. That word says whether the note is about the slot's present item. */
  readonly #notes = new Map<number, Note>();

  get(slots: SlotStates, handle: Handle): Note | undefined {
    return hasNote(slots, handle) ? this.#notes.get(creatorAt(slots, handle)) : undefined;
  }

  set(slots: SlotStates, handle: Handle, note: Note): void {
    const at = creatorAt(slots, handle);
    this.#notes.set(at, note);
    slots.words[at] |= Creator.HasNote;
  }
}

export function hasNote(slots: SlotStates, handle: Handle): boolean {
  return (slots.words[creatorAt(slots, handle)] & Creator.HasNote) !== 0;
}

function creatorAt(slots: SlotStates, handle: Handle): number {
  return slots.stateAt(slotOf(handle)) + Slot.Creator;
}
