import { SlabError } from '../errors.js';
import { Activity, Header, Mode, Seat, seatAt } from './memory-map.js';

export function closedError(): SlabError {
  return new SlabError('SLAB_CLOSED', 'The pool is closed. Make a new one, or close it only after its last use.');
}

export function isClosed(words: Int32Array): boolean {
  return (Atomics.load(words, Header.Mode) & Mode.Closed) !== 0;
}

/**
 * Brackets every change that takes more than one step. It is not a lock: any number of threads are inside at once.
 *
 * A thread that dies inside leaves `Busy` set, which tells recovery to rebuild. The controller can shut the gate
 * for a moment, to commit a reset or a rebuild with nobody inside.
 */
export class Gate {
  readonly #words: Int32Array;
  readonly #seats: number;
  readonly #activityAt: number;

  constructor(words: Int32Array, seats: number, seat: number) {
    this.#words = words;
    this.#seats = seats;
    this.#activityAt = seatAt(seat) + Seat.Activity;
  }

  enter(): void {
    for (;;) {
      // Pairs with `shut`: one of the two writes is first, and the other side sees it.
      const seen = Atomics.or(this.#words, this.#activityAt, Activity.Busy);
      const barriers = seen >>> Activity.LeaseShift === 0 ? Activity.Held | Activity.Frozen : Activity.Frozen;
      if ((seen & (barriers | Activity.Closed)) === 0) return;
      this.leave(0);
      if (seen & Activity.Closed) throw closedError();
      Atomics.wait(this.#words, this.#activityAt, seen);
    }
  }

  /** Publishes the thread's plain writes to the controller, and its new count of leases with them. */
  leave(leasesGained: number): void {
    const seen = Atomics.add(this.#words, this.#activityAt, (leasesGained << Activity.LeaseShift) - Activity.Busy);
    if (seen & (Activity.Held | Activity.Frozen)) Atomics.notify(this.#words, this.#activityAt);
  }

  /** Throws on a closed pool, and sits out a commit, so that no caller sees half a reset. */
  requireOpen(): void {
    if ((this.#words[Header.Mode] & (Mode.Stopped | Mode.Closed)) === 0) return;
    this.enter();
    this.leave(0);
  }

  isClosed(): boolean {
    return isClosed(this.#words);
  }

  isDraining(): boolean {
    return (Atomics.load(this.#words, Header.Mode) & Mode.Draining) !== 0;
  }

  /**
   * Controller only. Runs `commit` with every other thread outside and, for `Held`, with no lease left.
   * Gives up after `timeout` milliseconds, so a paused thread delays the others for no longer than that.
   */
  whileShut(barrier: Activity.Held | Activity.Frozen, timeout: number, commit: () => void): boolean {
    this.#shut(barrier, Mode.Stopped);
    try {
      const blocking = barrier === Activity.Held ? Activity.Busy | (-1 << Activity.LeaseShift) : Activity.Busy;
      if (!this.#awaitClear(blocking, performance.now() + timeout)) return false;
      commit();
      return true;
    } finally {
      this.#reopen(barrier);
    }
  }

  /** Controller only. */
  close(): void {
    this.#shut(Activity.Closed, Mode.Closed);
  }

  // Free seats too: a thread may take one at any moment.
  #shut(barrier: Activity, mode: Mode): void {
    for (let seat = 0; seat < this.#seats; seat++) Atomics.or(this.#words, seatAt(seat) + Seat.Activity, barrier);
    Atomics.or(this.#words, Header.Mode, mode);
  }

  #awaitClear(blocking: number, deadline: number): boolean {
    for (let seat = 0; seat < this.#seats; seat++) {
      const at = seatAt(seat) + Seat.Activity;
      for (let seen = Atomics.load(this.#words, at); seen & blocking; seen = Atomics.load(this.#words, at)) {
        const left = deadline - performance.now();
        if (left <= 0) return false;
        Atomics.wait(this.#words, at, seen, left);
      }
    }
    return true;
  }

  #reopen(barrier: Activity): void {
    Atomics.and(this.#words, Header.Mode, ~Mode.Stopped);
    for (let seat = 0; seat < this.#seats; seat++) {
      Atomics.and(this.#words, seatAt(seat) + Seat.Activity, ~barrier);
      Atomics.notify(this.#words, seatAt(seat) + Seat.Activity);
    }
  }
}
