import type { Arena } from './arena.js';
import { highWaterOf } from './census.js';
import { Activity, freedState, Header, isLiveState, Mode, State, Table } from './memory-map.js';
import type { SlotTable } from './slot-table.js';

/** What recovery took back from one seat. */
export interface Reclaimed {
  leases: number;
  cached: number;
}

/** The controller's steps on shared memory. Each is synchronous and short. When to take them is decided elsewhere. */
export class Control {
  /** A thread died inside the gate, so `Listed` slots may be on no list until `tryRebuild` or `tryReset` succeeds. */
  needsRebuild = false;
  private readonly arena: Arena;

  constructor(arena: Arena) {
    this.arena = arena;
  }

  /** Frees the cache, the leases and then the seat of a thread that has exited. Other threads keep running. */
  recover(seat: number): Reclaimed {
    const { gate, seats, signal, tables, words } = this.arena;
    const activity = seats.activityOf(seat);
    const diedInside = (activity & Activity.Busy) !== 0;
    // The count is right only at the gate. When it is 0, as after an ordinary exit, no slot is visited.
    const expectedLeases = diedInside ? Number.POSITIVE_INFINITY : activity >>> Activity.LeaseShift;
    const reclaimed: Reclaimed = { leases: 0, cached: 0 };
    for (const table of tables) {
      gate.enter();
      reclaimed.cached += table.supply.reclaimCache(seat);
      reclaimed.leases += freeLeases(table, seat, expectedLeases - reclaimed.leases);
      table.leave(0, true);
    }
    this.needsRebuild ||= diedInside;
    this.countRecovered(reclaimed.leases + reclaimed.cached);
    seats.vacate(seat);
    // The thread may have died owing a wake-up.
    if (Atomics.load(words, Header.Mode) & Mode.Waited) signal.wakeAll();
    return reclaimed;
  }

  /** Remakes the free lists and the budget from the state words. False if a thread stayed inside the gate. */
  tryRebuild(patience: number): boolean {
    const { budget, tables } = this.arena;
    return this.commit(Activity.Frozen, patience, () => {
      let spent = 0;
      for (const { slots, slab, supply, geometry } of tables) {
        const before = supply.list.length();
        supply.list.rebuild(slab.used(), (slot) => (slots.stateOf(slot) & State.StatusMask) === State.Listed);
        this.countRecovered(Math.max(0, supply.list.length() - before));
        if (geometry.cost > 0) spent += geometry.cost * supply.taken();
      }
      budget.restate(spent);
    });
  }

  /** Destroys every item and returns how many, or changes nothing and returns -1 if a lease or a thread stayed. */
  tryReset(capacityLimit: number, patience: number): number {
    const { budget, tables, words } = this.arena;
    let destroyed = 0;
    const committed = this.commit(Activity.Held, patience, () => {
      for (const table of tables) {
        words[table.map.headerAt + Table.Peak] = highWaterOf(table);
        destroyed += this.unlistAll(table, true);
        table.supply.list.rebuild(0, () => false);
        table.slab.rewind(capacityLimit);
      }
      budget.restate(0);
    });
    return committed ? destroyed : -1;
  }

  /** While draining, the waiting forms hold new work back. */
  setDraining(draining: boolean): void {
    const { words, signal } = this.arena;
    if (draining) {
      Atomics.or(words, Header.Mode, Mode.Draining);
    } else {
      Atomics.and(words, Header.Mode, ~Mode.Draining);
      signal.wakeAll();
    }
  }

  /** Waits for nobody. No slot is handed out again, so a thread still at work harms nothing. */
  close(): void {
    const { gate, signal, tables } = this.arena;
    gate.close();
    for (const table of tables) this.unlistAll(table, false);
    signal.wakeAll();
  }

  countRecovered(slots: number): void {
    Atomics.add(this.arena.words, Header.Recovered, slots);
  }

  private commit(barrier: Activity.Held | Activity.Frozen, patience: number, step: () => void): boolean {
    if (!this.arena.gate.whileShut(barrier, patience, step)) return false;
    this.needsRebuild = false;
    this.arena.signal.wakeAll();
    return true;
  }

  /**
   * Makes every used slot `Listed`, and returns how many were live. The fast paths do not pass the gate, so this
   * swaps: one that got in first is undone with the rest, and a later one fails and waits at the gate.
   */
  private unlistAll({ slots, slab, debug }: SlotTable, poison: boolean): number {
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
}

/** Inside the gate. */
function freeLeases(table: SlotTable, seat: number, atMost: number): number {
  const { slots, slab, supply } = table;
  const freed: number[] = [];
  for (let slot = 0, end = slab.used(); slot < end && freed.length < atMost; slot++) {
    const state = slots.stateOf(slot);
    if ((state & State.HolderMask) === (State.Leased | seat) && table.retire(slot, state) === state) freed.push(slot);
  }
  supply.list.push(Int32Array.from(freed), freed.length);
  return freed.length;
}
