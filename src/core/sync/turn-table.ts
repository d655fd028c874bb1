import { Header, Seat, seatAt } from '../words/memory-map.js';
import type { Seats } from '../words/seats.js';

/** A waiting request that later ones should leave room for. */
export interface ShownTurn {
  seat: number;
  /** Differs each time a turn is shown. */
  serial: number;
  /** Lower is earlier. Compare two by their difference, as they wrap. */
  rank: number;
  classIndex: number;
  /** Milliseconds beyond the usual for which it holds others back. */
  extra: number;
}

/**
 * Where each thread shows the first of its waiting requests to the others. It is only advice on who goes first:
 * no slot depends on it, and any thread may take a turn down, so one that dies or stops here holds nobody up for long.
 */
export class TurnTable {
  readonly #words: Int32Array;
  readonly #seats: Seats;
  readonly #seat: number;
  /** `Header.Turns` when no other thread last had a turn. */
  #emptyAt = 0;

  constructor(words: Int32Array, seats: Seats, seat: number) {
    this.#words = words;
    this.#seats = seats;
    this.#seat = seat;
  }

  /** One plain read, for every acquire. If false, ask `others`. */
  isEmpty(): boolean {
    return this.#words[Header.Turns] === this.#emptyAt;
  }

  others(): ShownTurn[] {
    const words = this.#words;
    const turns: ShownTurn[] = [];
    const count = Atomics.load(words, Header.Turns);
    if (count === this.#emptyAt) return turns;
    for (let seat = this.#seats.used() - 1; seat >= 0; seat--) {
      const at = seatAt(seat);
      const serial = seat === this.#seat ? 0 : Atomics.load(words, at + Seat.Turn);
      if (serial === 0) continue;
      const [rank, classIndex, extra] = [Seat.TurnRank, Seat.TurnClass, Seat.TurnExtra].map((word) => words[at + word]);
      turns.push({ seat, serial, rank, classIndex, extra });
    }
    if (turns.length === 0) this.#emptyAt = count;
    return turns;
  }

  /** Replaces this thread's turn. Without a `rank` it comes after all that have been shown. */
  show(rank: number | undefined, classIndex: number, extra: number): ShownTurn {
    const words = this.#words;
    const at = seatAt(this.#seat);
    const serial = Atomics.add(words, Header.Turns, 2) | 1;
    const turn = { seat: this.#seat, serial, rank: rank ?? serial, classIndex, extra };
    words[at + Seat.TurnRank] = turn.rank;
    words[at + Seat.TurnClass] = classIndex;
    words[at + Seat.TurnExtra] = Math.min(extra, 2 ** 30);
    Atomics.store(words, at + Seat.Turn, serial);
    // A thread that looked between the two steps must look again.
    Atomics.add(words, Header.Turns, 2);
    return turn;
  }

  isShown({ seat, serial }: ShownTurn): boolean {
    return Atomics.load(this.#words, seatAt(seat) + Seat.Turn) === serial;
  }

  /** Says whether it was still shown. If so, wake those whom it held back, and its owner. */
  takeDown({ seat, serial }: ShownTurn): boolean {
    return Atomics.compareExchange(this.#words, seatAt(seat) + Seat.Turn, serial, 0) === serial;
  }
}
