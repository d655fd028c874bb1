import { SlabError } from '../../errors.js';
import { Activity, Header, Seat, State, seatAt } from './memory-map.js';

/** The seat of the thread that made the pool. */
export const CONTROLLER_SEAT = 0;

/** The seat among whose leases a slot counts, or -1. */
export function leaseholderOf(state: number): number {
  const status = state & State.StatusMask;
  if (status === State.Lent) return CONTROLLER_SEAT;
  return status === State.Leased ? state & State.SeatMask : -1;
}

/** The table of attached threads. A thread takes a seat by itself, and the controller frees it after the exit. */
export class Seats {
  readonly count: number;
  readonly #words: Int32Array;

  constructor(words: Int32Array, count: number) {
    this.#words = words;
    this.count = count;
  }

  take(threadId: number): number {
    const words = this.#words;
    for (let seat = 0; seat < this.count; seat++) {
      if (Atomics.compareExchange(words, seatAt(seat) + Seat.Thread, 0, threadId + 1) !== 0) continue;
      for (let used = this.used(); used <= seat; used = this.used()) {
        Atomics.compareExchange(words, Header.SeatsUsed, used, seat + 1);
      }
      // A thread that is already waiting did not know of this seat.
      Atomics.or(words, seatAt(seat) + Seat.Activity, Activity.Wanted);
      return seat;
    }
    throw new SlabError(
      'SLAB_OUT_OF_MEMORY',
      `${this.count - 1} threads are attached to this pool, which is the limit. Let one exit first.`,
    );
  }

  /** Only after the thread's exit, and once no slot names the seat. */
  vacate(seat: number): void {
    const at = seatAt(seat);
    this.#words[at + Seat.Waiters] = 0;
    this.#words[at + Seat.Leases] = 0;
    Atomics.store(this.#words, at + Seat.Turn, 0);
    Atomics.store(this.#words, at + Seat.Activity, 0);
    Atomics.store(this.#words, at + Seat.Thread, 0);
  }

  /** No seat from this one on has a cache. */
  used(): number {
    return Atomics.load(this.#words, Header.SeatsUsed);
  }

  /** -1 for a free seat. */
  threadIn(seat: number): number {
    return Atomics.load(this.#words, seatAt(seat) + Seat.Thread) - 1;
  }

  taken(): number[] {
    return [...Array(this.count).keys()].filter((seat) => this.threadIn(seat) >= 0);
  }

  seatOf(threadId: number): number | undefined {
    return this.taken().find((seat) => this.threadIn(seat) === threadId);
  }

  activityOf(seat: number): number {
    return Atomics.load(this.#words, seatAt(seat) + Seat.Activity);
  }

  leasesOf(seat: number): number {
    return this.counter(seat, Seat.Leases);
  }

  /** A statistic. Only the seat's own thread writes it. */
  counter(seat: number, counter: Seat): number {
    return this.#words[seatAt(seat) + counter] >>> 0;
  }

  setCounter(seat: number, counter: Seat, value: number): void {
    this.#words[seatAt(seat) + counter] = value;
  }

  total(counter: Seat): number {
    let total = 0;
    for (let seat = this.used() - 1; seat >= 0; seat--) total = (total + this.counter(seat, counter)) | 0;
    return total;
  }

  addTo(seat: number, counter: Seat, amount: number): void {
    this.#words[seatAt(seat) + counter] += amount;
  }
}
