import { Activity, Header, Mode, Seat, seatAt } from '../words/memory-map.js';
import type { Seats } from '../words/seats.js';
import { sleepOn } from './clock.js';
import { WordListener } from './word-listener.js';

/**
 * Wakes threads that wait for a slot. A waiter calls `arm`, looks for a slot once more, and then sleeps on its ticket.
 * Whoever frees a slot calls `announce`.
 *
 * Both write the freeing thread's activity word. If `arm` is first, `announce` sees `Wanted` and wakes the waiter.
 * If `announce` is first, the waiter's last look sees the slot. No wake-up is lost.
 */
export class FreeEvent {
  /** Stands in for a wake-up when this thread frees a slot itself, which saves a trip through the event loop. */
  onLocalFree: (() => void) | null = null;
  readonly #words: Int32Array;
  readonly #seats: Seats;
  readonly #seat: number;

  constructor(words: Int32Array, seats: Seats, seat: number) {
    this.#words = words;
    this.#seats = seats;
    this.#seat = seat;
  }

  /**
   * `announce` reads `Waited` with no atomic, so that pools with no waiters pay nothing. The first waiter must
   * therefore push the flag to every thread, through a word that the thread writes before it announces:
   * its activity word on the slow paths, and on the fast path the slot's state word, which `touchSlots` covers.
   */
  arm(touchSlots: () => void): number {
    const words = this.#words;
    const seats = this.#seats;
    if ((Atomics.load(words, Header.Mode) & Mode.Fenced) === 0) {
      Atomics.or(words, Header.Mode, Mode.Waited);
      this.#flagSeats(seats.count);
      if (seats.used() > 1) touchSlots();
      Atomics.or(words, Header.Mode, Mode.Fenced);
    }
    const ticket = Atomics.load(words, Header.FreeEvent);
    this.#flagSeats(seats.used());
    return ticket;
  }

  announce(): void {
    if ((this.#words[Header.Mode] & Mode.Waited) === 0) return;
    const seen = Atomics.and(this.#words, seatAt(this.#seat) + Seat.Activity, ~Activity.Wanted);
    if (seen & Activity.Wanted) this.wakeAll();
    else this.onLocalFree?.();
  }

  /** As `announce`, less its atomic, for a thread that may since have written its activity word and not been wanted. */
  announceIf(mayBeWanted: boolean): void {
    if (mayBeWanted) this.announce();
    else this.onLocalFree?.();
  }

  /** All, not one: an idle piscina worker can have a leftover wait that would swallow a single wake-up. */
  wakeAll(): void {
    Atomics.add(this.#words, Header.FreeEvent, 1);
    Atomics.notify(this.#words, Header.FreeEvent);
  }

  sleep(ticket: number, milliseconds: number): void {
    sleepOn(this.#words, Header.FreeEvent, ticket, milliseconds);
  }

  /** The way to sleep on a ticket without blocking: pass the ticket to the listener's `listen`. */
  listener(onWoken: () => void): WordListener {
    return new WordListener(this.#words, Header.FreeEvent, onWoken);
  }

  #flagSeats(count: number): void {
    for (let seat = 0; seat < count; seat++) {
      if (seat !== this.#seat) Atomics.or(this.#words, seatAt(seat) + Seat.Activity, Activity.Wanted);
    }
  }
}
