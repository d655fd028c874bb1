import type { Handle } from '../memory/block.js';
import type { Initializer } from '../memory/memory.js';
import { Budget } from './budget.js';
import { Sites } from './debug.js';
import { Gate } from './gate.js';
import { Handles, stampOf } from './handles.js';
import { mapMemory, Seat, State } from './memory-map.js';
import { Seats } from './seats.js';
import { Signal } from './signal.js';
import { NO_HANDLE, SlotTable } from './slot-table.js';
import type { Storage } from './storage.js';

/** One thread's view of the shared memory of a pool or an allocator. Making it takes a seat, unless one is given. */
export class Arena {
  readonly storage: Storage;
  readonly threadId: number;
  readonly words: Int32Array;
  readonly seats: Seats;
  readonly seat: number;
  readonly gate: Gate;
  readonly signal: Signal;
  readonly budget: Budget;
  readonly sites: Sites | null;
  readonly tables: SlotTable[];
  /** Called outside the gate after this thread has raised a capacity. */
  onGrowth: () => void = () => {};

  constructor(storage: Storage, threadId: number, initialize: Initializer | null = null, seat?: number) {
    const { geometry } = storage;
    const map = mapMemory(geometry);
    this.storage = storage;
    this.threadId = threadId;
    this.words = new Int32Array(storage.control, 0, map.size);
    this.seats = new Seats(this.words, geometry.seats);
    this.seat = seat ?? this.seats.take(threadId);
    this.gate = new Gate(this.words, geometry.seats, this.seat);
    this.signal = new Signal(this.words, this.seats, this.seat);
    this.budget = new Budget(this.words, geometry.budget);
    this.sites = geometry.debug ? new Sites(this.words, map.siteTextAt) : null;
    this.tables = map.tables.map((table, index) => new SlotTable(this, index, table, initialize));
  }

  /** The table of `handle`. For any other value the first table, which refuses it. */
  tableOf(handle: unknown): SlotTable {
    return this.tableAt(stampOf(handle));
  }

  /** As `tableOf`, by the handle's stamp. */
  tableAt(stamp: number): SlotTable {
    const index = (stamp - this.storage.geometry.stampBase) >>> Handles.GenerationBits;
    return this.tables[index < this.tables.length ? index : 0];
  }

  /** Asks to be woken when a slot is freed. Look for one again before sleeping on the ticket. */
  arm(): number {
    return this.signal.arm(this.touchSlots);
  }

  /** Blocks until it has a lease. Returns `NO_HANDLE` after `timeout` milliseconds. */
  leaseBlocking(table: SlotTable, timeout: number, passesDrain: boolean): Handle {
    const attempt = (): Handle => {
      this.gate.requireOpen();
      return passesDrain || !this.gate.isDraining() ? table.lease() : NO_HANDLE;
    };
    let handle = attempt();
    if (handle !== NO_HANDLE || timeout === 0) return handle;
    const deadline = performance.now() + timeout;
    this.seats.addTo(this.seat, Seat.Waiters, 1);
    try {
      for (;;) {
        const ticket = this.arm();
        handle = attempt();
        const left = deadline - performance.now();
        if (handle !== NO_HANDLE || left <= 0) return handle;
        this.signal.sleep(ticket, left);
      }
    } finally {
      this.seats.addTo(this.seat, Seat.Waiters, -1);
    }
  }

  /** Writes back each state word that a fast path could swap next. It runs once in the life of a pool. */
  private readonly touchSlots = (): void => {
    for (const { slots, slab } of this.tables) {
      for (let slot = slab.used() - 1; slot >= 0; slot--) {
        if ((slots.stateOf(slot) & State.StatusMask) !== State.Listed) Atomics.or(this.words, slots.stateAt(slot), 0);
      }
    }
  };
}
