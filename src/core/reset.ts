/* The controller's two ways to end every item at once: a reset and a close. */
import { ringBell } from './bell.js';
import type { Core } from './core.js';
import { Activity, Class, freedState, Header, isLiveState, Mode, State } from './memory-map.js';
import { commit } from './recovery.js';
import type { SizeClass } from './size-class.js';
import { slotStats } from './stats.js';

/** Destroys every item and returns how many, or changes nothing and returns -1 if a lease or a thread stayed. */
export function tryReset(core: Core, capacityLimit: number, timeout: number): number {
  let destroyed = 0;
  const committed = commit(core, Activity.Held, timeout, () => {
    for (const sizeClass of core.classes) {
      core.words[sizeClass.map.headerAt + Class.Peak] = slotStats(sizeClass).highWater;
      destroyed += unlistAll(sizeClass, true);
      sizeClass.free.list.rebuild(0, () => false);
      sizeClass.slab.rewind(capacityLimit);
    }
    core.budget.restate(0);
    core.queues.recount(0);
  });
  return committed ? destroyed : -1;
}

/** While draining, the waiting forms hold new work back. */
export function setDraining({ words, signal }: Core, draining: boolean): void {
  if (draining) {
    Atomics.or(words, Header.Mode, Mode.Draining);
  } else {
    Atomics.and(words, Header.Mode, ~Mode.Draining);
    signal.wakeAll();
  }
}

/** Waits for nobody. No slot is handed out again, so a thread still at work harms nothing. */
export function closeForGood({ gate, signal, classes, queues, words }: Core): void {
  gate.close();
  for (const sizeClass of classes) unlistAll(sizeClass, false);
  signal.wakeAll();
  queues.wakeAll();
  ringBell(words);
}

/**
 * Makes every used slot `Listed`, and returns how many were live. The fast paths do not pass the gate, so this
 * swaps: one that got in first is undone with the rest, and a later one fails and waits at the gate.
 */
function unlistAll({ slots, slab, debug }: SizeClass, poison: boolean): number {
  let live = 0;
  for (let slot = slab.used() - 1; slot >= 0; slot--) {
    let state = slots.stateOf(slot);
    while ((state & State.StatusMask) !== State.Listed) {
      const listed = isLiveState(state) ? freedState(state) : state & State.GenerationMask;
      const found = Atomics.compareExchange(slots.words, slots.stateAt(slot), state, listed);
      if (found === state) break;
      state = found;
    }
    if (!isLiveState(state)) continue;
    live++;
    if (poison) debug?.poison(slot);
  }
  return live;
}
