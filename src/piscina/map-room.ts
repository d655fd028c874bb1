/* With `size`, an input of `map` may need room that the leases after it hold, and they come only when it has its slot. */
import { isSet } from 'node:util/types';
import { setTimer } from '../core/sync/clock.js';
import { SlabError } from '../errors.js';
import { type Attachment, attachmentKey } from '../pool/attachment.js';
import { Lease } from '../pool/lease.js';
import { yieldToEventLoop } from '../waiting/time-slice.js';
import type { Calls } from './calls.js';
import type { OutgrownSlot } from './input.js';

/** Milliseconds between looks at an allocator that has no room for an input. */
const LOOK_INTERVAL = 1000;

/** What a `RoomMaker` needs of its loop. */
export interface RoomHost {
  /** The index of the input that waits for a slot while no earlier one has a slot to give back, or else -1. */
  stuckAt(): number;
  /** Takes the next input though the latest has no slot yet, unless that would pass the loop's `concurrency`. */
  takeAnother(): void;
  fail(error: Error): void;
}

/**
 * Keeps one loop from waiting for ever on its own inputs. The later leases of an array or a `Set` give up their slots,
 * one by one. From any other source the loop takes further inputs, each of which gives up its slot as it waits for a
 * larger one. If `concurrency` of them do not make room, the loop fails.
 */
export class RoomMaker {
  readonly #calls: Calls;
  readonly #host: RoomHost;
  readonly #collection: Iterable<unknown> | null;
  /** The bytes of the leases that gave their slots up before their turn. */
  readonly #setAside = new Map<unknown, OutgrownSlot>();
  #later: Iterator<unknown> | null = null;
  /** The allocator of the latest input, if that is a lease that the program may have held with others. */
  #allocator: Attachment | null = null;
  #stuckAt = -1;
  #isReadAheadDue = false;
  #nextLook: NodeJS.Timeout | undefined;

  constructor(calls: Calls, inputs: object, host: RoomHost) {
    this.#calls = calls;
    this.#host = host;
    this.#collection = Array.isArray(inputs) || isSet(inputs) ? inputs : null;
  }

  /** What to run for the source's next input. */
  take(input: unknown): unknown {
    // `fillSlots` makes each lease when it is asked for, so it holds no later one.
    const mayBeHeld = isOfAllocator(input) && !input[attachmentKey].fillers.has(input.handle);
    this.#allocator = mayBeHeld ? input[attachmentKey] : null;
    const setAside = this.#setAside.get(input);
    this.#setAside.delete(input);
    return setAside ?? input;
  }

  /** Call it whenever the loop may have become stuck, or has ended. */
  update(): void {
    const index = this.#host.stuckAt();
    if (index >= 0 && this.#collection === null && this.#allocator !== null) void this.#readAhead(index);
    if (index === this.#stuckAt) return;
    this.#stuckAt = index;
    clearTimeout(this.#nextLook);
    if (index < 0) return;
    if (this.#collection !== null) void this.#makeRoom(index, this.#collection);
    else if (this.#allocator !== null) this.#watch(this.#allocator, null);
  }

  async #readAhead(index: number): Promise<void> {
    if (this.#isReadAheadDue) return;
    this.#isReadAheadDue = true;
    await yieldToEventLoop();
    this.#isReadAheadDue = false;
    if (this.#host.stuckAt() !== index) this.update();
    else if (this.#allocator !== null) this.#host.takeAnother();
  }

  async #makeRoom(index: number, inputs: Iterable<unknown>): Promise<void> {
    do {
      await yieldToEventLoop();
      if (this.#host.stuckAt() !== index) return;
      this.#later ??= inputs[Symbol.iterator]();
    } while (this.#setOneAside(this.#later));
    // Others hold the room. But the program may add to the collection, and an iterator that has ended would not see that.
    this.#lookLater(() => {
      this.#later = null;
      void this.#makeRoom(index, inputs);
    });
  }

  /** False if no lease is left. */
  #setOneAside(inputs: Iterator<unknown>): boolean {
    for (let step = inputs.next(); !step.done; step = inputs.next()) {
      const input = step.value;
      try {
        if (!isOfAllocator(input) || !input[attachmentKey].classOf(input.handle).isLeasedHere(input.handle)) continue;
        this.#setAside.set(input, this.#calls.setAside(input));
        return true;
      } catch {
        // This lease has had its turn, or will fail in its turn with the same error.
      }
    }
    return false;
  }

  /** Fails the loop when two looks in a row find the same room taken, and no task, write or other thread to free any. */
  #watch(allocator: Attachment, spentBefore: number | null): void {
    this.#lookLater(() => {
      const { seats, drainPolicy, pins, budget } = allocator;
      const leased = seats.taken().reduce((sum, seat) => sum + seats.leasesOf(seat), 0);
      const spent = pins.isEmpty && leased === drainPolicy.ownLeases() ? budget.spent() : null;
      if (spent === null || spent !== spentBefore) this.#watch(allocator, spent);
      else this.#host.fail(noRoomError(this.#stuckAt, leased));
    });
  }

  #lookLater(look: () => void): void {
    this.#nextLook = setTimer(() => {
      if (this.#host.stuckAt() === this.#stuckAt) look();
    }, LOOK_INTERVAL).unref();
  }
}

function isOfAllocator(input: unknown): input is Lease {
  return input instanceof Lease && input[attachmentKey].isAllocator;
}

function noRoomError(index: number, leased: number): SlabError {
  return new SlabError(
    'SLAB_OUT_OF_MEMORY',
    `There is no room to move input ${index} of map to a slot of its size, and nothing is freeing any: this thread holds ` +
      `${leased} other leases. If they are later inputs, give map an array or a Set of them. ` +
      'If they come from a channel or another map, lower its capacity or concurrency. Otherwise raise maxBytes.',
  );
}
