import type { Worker } from 'node:worker_threads';
import { afterRealTime } from '../core/sync/clock.js';
import { throwUncaught } from '../errors.js';
import { settlesWithin } from '../waiting/cancellation.js';
import { yieldToEventLoop } from '../waiting/time-slice.js';
import { type PiscinaOptions, type PiscinaOwner, type PiscinaWorker, RunnerPiscina } from './piscina-adapter.js';
import { mostWorkers } from './places.js';
import { withCode } from './worker/failures.js';
import { type WorkerEvents, WorkerThread } from './worker-thread.js';

/** Milliseconds that are ample for a worker to load, or to exit. One that is stuck must not hold `close` up. */
export const WORKER_WAIT = 2000;

/** Milliseconds for which no worker is started after one could not load. */
const LOAD_RETRY = 1000;

/** Milliseconds for which a worker may go on loading after the task that waited for it was aborted. */
const LOAD_GRACE = 1000;

/** A module that calls `process.exit` as it loads counts as broken when it has done so this many times in a row. */
const MOST_EXITS = 3;

export interface WorkersListener extends Pick<PiscinaOwner, 'queueSize' | 'close' | 'destroy'> {
  /** A worker may have room, or another may have to be started. */
  changed(): void;
  /** The runner's module cannot load, and no worker is left. */
  cannotLoad(error: Error): void;
}

/** A runner's workers: which can be sent a task, when to start another, and whether their module can load. */
export class Workers implements WorkerEvents {
  readonly piscina: RunnerPiscina;
  /** The error of a module that could not load, for as long as new tasks should share it. */
  loadFailure: Error | null = null;
  /** Piscina lets its first workers be sent tasks before they have loaded. This says whether one is still loading. */
  hasLoadingFirstWorker = false;
  readonly #listener: WorkersListener;
  /** Those that have not exited, each with the number of `#exitsInARow` at its start. */
  readonly #all = new Map<WorkerThread, number>();
  readonly #known = new WeakSet<Worker>();
  readonly #byInfo = new Map<PiscinaWorker, WorkerThread>();
  /** Loaded ones come first. */
  #usable: PiscinaWorker[] = [];
  readonly #doubted = new WeakSet<WorkerThread>();
  #loadGrace = LOAD_GRACE;
  #exitsInARow = 0;
  #recentLoadFailures = 0;
  #unheardDeaths = 0;
  #isEnding = false;

