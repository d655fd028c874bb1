import { Header } from '../words/memory-map.js';

/** An allocator that has touched less than 1 MiB is never trimmed by itself. */
const LEAST_RESIDENT_LIMIT = 2 ** 14;

/**
 * One limit on what the live slots of all size classes cost, and a count, in the same unit, of the slots that have
 * pages in memory. Change it only inside the gate.
 */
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
    // A yes is only a hint for `spend`, so it needs no atomic.
    return cost === 0 || this.#words[Header.Spent] + cost <= this.#limit || this.spent() + cost <= this.#limit;
  }

  spend(cost: number): boolean {
    while (cost > 0) {
      const spent = this.#words[Header.Spent];
      if (spent + cost > this.#limit) {
        if (this.spent() + cost > this.#limit) return false;
      } else if (Atomics.compareExchange(this.#words, Header.Spent, spent, spent + cost) === spent) {
        break;
      }
    }
    return true;
  }

  refund(cost: number): void {
    if (cost > 0) Atomics.sub(this.#words, Header.Spent, cost);
  }

  resident(): number {
    return Atomics.load(this.#words, Header.Resident) >>> 0;
  }

  addResident(cost: number): void {
    if (cost !== 0) Atomics.add(this.#words, Header.Resident, cost);
  }

  /** Whether the controller should look at what is resident. It is first called early, so that it can get ready. */
  isCrowded(): boolean {
    const limit = Atomics.load(this.#words, Header.ResidentLimit) >>> 0 || 1.25 * this.#limit;
    return this.resident() > Math.max(LEAST_RESIDENT_LIMIT, limit);
  }

  /** Controller only. 0 restores the first limit. */
  setResidentLimit(limit: number): void {
    Atomics.store(this.#words, Header.ResidentLimit, Math.min(limit, 2 ** 32 - 1));
  }

  /** Only with the gate shut. */
  restate(spent: number): void {
    Atomics.store(this.#words, Header.Spent, spent);
  }
}
