import { throwUncaught } from '../errors.js';
import { settlesWithin } from '../waiting/cancellation.js';
import type { Calls } from './calls.js';
import { closeTimeoutError, taskAbortedError, terminatedError } from './piscina-adapter.js';
import type { Scheduler } from './scheduler.js';
import { WORKER_WAIT, type Workers } from './workers.js';

/**
 * The ways to end a runner. Each resolves, and within a bounded time once the tasks have ended or `closeTimeout` has
 * passed. Piscina's own `close` is not used: it would refuse the tasks that the runner still holds, and it fails on an
 * idle pool if `closeTimeout` is 0 or `Infinity`.
 */
export class Closer {
  readonly #calls: Calls;
  readonly #scheduler: Scheduler;
  readonly #workers: Workers;
  readonly #release: () => Promise<void>;
  #closing: Promise<void> | undefined;
  #destroying: Promise<void> | undefined;

  /** `release` lets go of the runner's shared memory. */
  constructor(calls: Calls, scheduler: Scheduler, workers: Workers, release: () => Promise<void>) {
    this.#calls = calls;
    this.#scheduler = scheduler;
    this.#workers = workers;
    this.#release = release;
  }

  close(force: boolean): Promise<void> {
    this.#closing ??= this.#closeBy(() => this.destroy());
    this.#calls.refuse();
    if (force) {
      this.#calls.stop();
      this.#rejectQueued();
    }
    return this.#closing;
  }

  destroy(): Promise<void> {
    if (this.#destroying !== undefined) return this.#destroying;
    // The program's listeners run as the workers end, and may call this again, so the promise is made first.
    let begin = (_: Promise<void>): void => {};
    this.#destroying = new Promise((resolve) => {
      begin = resolve;
    });
    begin(this.#destroyRunner());
    return this.#destroying;
  }

  /** `runner.piscina.close()`. As with any piscina, a later task gets new workers. */
  closePiscina(force: boolean): Promise<void> {
    if (force) this.#rejectQueued();
    return this.#closeBy(() => this.destroyPiscina());
  }

  /** `runner.piscina.destroy()`. */
  destroyPiscina(): Promise<void> {
    return this.#endWorkers(false);
  }

  async #closeBy(destroy: () => Promise<void>): Promise<void> {
    const { piscina } = this.#workers;
    const stopped = this.#scheduler.tally.whenIdle().then(() => Promise.all(this.#calls.graces));
    const finished = Promise.allSettled([stopped, ...piscina.directTasks]);
    const isInTime = await settlesWithin(finished, piscina.options.closeTimeout);
    if (!isInTime && this.#destroying === undefined) guard(() => piscina.report(closeTimeoutError()));
    await destroy().finally(() => guard(() => piscina.emit('close')));
  }

  async #destroyRunner(): Promise<void> {
    this.#calls.abandon();
    if (this.#scheduler.tally.pending === 0) await this.#workers.awaitLoading();
    await this.#endWorkers(true);
    await settlesWithin(Promise.all(this.#calls.withheld), WORKER_WAIT);
    await this.#release();
  }

  /** The workers go first, or piscina would replace each one that a cancelled task ends. */
  #endWorkers(forGood: boolean): Promise<void> {
    const ended = this.#workers.end(forGood);
    this.#scheduler.cancelAll(terminatedError());
    return ended;
  }

  #rejectQueued(): void {
    this.#scheduler.withdrawQueued(taskAbortedError('pool is closed', 'SLAB_CLOSED'));
  }
}

/** A listener that throws must not keep the runner from closing. */
function guard(emit: () => void): void {
  try {
    emit();
  } catch (error) {
    throwUncaught(error);
  }
}
