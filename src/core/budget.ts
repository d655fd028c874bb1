import { Header } from './memory-map.js';

/** One limit on what the live slots of all size classes cost. Change it only inside the gate. */
export class Budget {
  readonly #words: Int32Array;
  readonly #limit: number;

  constructor(words: Int32Array, limit: number) {
    this.#words = words;
    this.#limit = limit;
  }

  spent(): number {
    return Atomics.load(this.#words, Header.Spent);
  }

  allows(cost: number): boolean {
    return cost === 0 || this.spent() + cost <= this.#limit;
  }

  spend(cost: number): boolean {
    while (cost > 0) {
      const spent = this.spent();
      if (spent + cost > this.#limit) return false;
      if (Atomics.compareExchange(this.#words, Header.Spent, spent, spent + cost) === spent) break;
    }
    return true;
  }

  refund(cost: number): void {
    if (cost > 0) Atomics.sub(this.#words, Header.Spent, cost);
  }

  /** Only with the gate shut. */
  restate(spent: number): void {
    Atomics.store(this.#words, Header.Spent, spent);
  }
}
