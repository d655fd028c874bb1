import { closedError } from '../../errors.js';
import { Activity, Header, MEMORY_VERSION, Mode, Seat, seatAt } from '../words/memory-map.js';
import { now, sleepOn } from './clock.js';

export function isClosed(words: Int32Array): boolean {
  return (Atomics.load(words, Header.Mode) & Mode.Closed) !== 0;
}

/** Milliseconds until an idle thread notices that its last call was cut short. */
const WATCH_PERIOD = 50;

/** What a repair needs from the thread's other parts. */
export interface GateOwner {
  /** Counts this thread's leases by the state words. */
  countLeases(): number;
  /** Does all that a call may still owe once it is outside, and asks for a rebuild. */
  afterRepair(): void;
}

/**
 * Brackets every change that takes more than one step. It is not a lock: any number of threads are inside at once.
 *
 * A thread that dies inside leaves `Busy` set, which tells recovery to rebuild. The controller can shut the gate
 * for a moment, to commit a reset or a rebuild with nobody inside.
 *
 * A call that throws inside must not leave: use no `finally`. Near the end of the stack a handler would fail too, and
 * a `vm` timeout runs none. The call stays as a death would leave it, and the thread repairs that at its next entry,
 * or from its event loop. So a thread never enters twice, and leaves before it throws on purpose.
 */
export class Gate {
  /** Takes back what the running call has made for its caller, should it not return. Set it with no call in between. */
  undo: (() => void) | null = null;
  /** The word that `swapBack` expects. A call that writes the same word again sets this, with no call in between. */
  changedTo = 0;
  #changedAt = 0;
  #undoneTo = 0;
  readonly #words: Int32Array;
  readonly #seats: number;
  readonly #activityAt: number;
  readonly #leasesAt: number;
  readonly #owner: GateOwner;
  #isUnfinished = false;
  #isWatched = false;
  #isShut = false;

  constructor(words: Int32Array, seats: number, seat: number, owner: GateOwner) {
    this.#words = words;
    this.#seats = seats;
    this.#activityAt = seatAt(seat) + Seat.Activity;
    this.#leasesAt = seatAt(seat) + Seat.Leases;
    this.#owner = owner;
  }

  enter(): void {
    this.repair();
    this.#begin();
    this.#stepIn();
  }

