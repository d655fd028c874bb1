/*
 * The shared part of a channel: a ring of slots and its ending, in a buffer of its own.
 *
 *   Item or Leased  -- send -->  Queued, in the next generation  -- receive -->  Leased by the receiver
 *
 * A send first marks the slot `Queued`, and takes effect when the ring has it. Both happen inside the gate, so a mark
 * that is in no ring while the gate is shut is a dead thread's, and the rebuild takes it back.
 */

import { closedError } from '../../errors.js';
import type { Handle } from '../../memory/block.js';
import type { SizeClass, SizeClassHost } from '../slots/size-class.js';
import { EventCount } from '../sync/event-count.js';
import { Handles, handleOf, slotOf } from '../words/handles.js';
import { Creator, freedState, Seat, Slot, State } from '../words/memory-map.js';
import { ENDING_WORDS, Ending } from './ending.js';
import { Found, Ring, ringWords, type StateWords } from './ring.js';

/** The parts of a `Core` that a queue uses. */
export interface QueueHost extends SizeClassHost {
  readonly classes: SizeClass[];
  classOf(handle: unknown): SizeClass;
}

const enum Word {
  Filled = 0,
  Emptied = 32,
  Ring = 64,
}

/** In the seat bits of a `Queued` word: what to go back to if the send never took effect. */
const enum Origin {
  Lease = 0,
  Item = 1,
  /** Two generations are followed by the same one. */
  ItemOfLastGeneration = 2,
}

const CLASS_SHIFT = 25;

/** It survives structured cloning. */
export interface QueueMemory {
  buffer: SharedArrayBuffer;
  /** In words. */
  at: number;
  capacity: number;
}

export function queueWords(capacity: number): number {
  return Word.Ring + ringWords(capacity) + ENDING_WORDS;
}

/** The item's word before a mark that never took effect, or null for a lease. */
export function unmarkedItem(marked: number): number | null {
  const origin: Origin = marked & State.SeatMask;
  if (origin === Origin.Lease) return null;
  return ((origin === Origin.Item ? marked - State.NextGeneration : -1) & State.GenerationMask) | State.Item;
}

/** One thread's access to it. */
export class SlotQueue implements StateWords {
  readonly words: Int32Array;
  readonly ring: Ring;
  readonly ending: Ending;
  /** Receivers sleep on the first, and senders on the second. */
  readonly filled: EventCount;
  readonly emptied: EventCount;
  readonly #core: QueueHost;
  /** The key of the slot that the running send has marked. */
  #markedKey = 0;

  constructor(core: QueueHost, { buffer, at, capacity }: QueueMemory) {
    const eventWords = new Int32Array(buffer, 4 * at, Word.Ring);
    this.words = core.words;
    this.ring = new Ring(buffer, at + Word.Ring, capacity, this);
    this.ending = new Ending(buffer, at + Word.Ring + ringWords(capacity));
    this.filled = new EventCount(eventWords, Word.Filled);
    this.emptied = new EventCount(eventWords, Word.Emptied);
    this.#core = core;
  }

  stateAt(key: number): number {
    return this.#core.classes[key >>> CLASS_SHIFT].slots.stateAt(key & Handles.SlotMask);
  }

  /** Throws unless `handle` is this thread's lease, or an item, as `isLease` says. */
  send(handle: Handle, isLease: boolean): Found.Pushed | Found.Full | Found.End {
    const core = this.#core;
    const { gate, words } = core;
    const sizeClass = core.classOf(handle);
    const held = sizeClass.slots.stateFor(handle, isLease ? State.Leased | core.seat : State.Item);
    const classIndex = (sizeClass.slots.stampBase - core.shared.geometry.stampBase) >>> Handles.GenerationBits;
    const key = (classIndex << CLASS_SHIFT) | slotOf(handle);
    const at = sizeClass.slots.stateAt(key & Handles.SlotMask);
    const outlook = this.ring.look();
    if (outlook !== Found.Room) {
      const found = Atomics.load(words, at);
      if (found !== held) throw sizeClass.slots.refusal(handle, found);
      return this.turnAway(outlook);
    }
    const isLast = (held & State.GenerationMask) === State.GenerationMask;
    const origin = isLease ? Origin.Lease : isLast ? Origin.ItemOfLastGeneration : Origin.Item;
    const marked = freedState(held) | State.Queued | origin;
    gate.enter();
    gate.noteChange(at, marked, held);
    this.#markedKey = key;
    // Publishes the slot's bytes. Pairs with the ring's `peek` and `take`.
    const found = Atomics.compareExchange(words, at, held, marked);
    if (found !== held) {
      gate.leave(0);
      throw sizeClass.slots.refusal(handle, found);
    }
    gate.undo = this.#undoMark;
    const result = this.ring.push(key, marked);
    if (result !== Found.Pushed) {
      gate.swapBack();
      gate.leave(0);
      return this.turnAway(result);
    }
    gate.undo = null;
    core.seats.addTo(core.seat, Seat.Queued, 1);
    this.filled.ring();
    sizeClass.leave(isLease ? -1 : 0, false);
    return result;
  }

  /** A new lease of this thread. */
  receive(): Handle | Found.Empty | Found.End {
    const core = this.#core;
    const { gate, words } = core;
    for (;;) {
      const key = this.ring.peek();
      if (key < 0) return this.turnAway(key as Found.Empty | Found.End);
      const holder = State.Leased | core.seat;
      const taken = (this.ring.peeked & State.GenerationMask) | holder;
      const at = this.stateAt(key);
      gate.enter();
      gate.noteChange(at, taken, freedState(taken));
      gate.undo = gate.swapBack;
      if (this.ring.take(holder) === 0) {
        gate.leave(0);
        continue;
      }
      // Or `keep` would make an orphan of it, once its sender has exited.
      words[at + Slot.Creator] = (words[at + Slot.Creator] & Creator.HasNote) | (core.threadId + 1);
      core.seats.addTo(core.seat, Seat.Queued, -1);
      this.emptied.ring();
      const handle = handleOf(core.classes[key >>> CLASS_SHIFT].slots.stampBase, taken, key & Handles.SlotMask);
      gate.leave(1);
      return handle;
    }
  }

  /**
   * The end is a cell like any other, so each send is wholly before it or after it. The ending is decided first, so
   * all who find that cell read the same one. `message` is that of an error, or null for a normal end.
   */
  close(message: string | null = null): void {
    this.ending.decide(message);
    this.ring.push(Found.End, 0);
    this.wakeAll();
  }

  /** Also moves the head past slots that are gone, before their generations can come round again. */
  wakeAll(): void {
    this.ring.peek();
    this.filled.ring();
    this.emptied.ring();
  }

  /** Whoever made the ring full, empty or closed may have stopped before it woke those who can now go on. */
  turnAway<Why extends Found>(why: Why): Why {
    if (this.#core.gate.isClosed()) throw closedError();
    if (why !== Found.Empty) this.filled.ring();
    if (why !== Found.Full) this.emptied.ring();
    return why;
  }

  /** A send that was cut short stands if the ring has its cell. */
  readonly #undoMark = (): void => {
    const { gate } = this.#core;
    if (!this.ring.hasCellFor(this.#markedKey, gate.changedTo)) gate.swapBack();
  };
}
