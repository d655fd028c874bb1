import { SEATS } from '../core/words/memory-map.js';

interface Limits {
  maxThreads: number;
  concurrentTasksPerWorker: number;
}

/** Each worker needs a seat in the pool, and the controller has one of them. */
export function mostWorkers({ maxThreads }: Limits): number {
  return Math.min(maxThreads, SEATS - 1);
}

/**
 * Counts the tasks that the workers have room for. It goes by number, and not by what the workers happen to have taken,
 * so a limit refuses the same tasks in every run and under both dispatches.
 */
export class Places {
  readonly #limits: Limits;
  /** Tasks that take a whole worker, and tasks that share one. */
  #alone = 0;
  #sharing = 0;

  /** It reads `limits` at each use, as piscina does. */
  constructor(limits: Limits) {
    this.#limits = limits;
  }

  hasRoomFor(isAlone: boolean): boolean {
    const limits = this.#limits;
    const workersLeft = mostWorkers(limits) - this.#alone - (isAlone ? 1 : 0);
    const sharing = this.#sharing + (isAlone ? 0 : 1);
    return sharing === 0
      ? workersLeft >= 0
      : workersLeft > 0 && sharing <= workersLeft * limits.concurrentTasksPerWorker;
  }

  take(isAlone: boolean): void {
    if (isAlone) this.#alone++;
    else this.#sharing++;
  }

  free(isAlone: boolean): void {
    if (isAlone) this.#alone--;
    else this.#sharing--;
  }
}
