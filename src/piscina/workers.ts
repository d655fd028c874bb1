import { once } from 'node:events';
import type { Worker } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { IS_DENO } from '../location.js';
import { settlesWithin } from '../waiting/cancellation.js';
import { withCode } from './worker/failures.js';

export type PiscinaOptions = NonNullable<ConstructorParameters<typeof Piscina>[0]>;
export type PiscinaRunOptions = NonNullable<Parameters<Piscina['run']>[1]>;

/** Ample for a worker to load, or to exit. One that is stuck must not hold `close` up. */
export const WORKER_WAIT = 2000;

/** Milliseconds for which tasks share the error of a worker that could not load, and start no other. */
const LOAD_RETRY = 1000;

/** Piscina, less its faults: no task waits for a worker that will never come, and no worker outlives the end. */
export class Workers {
  readonly piscina: Piscina;
  readonly #loaded = new WeakSet<Worker>();
  /** Of the workers that have been told to stop, by thread. */
  readonly #exits = new Map<number, Promise<unknown>>();
  /** The worker that piscina is removing at this moment, if it never loaded. */
  #lostLoading: { error?: unknown; hasFailed: boolean } | null = null;
  #loadFailure: { error: Error; until: number } | null = null;
  #isEnding = false;

  constructor(options: PiscinaOptions) {
    const piscina = new Piscina(options);
    this.piscina = piscina;
    // Piscina announces its first workers at once, and later ones when they have loaded. Each then sends a message.
    const first = new WeakSet(piscina.threads);
    for (const worker of piscina.threads) worker.once('message', () => this.#loaded.add(worker));
    const workerOf = (id: number): Worker | undefined => piscina.threads.find(({ threadId }) => threadId === id);
    piscina.on('workerCreate', ({ id }: { id: number }) => {
      const worker = workerOf(id);
      if (worker !== undefined && !first.has(worker)) this.#loaded.add(worker);
    });
    piscina.on('workerDestroy', ({ id }: { id: number }) => this.#noteLoss(workerOf(id)));
    piscina.on('error', (error: unknown) => {
      if (this.#lostLoading !== null) Object.assign(this.#lostLoading, { error, hasFailed: true });
      else if (piscina.listenerCount('error') === 1 && !isLateReply(error)) throw error;
    });
  }

  /** Pass what it rejects with to `explain`. */
  run(message: unknown, options?: PiscinaRunOptions): Promise<unknown> {
    if (this.#loadFailure !== null) {
      if (performance.now() < this.#loadFailure.until) return Promise.reject(this.#loadFailure.error);
      this.#loadFailure = null;
    }
    return this.piscina.run(message, options);
  }

  /** Gives a rejection of piscina's its code. */
  explain(error: unknown, signal: AbortSignal | undefined): Error {
    const { name, message } = Object(error) as Error;
    if (name === 'AbortError' && signal?.aborted) return withCode(error, 'ABORT_ERR');
    if (name === 'AbortError' || message === 'Terminating worker thread') {
      return this.#loadFailure?.error ?? withCode(error, 'SLAB_CLOSED');
    }
    if (/^(Task queue is at limit|No task queue available)/.test(message)) return withCode(error, 'SLAB_QUEUE_FULL');
    return withCode(error, /^filename must be provided/.test(message) ? 'ERR_MISSING_OPTION' : 'SLAB_WORKER_FAILED');
  }

  /**
   * Node aborts the process if a worker is terminated just as it `require`s an ES module with a default export, so an
   * orderly end waits for those that are loading.
   */
  async awaitLoading(): Promise<void> {
    const loading = this.piscina.threads.filter((worker) => !this.#loaded.has(worker));
    const loads = loading.map((worker) => Promise.race([once(worker, 'message'), once(worker, 'exit')]));
    await settlesWithin(Promise.allSettled(loads), WORKER_WAIT);
  }

  /** Of a worker that piscina has given up. Undefined once it has exited. */
  exitOf(threadId: number): Promise<unknown> | undefined {
    return this.#exits.get(threadId);
  }

  close(force: boolean): Promise<void> {
    this.#startNoMore();
    return this.piscina.close({ force });
  }

  async destroy(): Promise<void> {
    this.#startNoMore();
    await this.piscina.destroy();
    await settlesWithin(Promise.all(this.#exits.values()), WORKER_WAIT);
  }

  /** Piscina would replace a worker that exits after its end. */
  #startNoMore(): void {
    this.#isEnding = true;
    this.piscina.options.minThreads = 0;
  }

  #noteLoss(worker: Worker | undefined): void {
    if (worker === undefined) return;
    const { threadId } = worker;
    const hasExited = threadId < 0;
    // Deno emits 'exit' inside `terminate`, so it has passed already.
    if (!hasExited && !IS_DENO) {
      const exit = new Promise((resolve) => worker.once('exit', resolve));
      this.#exits.set(
        threadId,
        exit.then(() => this.#exits.delete(threadId)),
      );
    }
    // If it failed with no task to take the error, piscina emits that next.
    const loss = this.#loaded.has(worker)
      ? null
      : { error: new Error('A worker exited as it loaded.'), hasFailed: hasExited };
    this.#lostLoading = loss;
    void Promise.resolve().then(() => {
      this.#lostLoading = null;
      if (this.#isEnding) return;
      if (!loss?.hasFailed) this.#startOneIfNeeded();
      else if (this.piscina.threads.length === 0) this.#failQueue(loss.error);
    });
  }

  /** Piscina starts a worker only when a task comes. This one cannot be cloned, so it never runs, and is withdrawn. */
  #startOneIfNeeded(): void {
    const { piscina } = this;
    if (piscina.queueSize === 0 || piscina.threads.length >= piscina.maxThreads) return;
    const [{ maxQueue }, withdrawal] = [piscina.options, new AbortController()];
    piscina.options.maxQueue = Number.POSITIVE_INFINITY;
    piscina.run(Symbol(), { filename: '', signal: withdrawal.signal }).catch(() => {});
    withdrawal.abort();
    piscina.options.maxQueue = maxQueue;
  }

  /** With no worker, `destroy` only rejects the queue. Piscina can be used after it. */
  #failQueue(error: unknown): void {
    this.#loadFailure = { error: withCode(error, 'SLAB_WORKER_FAILED'), until: performance.now() + LOAD_RETRY };
    void this.piscina.destroy();
  }
}

/** A reply that was on its way when its worker was ended. Its task has been rejected already. */
function isLateReply(error: unknown): boolean {
  return String((error as Error | null)?.message).startsWith('Unexpected message from Worker');
}
