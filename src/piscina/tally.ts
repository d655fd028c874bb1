import { SlabError } from '../errors.js';

/** A runner's figures. */
export interface RunnerStats {
  /** Tasks that have not started: they wait for a slot, for their fill function or for a worker. */
  waiting: number;
  /** Tasks that have a worker, or whose `read` has not settled. */
  running: number;
  /** Calls that have resolved. */
  completed: number;
  /** Calls that have rejected, for whatever reason. */
  failed: number;
}

/** The scheduler's count of a runner's calls. Each call is waiting, running, completed or failed. */
export class Tally {
  readonly maxWaiting: number;
  /** Calls that have not settled. */
  pending = 0;
  /** The part of `pending` that has been submitted as tasks. The rest wait for a slot or for a fill function. */
  submitted = 0;
  /** The part of `submitted` that has no place. `maxQueue` bounds it. */
  queued = 0;
  #completed = 0;
  #failed = 0;
  readonly #onIdle: (() => void)[] = [];

  constructor(maxWaiting: number) {
    this.maxWaiting = maxWaiting;
  }

  get waiting(): number {
    return this.pending - this.submitted + this.queued;
  }

  open(): void {
    this.pending++;
  }

  close(wasSubmitted: boolean, hasFailed: boolean): void {
    if (wasSubmitted) this.submitted--;
    if (hasFailed) this.#failed++;
    else this.#completed++;
    if (--this.pending === 0 && this.#onIdle.length > 0) for (const resolve of this.#onIdle.splice(0)) resolve();
  }

  stats(): RunnerStats {
    const { waiting } = this;
    return { waiting, running: this.pending - waiting, completed: this.#completed, failed: this.#failed };
  }

  whenIdle(): Promise<void> {
    return this.pending === 0 ? Promise.resolve() : new Promise((resolve) => this.#onIdle.push(resolve));
  }

  tooManyError(): SlabError {
    const message = `The task would have to wait, and maxWaiting is ${this.maxWaiting}. Run it later, or raise that.`;
    return new SlabError('SLAB_QUEUE_FULL', message);
  }
}