  constructor(options: PiscinaOptions, listener: WorkersListener) {
    this.#listener = listener;
    this.piscina = new RunnerPiscina(options, {
      ...listener,
      announced: (info) => this.#announce(info, true),
      changed: () => this.#changeSoon(),
      isLoadError: () => [...this.#all.keys()].some(({ isFailingNow, isLoaded }) => isFailingNow && !isLoaded),
    });
    for (const info of this.piscina.firstWorkers()) this.#announce(info, false);
  }

  /**
   * Those that can be sent a task. There are none for one round of the event loop after a death. In that time the dead
   * worker's tasks get their places back, and the news of other deaths arrives.
   */
  usable(): PiscinaWorker[] {
    return this.#unheardDeaths === 0 ? this.#usable : [];
  }

  /** Undefined for anything but a worker that is `usable`. */
  threadOf(info: unknown): WorkerThread | undefined {
    return this.#byInfo.get(info as PiscinaWorker);
  }

  /** Whether piscina has given `worker` up. If so, that is why it rejected the worker's tasks. */
  hasLost(worker: WorkerThread): boolean {
    return worker.isDying && !this.piscina.threads.includes(worker.thread);
  }

  /** Starts workers, within `maxThreads`, until `count` are on their way. */
  want(count: number): void {
    const { piscina } = this;
    if (this.#usable.length >= mostWorkers(piscina.settings)) return;
    if (this.#isEnding || this.#unheardDeaths > 0 || this.loadFailure !== null) return;
    this.#findNew();
    const hopeful = this.#hopeful();
    if (this.#recentLoadFailures > 0 && hopeful.length > 0) return;
    const missing =
      count - hopeful.filter(({ info, isLoaded, isDying }) => isDying || (!isLoaded && !info?.currentUsage)).length;
    const room = mostWorkers(piscina.settings) - piscina.threads.length;
    for (let left = Math.min(missing, room); left > 0; left--) piscina.startWorker();
    this.#findNew();
  }

  /**
   * A task that `worker` had not started has been aborted, and the worker may be stuck loading. After a period of grace
   * this calls `endIfStuck`, which says whether it ended the worker. The period doubles with each worker that is ended
   * before it has loaded the runner's module, so that aborts cannot keep a slow module from ever loading.
   */
  doubt(worker: WorkerThread, endIfStuck: () => boolean): void {
    void afterRealTime(worker.isLoaded ? LOAD_GRACE : this.#loadGrace).then(() => {
      if (!worker.isDying && endIfStuck() && !worker.isLoaded) this.#loadGrace *= 2;
    });
  }

  /** As `doubt`, for an aborted task that was waiting for a new worker. */
  doubtLoading(): void {
    this.#findNew();
    const undoubted = this.#hopeful().filter((each) => !this.#doubted.has(each));
    // One of piscina's first workers can be sent tasks as it loads, but a task that was withdrawn may be all that it has.
    const worker = undoubted.find(({ info }) => info === null) ?? undoubted.find(({ isLoaded }) => !isLoaded);
    if (worker === undefined) return;
    this.#doubted.add(worker);
    this.doubt(worker, () => {
      if (!worker.isLoaded) void worker.thread.terminate();
      return worker.isDying;
    });
  }

  /**
   * For a worker whose death failed no task. If it died of an uncaught exception, that is piscina's `'error'` event, as
   * for any idle worker. If it `hadTasks` that it had not started, a program with no listener goes on with those.
   */
  reportUnclaimed({ failure, isLoaded }: WorkerThread, hadTasks: boolean): void {
    if (failure === null || !isLoaded) return;
    const { piscina } = this;
    const emit = (): unknown => (hadTasks ? piscina.report(failure.error) : piscina.emit('error', failure.error));
    yieldToEventLoop().then(emit).catch(throwUncaught);
  }

  /**
   * Node aborts the process if a worker is terminated just as it `require`s an ES module with a default export, so an
   * orderly end waits for those that are loading.
   */
  async awaitLoading(): Promise<void> {
    this.#findNew();
    await settlesWithin(Promise.all(Array.from(this.#all.keys(), ({ settled }) => settled)), WORKER_WAIT);
  }

  /** Ends every worker. Unless it is `forGood`, later tasks get new ones. */
  async end(forGood: boolean): Promise<void> {
    this.#findNew();
    const workers = [...this.#all.keys()];
    if (forGood && !this.#isEnding) for (const { thread } of workers) this.piscina.replaceNoMore(thread);
    this.#isEnding ||= forGood;
    const ended = this.piscina.endWorkers();
    void ended.then(() => this.#changeSoon());
    await settlesWithin(Promise.all([ended, ...workers.map(({ exit }) => exit)]), WORKER_WAIT);
  }

  loaded(): void {
    this.#exitsInARow = 0;
    for (const worker of this.#all.keys()) this.#all.set(worker, 0);
    this.#loadGrace = LOAD_GRACE;
    this.#listUsable();
    this.#changeSoon();
  }

  dying(): void {
    this.#listUsable();
    this.#hearOtherDeaths();
  }

  /** Only now is it certain that no ready message is still on its way. */
  exited(worker: WorkerThread): void {
    const exitsBefore = this.#all.get(worker) as number;
    this.#all.delete(worker);
    this.#hearOtherDeaths();
    if (worker.isLoaded || worker.wasKilled) return;
    // Workers that started together and exit together count once.
    this.#exitsInARow = Math.max(this.#exitsInARow, exitsBefore + 1);
    if (worker.failure === null && this.#exitsInARow < MOST_EXITS) return;
    const { error } = worker.failure ?? { error: new Error('A worker exited as it loaded.') };
    // Piscina has yet to handle this event, and may start a worker in its place.
    void Promise.resolve().then(() => this.#failedToLoad(withCode(error, 'SLAB_WORKER_FAILED')));
  }

  #failedToLoad(error: Error): void {
    this.#recentLoadFailures++;
    void afterRealTime(LOAD_RETRY).then(() => {
      if (--this.#recentLoadFailures === 0) this.loadFailure = null;
      this.#change();
    });
    this.#findNew();
    if (this.#hopeful().length > 0) return;
    this.loadFailure = error;
    this.#listener.cannotLoad(error);
    if (this.piscina.directTasks.size > 0) void this.end(false);
  }

  /** Those that have loaded or may yet, and those that died loading and have not been judged. */
  #hopeful(): WorkerThread[] {
    return [...this.#all.keys()].filter(({ isDying, isLoaded, wasKilled }) => !isDying || !(isLoaded || wasKilled));
  }

  #hearOtherDeaths(): void {
    this.#unheardDeaths++;
    // Piscina may replace the worker at once.
    void Promise.resolve().then(() => this.#findNew());
    void yieldToEventLoop().then(() => {
      if (--this.#unheardDeaths === 0) this.#change();
    });
  }

  #announce(info: PiscinaWorker, isLoaded: boolean): void {
    this.#findNew();
    const worker = [...this.#all.keys()].find(({ thread }) => thread.threadId === info.id);
    if (worker === undefined || worker.info !== null) return;
    worker.info = info;
    if (isLoaded) worker.noteLoaded();
    this.#listUsable();
    this.#changeSoon();
  }

  #listUsable(): void {
    const workers = [...this.#all.keys()].filter(({ info, isDying }) => info !== null && !isDying);
    workers.sort((a, b) => Number(b.isLoaded) - Number(a.isLoaded));
    this.#usable = workers.map(({ info }) => info as PiscinaWorker);
    this.hasLoadingFirstWorker = workers.some(({ isLoaded }) => !isLoaded);
    this.#byInfo.clear();
    for (const worker of workers) this.#byInfo.set(worker.info as PiscinaWorker, worker);
  }

  /** Piscina has no event for a worker's start. */
  #findNew(): void {
    for (const thread of this.piscina.threads) {
      if (this.#known.has(thread)) continue;
      this.#known.add(thread);
      this.#all.set(new WorkerThread(thread, this), this.#exitsInARow);
    }
  }

  /** Piscina is in the middle of its own step, so it is not called back at once. */
  #changeSoon(): void {
    void Promise.resolve().then(() => this.#change());
  }

  #change(): void {
    this.#findNew();
    this.#listener.changed();
    if (this.piscina.directQueueSize() > 0) this.want(1);
  }
}
