import type { Initializer } from '../memory/memory.js';
import { Queues } from './queues/queues.js';
import { Budget } from './slots/budget.js';
import { Sites } from './slots/debug.js';
import { Pins } from './slots/pins.js';
import { SizeClass } from './slots/size-class.js';
import { EventCount } from './sync/event-count.js';
import { FreeEvent } from './sync/free-event.js';
import { Gate, type GateOwner } from './sync/gate.js';
import { Handles, stampOf } from './words/handles.js';
import { Header, mapMemory, State } from './words/memory-map.js';
import { CONTROLLER_SEAT, leaseholderOf, Seats } from './words/seats.js';
import type { SharedMemory } from './words/shared-memory.js';

/** One thread's access to the shared words of a pool or an allocator. Making it takes a seat, unless one is given. */
export class Core implements GateOwner {
  readonly shared: SharedMemory;
  readonly threadId: number;
  readonly words: Int32Array;
  readonly seats: Seats;
  readonly seat: number;
  readonly gate: Gate;
  /** Wakes the threads that wait for a slot. */
  readonly freeEvent: FreeEvent;
  /** Calls the controller to work that only it can do. Unlike a message, this needs no event loop. */
  readonly controllerEvent: EventCount;
  readonly budget: Budget;
  readonly sites: Sites | null;
  readonly pins: Pins = new Pins();
  readonly classes: SizeClass[];
  /** Empty but on the controller. */
  readonly queues: Queues = new Queues(this);
  /** Called outside the gate after this thread has raised a capacity. */
  onGrowth: () => void = () => {};
  /** Called outside the gate when this thread has left the free lists in need of a rebuild. */
  onRepair: () => void = () => this.controllerEvent.ring();
  /** Called inside the gate when this thread is about to take an allocator past its limit of resident memory. */
  onCrowded: () => void = () => this.controllerEvent.ring();

  constructor(shared: SharedMemory, threadId: number, initialize: Initializer | null = null, seat?: number) {
    const { geometry } = shared;
    const map = mapMemory(geometry);
    this.shared = shared;
    this.threadId = threadId;
    this.words = new Int32Array(shared.control, 0, map.size);
    this.seats = new Seats(this.words, geometry.seats);
    this.seat = seat ?? this.seats.take(threadId);
    this.gate = new Gate(this.words, geometry.seats, this.seat, this);
    this.freeEvent = new FreeEvent(this.words, this.seats, this.seat);
    this.controllerEvent = new EventCount(this.words, Header.ControllerEvent);
    this.budget = new Budget(this.words, geometry.budget);
    this.sites = geometry.debug ? new Sites(this.words, map.siteTextAt) : null;
    this.classes = map.classes.map((sizeClass, index) => new SizeClass(this, index, sizeClass, initialize));
  }

  /** The size class of `handle`. For any other value the first size class, which refuses it. */
  classOf(handle: unknown): SizeClass {
    return this.classes.length === 1 ? this.classes[0] : this.classAt(stampOf(handle));
  }

  /** As `classOf`, by the handle's stamp. */
  classAt(stamp: number): SizeClass {
    const index = (stamp - this.shared.geometry.stampBase) >>> Handles.GenerationBits;
    return this.classes[index < this.classes.length ? index : 0];
  }

  /** Asks to be woken when a slot is freed. Look for one again before sleeping on the ticket. */
  arm(): number {
    return this.freeEvent.arm(this.#touchSlots);
  }

  countLeases(): number {
    let leases = 0;
    for (const { slots, slab } of this.classes) {
      for (let slot = slab.used() - 1; slot >= 0; slot--)
        if (leaseholderOf(slots.stateOf(slot)) === this.seat) leases++;
    }
    return leases;
  }

  afterRepair(): void {
    for (const sizeClass of this.classes) {
      sizeClass.report(true);
      if (this.seat === CONTROLLER_SEAT) sizeClass.free.idle.setTrimming(false);
    }
    this.freeEvent.wakeAll();
    this.onRepair();
  }

  /** Writes back each state word that a fast path could swap next. It runs once in the life of a pool. */
  readonly #touchSlots = (): void => {
    for (const { slots, slab } of this.classes) {
      for (let slot = slab.used() - 1; slot >= 0; slot--) {
        if ((slots.stateOf(slot) & State.StatusMask) !== State.Listed) Atomics.or(this.words, slots.stateAt(slot), 0);
      }
    }
  };
}
