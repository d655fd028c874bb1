/* What the controller does to shared memory after a thread's exit. Each step is synchronous and short. */
import type { Core } from '../core.js';
import type { SizeClass } from '../slots/size-class.js';
import { Activity, Header, Mode, State } from '../words/memory-map.js';

/** Frees the cache, the leases and then the seat of a thread that has exited. Other threads keep running. */
export function recoverSeat(core: Core, seat: number): { leases: number; cached: number } {
  const { gate, seats, freeEvent, words } = core;
  const diedInside = (seats.activityOf(seat) & Activity.Busy) !== 0;
  // The count holds only outside the gate. When it is 0, as after an ordinary exit, no slot is visited.
  const expectedLeases = diedInside ? Number.POSITIVE_INFINITY : seats.leasesOf(seat);
  let [leases, cached] = [0, 0];
  for (const sizeClass of core.classes) {
    gate.enter();
    cached += sizeClass.free.reclaimCache(seat);
    leases += freeLeases(sizeClass, seat, expectedLeases - leases);
    sizeClass.leave(0, true);
  }
  if (diedInside) Atomics.store(words, Header.NeedsRebuild, 1);
  countRecovered(core, leases + cached);
  seats.vacate(seat);
  // The thread may have died owing a wake-up.
  if (Atomics.load(words, Header.Mode) & Mode.Waited) freeEvent.wakeAll();
  core.queues.wakeAll();
  return { leases, cached };
}

/**
 * After a call was cut short inside the gate, remakes the free lists and the budget from the state words.
 * False if that is needed and a thread stayed inside for `timeout` milliseconds.
 */
export function tryRebuild(core: Core, timeout: number): boolean {
  if (Atomics.load(core.words, Header.NeedsRebuild) === 0) return true;
  return commit(core, Activity.Rebuilding, timeout, () => {
    let spent = 0;
    core.queues.takeBackMarks();
    for (const { slots, slab, free, geometry } of core.classes) {
      const before = free.list.length();
      slab.generations.fillBlanks(0, slab.used());
      free.list.rebuild(slab.used(), (slot) => (slots.stateOf(slot) & State.HolderMask) === State.Listed);
      free.idle.rebuild(slab.used());
      countRecovered(core, Math.max(0, free.list.length() - before));
      if (geometry.cost > 0) spent += geometry.cost * free.taken();
    }
    core.budget.restate(spent);
  });
}

/** Runs `relink`, which must leave every free list whole, with the gate shut. */
export function commit(
  core: Core,
  barrier: Activity.Resetting | Activity.Rebuilding,
  timeout: number,
  relink: () => void,
): boolean {
  return core.gate.whileShut(barrier, timeout, () => {
    relink();
    if (Atomics.load(core.words, Header.NeedsRebuild) !== 0)
      core.budget.addResident(countResident(core) - core.budget.resident());
    Atomics.store(core.words, Header.NeedsRebuild, 0);
    core.freeEvent.wakeAll();
  });
}

/** What `Budget.resident` should be, at rest. */
export function countResident({ classes }: Core): number {
  let cost = 0;
  for (const { slab, geometry } of classes) {
    if (geometry.cost === 0) break;
    for (let slot = slab.extent() - 1; slot >= 0; slot--) if (slab.isResident(slot)) cost += geometry.cost;
  }
  return cost >>> 0;
}

export function countRecovered({ words }: Core, slots: number): void {
  Atomics.add(words, Header.Recovered, slots);
}

/** Inside the gate. */
function freeLeases(sizeClass: SizeClass, seat: number, atMost: number): number {
  const { slots, slab, free } = sizeClass;
  const freed: number[] = [];
  for (let slot = 0, end = slab.used(); slot < end && freed.length < atMost; slot++) {
    const state = slots.stateOf(slot);
    const isLease = (state & State.HolderMask) === (State.Leased | seat);
    if (isLease && sizeClass.retire(slot, state) === state) freed.push(slot);
  }
  free.list.push(Int32Array.from(freed), freed.length);
  return freed.length;
}
