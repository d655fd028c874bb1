/**
 * How much longer than usual to hold new work back, so that the slots in use can all come back. No fixed time is enough
 * for every workload, so it goes by how long they have taken. One slow holder proves nothing: it takes two in a row.
 */
export class Patience {
  /** In milliseconds. */
  extra = 0;
  #lastOverrun = 0;

  /** The slots came back `overrun` milliseconds after new work was let through. */
  learn(overrun: number): void {
    this.extra = 1.5 * Math.min(overrun, this.#lastOverrun);
    this.#lastOverrun = overrun;
  }
}