  /**
   * Begins a call that never waits here, after `repair`. It counts `leases` more, and is inside if `busy` is `Busy`.
   * False, with nothing begun, if the gate is shut. End the call with `unmark` and `finish`.
   */
  tryMark(leases: number, busy: number): boolean {
    this.#begin();
    const marks = busy + this.#count(leases);
    // Pairs with `shut`, as in `stepIn`. A thread that is holding already keeps a reset away, and needs no atomic.
    const barriers =
      marks === 0
        ? this.#words[Header.Mode] & Mode.Closed
        : Atomics.add(this.#words, this.#activityAt, marks) &
          (Activity.Resetting | Activity.Rebuilding | Activity.Closed);
    if (barriers === 0) return true;
    this.unmark(leases, busy);
    this.finish();
    return false;
  }

  /** Publishes the thread's plain writes to the controller, if it leaves. False only if nobody waits to be woken. */
  unmark(leases: number, busy: number): boolean {
    const marks = busy - this.#count(0 - leases);
    if (marks === 0) return true;
    const seen = Atomics.sub(this.#words, this.#activityAt, marks);
    if (seen & (Activity.Resetting | Activity.Rebuilding)) Atomics.notify(this.#words, this.#activityAt);
    return (seen & Activity.Wanted) !== 0;
  }

  /** For a call with nothing more to do. One that must yet wake others calls `stepOut`, and then `finish`. */
  leave(leasesGained: number): void {
    this.stepOut(leasesGained);
    this.finish();
  }

  stepOut(leasesGained: number): void {
    this.unmark(0 - leasesGained, Activity.Busy);
  }

  finish(): void {
    this.#isUnfinished = false;
    this.undo = null;
  }

  /** Notes a change of one word, before it is made. To have a repair take it back, set `undo` to `swapBack`. */
  noteChange(at: number, changedTo: number, undoneTo: number): void {
    this.#changedAt = at;
    this.changedTo = changedTo;
    this.#undoneTo = undoneTo;
  }

  /** Takes back the change that was last noted. It does nothing if the word does not hold that change. */
  readonly swapBack = (): void => {
    Atomics.compareExchange(this.#words, this.#changedAt, this.changedTo, this.#undoneTo);
  };

  /** Mends what this thread's last call left, if it was cut short. If this is cut short too, it starts again. */
  repair(): void {
    if (this.#isUnfinished) this.#mend();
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

  /** A plain read, which saves every task an atomic. A waiter has read the free event first, so it sees a drain's end. */
  isDraining(): boolean {
    return (this.#words[Header.Mode] & Mode.Draining) !== 0;
  }

  /**
   * Controller only. Runs `commit` with every other thread outside and, for `Resetting`, with no lease left.
   * Gives up after `timeout` milliseconds, so a paused thread delays the others for no longer than that.
   * At each step `commit` must leave nothing worse than a death inside the gate does.
   */
  whileShut(barrier: Activity.Resetting | Activity.Rebuilding, timeout: number, commit: () => void): boolean {
    const wasUnfinished = this.#isUnfinished;
    this.#begin();
    this.#isShut = true;
    this.#shut(barrier, Mode.Stopped);
    const blocking = barrier === Activity.Resetting ? Activity.Busy | Activity.HasLeases : Activity.Busy;
    const isClear = this.#awaitClear(blocking, now() + timeout);
    if (isClear) commit();
    this.#reopen();
    this.#isUnfinished = wasUnfinished;
    return isClear;
  }

  /** Controller only. */
  close(): void {
    this.#shut(Activity.Closed, Mode.Closed);
    // Ends every thread's watch, which would keep the memory a little longer.
    Atomics.notify(this.#words, Header.Version);
  }

  #begin(): void {
    if (!this.#isWatched) this.#watch();
    this.#isUnfinished = true;
  }

  /** Returns what the activity word must gain to match. */
  #count(leasesGained: number): number {
    if (leasesGained === 0) return 0;
    const before = this.#words[this.#leasesAt];
    this.#words[this.#leasesAt] = before + leasesGained;
    return before === 0 ? Activity.HasLeases : before + leasesGained === 0 ? -Activity.HasLeases : 0;
  }

  #mend(): void {
    if (this.#isShut) this.#reopen();
    if (!this.isClosed()) {
      if ((Atomics.load(this.#words, this.#activityAt) & Activity.Busy) === 0) this.#stepIn();
      this.undo?.();
      Atomics.store(this.#words, Header.NeedsRebuild, 1);
      // The cut may have come between the count and its bit.
      const counted = Atomics.load(this.#words, this.#activityAt) & Activity.HasLeases ? 1 : 0;
      this.#words[this.#leasesAt] = counted;
      this.stepOut(this.#owner.countLeases() - counted);
      this.#owner.afterRepair();
    }
    this.finish();
  }

  #stepIn(): void {
    for (;;) {
      // Pairs with `shut`: one of the two writes is first, and the other side sees it.
      const seen = Atomics.or(this.#words, this.#activityAt, Activity.Busy);
      const barriers =
        (seen & Activity.HasLeases) === 0 ? Activity.Resetting | Activity.Rebuilding : Activity.Rebuilding;
      if ((seen & (barriers | Activity.Closed)) === 0) return;
      this.stepOut(0);
      if (seen & Activity.Closed) throw closedError();
      Atomics.wait(this.#words, this.#activityAt, seen);
    }
  }

  /** A timer that is set in one native step. An overflow inside `setTimeout` would break Node's list of timers. */
  #watch(): void {
    const { value } = Atomics.waitAsync(this.#words, Header.Version, MEMORY_VERSION, WATCH_PERIOD);
    void Promise.resolve(value).then(() => {
      this.#isWatched = false;
      try {
        this.repair();
      } catch (error) {
        if (!this.isClosed()) throw error;
      }
    });
    this.#isWatched = true;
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
        const left = deadline - now();
        if (left <= 0) return false;
        sleepOn(this.#words, at, seen, left);
      }
    }
    return true;
  }

  #reopen(): void {
    Atomics.and(this.#words, Header.Mode, ~Mode.Stopped);
    for (let seat = 0; seat < this.#seats; seat++) {
      Atomics.and(this.#words, seatAt(seat) + Seat.Activity, ~(Activity.Resetting | Activity.Rebuilding));
      Atomics.notify(this.#words, seatAt(seat) + Seat.Activity);
    }
    this.#isShut = false;
  }
}
