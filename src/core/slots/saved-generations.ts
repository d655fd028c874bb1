import { Bytes, type ClassMap, SAVED_GROUP, Slot, State } from '../words/memory-map.js';

/** A group's word is 0 until it is saved, and then the state of all its slots, or this. */
const VARIED = 1;

/**
 * Keeps the generations of slots whose words have gone back to the system, so that old handles stay stale.
 *
 * A group of slots that were all used equally often costs one word. Only a varied group touches a word for each slot.
 */
export class SavedGenerations {
  readonly #words: Int32Array;
  readonly #map: ClassMap;
  readonly #maxCapacity: number;

  constructor(words: Int32Array, map: ClassMap, maxCapacity: number) {
    this.#words = words;
    this.#map = map;
    this.#maxCapacity = maxCapacity;
  }

  /** Only with the gate shut, for a group in which no slot is used. */
  save(group: number): void {
    const words = this.#words;
    const { groupsAt, savedAt, slotsAt } = this.#map;
    const start = group * SAVED_GROUP;
    const end = Math.min(start + SAVED_GROUP, this.#maxCapacity);
    const stateOf = (slot: number): number => words[slotsAt + slot * Slot.Size] || this.#savedState(slot);
    const first = stateOf(start);
    let slot = start + 1;
    while (slot < end && stateOf(slot) === first) slot++;
    if (slot < end) for (let each = start; each < end; each++) words[savedAt + each] = stateOf(each);
    words[groupsAt + group] = slot < end ? VARIED : first;
  }

  /** Gives a generation to each slot in the range whose words are blank. The caller holds those alone. */
  fillBlanks(start: number, end: number): void {
    const words = this.#words;
    const { groupsAt, slotsAt } = this.#map;
    for (let slot = start; slot < end; slot++) {
      const at = slotsAt + slot * Slot.Size;
      if (words[at] !== 0) continue;
      if (words[groupsAt + ((slot / SAVED_GROUP) | 0)] === 0) {
        words[at] = State.NextGeneration;
      } else {
        // A creator of 0 would say that its bytes have never been written.
        words[at + Slot.Creator] = -1;
        words[at + Slot.Length] = Bytes.Returned;
        words[at] = this.#savedState(slot);
      }
    }
  }

  #savedState(slot: number): number {
    const group = this.#words[this.#map.groupsAt + ((slot / SAVED_GROUP) | 0)];
    return group === VARIED ? this.#words[this.#map.savedAt + slot] : group || State.NextGeneration;
  }
}
