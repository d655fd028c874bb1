/* The controller's two ways to end every item at once: a reset and a close. */
import type { Core } from '../core.js';
import type { SizeClass } from '../slots/size-class.js';
import { Activity, Class, freedState, Header, isLiveState, Mode, State } from '../words/memory-map.js';
import { commit } from './recovery.js';

/** Destroys every item and returns how many, or changes nothing and returns -1 if a lease or a thread stayed. */
export function tryReset(core: Core, capacityLimit: number, timeout: number): number {
  let destroyed = 0;
  const committed = commit(core, Activity.Resetting, timeout, () => {
    for (const sizeClass of core.classes) {
      core.words[sizeClass.map.headerAt + Class.Peak] = sizeClass.highWater();
      unlistAll(sizeClass, (slot) => {
        destroyed++;
        sizeClass.debug?.poison(slot);
      });
      sizeClass.free.list.rebuild(0, () => false);
      sizeClass.free.idle.rebuild(0);
      sizeClass.slab.rewind(capacityLimit);
    }
    core.budget.restate(0);
    core.queues.recount(0);
  });
  return committed ? destroyed : -1;
}

/** While draining, the waiting forms hold new work back. */
export function setDraining({ words, freeEvent }: Core, draining: boolean): void {
  if (draining) {
    Atomics.or(words, Header.Mode, Mode.Draining);
  } else {
    Atomics.and(words, Header.Mode, ~Mode.Draining);
    freeEvent.wakeAll();
  }
}

/**
 * Waits for nobody. No slot is handed out again, so a thread still at work harms nothing.
 * Returns, for each size class, a 1 for each slot that was live.
 */
export function closeForGood({ gate, freeEvent, classes, queues, controllerEvent }: Core): Uint8Array[] {
  gate.close();
  const wereLive = classes.map((sizeClass) => {
    const wasLive = new Uint8Array(sizeClass.slab.used());
    unlistAll(sizeClass, (slot) => (wasLive[slot] = 1));
    return wasLive;
  });
  freeEvent.wakeAll();
  queues.wakeAll();
  controllerEvent.ring();
  return wereLive;
}

/**
 * Makes every used slot `Listed`, and reports those that were live. The fast paths do not pass the gate, so this
 * swaps: one that got in first is undone with the rest, and a later one fails and waits at the gate.
 */
function unlistAll({ slots, slab }: SizeClass, onLive: (slot: number) => void): void {
  for (let slot = slab.used() - 1; slot >= 0; slot--) {
    let state = slots.stateOf(slot);
    while ((state & State.HolderMask) !== State.Listed) {
      const listed = isLiveState(state) ? freedState(state) : state & State.GenerationMask;
      const found = Atomics.compareExchange(slots.words, slots.stateAt(slot), state, listed);
      if (found === state) break;
      state = found;
    }
    if (isLiveState(state)) onLive(slot);
  }
}
