import { isLiveState, State } from '../words/memory-map.js';
import type { SizeClass } from './size-class.js';

/** The slots that were live at one moment. Making it, and each question, reads every slot that was used then. */
export class Obstacles {
  readonly #classes: SizeClass[];
  readonly #states: Int32Array[];

  constructor(classes: SizeClass[]) {
    this.#classes = classes;
    this.#states = classes.map(({ slab, slots }) => new Int32Array(slab.used()).map((_, slot) => slots.stateOf(slot)));
  }

  /** What those that are still live take of the budget. */
  remaining(): { items: number; leases: number } {
    let [items, leases] = [0, 0];
    this.#classes.forEach(({ slots, geometry }, index) => {
      const states = this.#states[index];
      for (let slot = 0; slot < states.length; slot++) {
        if (!isLiveState(states[slot])) continue;
        const state = slots.stateOf(slot);
        if (((state ^ states[slot]) & State.GenerationMask) !== 0) continue;
        if ((state & State.StatusMask) === State.Item) items += geometry.cost;
        else leases += geometry.cost;
      }
    });
    return { items, leases };
  }
}
