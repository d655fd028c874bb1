/*
 * All that the caller's thread relies on in piscina beyond its documented API.
 * test/piscina/piscina-contract.test.ts has a test for each dependence, which fails if piscina changes it.
 *
 * The runner orders and limits its own tasks, so piscina only starts workers, ends them and carries messages. Piscina
 * has no call for "run this on that worker" or "start a worker". It gets a `taskQueue` and a `loadBalancer` that do so.
 */
import { availableParallelism } from 'node:os';
import type { Worker } from 'node:worker_threads';
import { ArrayTaskQueue, FixedQueue, Piscina, type TaskQueue } from 'piscina';
import { copyOptions, unknownOptions } from '../arguments.js';
import { defineOwn } from '../define-own.js';
import { throwUncaught } from '../errors.js';
import { warnOnce } from '../stray-arguments.js';
import { notWrappedError, reasonOf, withCode } from './worker/failures.js';

export type PiscinaOptions = NonNullable<ConstructorParameters<typeof Piscina>[0]>;
export type PiscinaRunOptions = NonNullable<Parameters<Piscina['run']>[1]>;
export type LoadBalancer = NonNullable<PiscinaOptions['loadBalancer']>;
/** A worker as a `loadBalancer` sees it. Its figures are live. */
export type PiscinaWorker = Parameters<LoadBalancer>[1][number];
export type QueuedTask = Parameters<TaskQueue['push']>[0];

/** The names of piscina's options, which it does not export. */
export const PISCINA_OPTIONS: readonly (keyof PiscinaOptions)[] = [
  'filename',
  'name',
  'minThreads',
  'maxThreads',
  'idleTimeout',
  'maxQueue',
  'concurrentTasksPerWorker',
  'atomics',
  'resourceLimits',
  'argv',
  'execArgv',
  'env',
  'workerData',
  'taskQueue',
  'niceIncrement',
  'trackUnmanagedFds',
  'closeTimeout',
  'recordTiming',
  'stricterFIFO',
  'loadBalancer',
  'workerHistogram',
];

/** What a piscina tells and asks the runner that it belongs to. */
export interface PiscinaOwner {
  /** A worker that started after the first ones has loaded. */
  announced(worker: PiscinaWorker): void;
  /** Piscina may have started or removed a worker, or one may have room again. */
  changed(): void;
  /** Whether the `'error'` that piscina is emitting is that of a worker which had not loaded. */
  isLoadError(): boolean;
  queueSize(): number;
  /** The program has called these two on `runner.piscina` itself. */
  close(force: boolean): Promise<void>;
  destroy(): Promise<void>;
}

/** Milliseconds for which a worker past `minThreads` stays idle. Piscina's 0 would restart it for every burst. */
const IDLE_TIMEOUT = 30_000;

const NO_SUCH_EXPORT = 'slabpool: no such export';

const COUNTS = ['minThreads', 'maxThreads', 'concurrentTasksPerWorker'] as const;

/** Piscina takes an option that is `undefined` or `NaN` at its word, and restarts workers for ever on a fraction. */
function withDefaults(given: PiscinaOptions): PiscinaOptions {
  const entries = Object.entries(given).filter(([, value]) => value !== undefined && !Number.isNaN(value));
  // With no prototype, an option that was left out is not read from `Object.prototype` below.
  const options: PiscinaOptions = Object.assign(
    Object.create(null),
    { idleTimeout: IDLE_TIMEOUT },
    Object.fromEntries(entries),
  );
  for (const name of COUNTS) {
    const count = options[name];
    // A count that is too low is left for piscina to refuse.
    if (typeof count === 'number' && count >= (name === 'minThreads' ? 0 : 1)) options[name] = Math.ceil(count);
  }
  options.maxThreads ??= Math.max(Math.ceil(1.5 * availableParallelism()), Number(options.minThreads) || 0);
  return options;
}

/** The options that the runner reads for every task. */
export type Settings = Pick<
  Piscina['options'],
  'filename' | 'name' | 'maxThreads' | 'maxQueue' | 'concurrentTasksPerWorker' | 'idleTimeout'
>;

/**
 * Piscina keeps its options in a hash table, where each read is ten times as slow as that of an ordinary property. This
 * moves the settings to an ordinary object, and leaves accessors behind, so a program can still change them as it runs.
 */
function mirrorSettings(options: Piscina['options']): Settings {
  const { filename, name, maxThreads, maxQueue, concurrentTasksPerWorker, idleTimeout } = options;
  const settings: Settings = { filename, name, maxThreads, maxQueue, concurrentTasksPerWorker, idleTimeout };
  for (const key of Object.keys(settings)) {
    const get = (): unknown => Reflect.get(settings, key);
    Object.defineProperty(options, key, { get, set: (value) => Reflect.set(settings, key, value) });
  }
  return settings;
}

/** Piscina never sees these two, so they are checked here, in its words. */
function requireQueueAndBalancer({ taskQueue, loadBalancer }: PiscinaOptions): void {
  const queue = Object(taskQueue) as Record<string, unknown>;
  const isQueue = 'size' in queue && ['shift', 'remove', 'push'].every((name) => typeof queue[name] === 'function');
  if (taskQueue !== undefined && !isQueue) throw new TypeError('options.taskQueue must be a TaskQueue object');
  if (loadBalancer !== undefined && (typeof loadBalancer !== 'function' || loadBalancer.length < 1))
    throw new TypeError('options.loadBalancer must be a function with at least two args');
}

/** The one option of `close`. A program may pass `close` as a listener, so no argument keeps it from closing. */
export function forceIn(given: unknown): unknown {
  const options: { force?: unknown } = typeof given === 'object' && given !== null ? given : {};
  if (given === true || unknownOptions(options, ['force']).length > 0) {
    warnOnce("close takes only { force }, and ignores the rest. Its time limit is the runner's closeTimeout.");
  }
  return copyOptions(options, ['force']).force;
}

/** Piscina's own choice: an idle worker, or else the least busy one that has room, if the task may share one. */
export function leastBusy(workers: PiscinaWorker[], isAlone: boolean, concurrency: number): PiscinaWorker | null {
  let chosen: PiscinaWorker | null = null;
  let least = isAlone ? 0 : concurrency;
  for (const worker of workers) {
    const usage = worker.currentUsage;
    if (usage === 0) return worker;
    if (usage >= least) continue;
    chosen = worker;
    least = usage;
  }
  return chosen;
}

/** A task that piscina sends by itself, in the same step in which a worker's reply makes room for it. */
export interface Standby {
  /** The worker that has room for it now, if any. */
  choose(): PiscinaWorker | null;
  /** Piscina is sending it. Returns for how many milliseconds it had waited before it stood by. */
  sending(worker: PiscinaWorker): number;
}

/** Piscina's queue. It keeps what the program gives to `runner.piscina.run` itself, and one task that stands by. */
class Steering implements TaskQueue {
  /** Picks the worker while the runner calls piscina, and is null at other times. */
  choose: LoadBalancer | null = null;
  standby: Standby | null = null;
  /** Piscina's own object for the `standby`. It is null until piscina has pushed that. */
  standbyTask: QueuedTask | null = null;
  /** Set from when piscina shifts the standby until it asks the balancer. */
  isSendingStandby = false;
  readonly direct = new FixedQueue();

  /** Piscina pushes a new task if this is above 0, and asks the balancer if not. It shifts while this is above 0. */
  get size(): number {
    if (this.choose !== null) return this.standby !== null && this.standbyTask === null ? 1 : 0;
    return this.direct.size + (this.standby?.choose() ? 1 : 0);
  }

  push(task: QueuedTask): void {
    if (this.choose === null) this.direct.push(task);
    else if (this.standby !== null) this.standbyTask ??= task;
  }

  unshift(task: QueuedTask): void {
    this.direct.unshift(task);
  }

  shift(): QueuedTask | null {
    this.isSendingStandby = this.direct.size === 0;
    return this.isSendingStandby ? this.standbyTask : this.direct.shift();
  }

  remove(task: QueuedTask): void {
    this.direct.remove(task);
  }
}

/** The least that piscina takes for a signal. Aborting it is the one way to have piscina give a worker up at once. */
export class Stopper {
  #listener: (() => void) | null = null;

  addEventListener(_: 'abort', listener: () => void): void {
    this.#listener = listener;
  }

  removeEventListener(): void {
    this.#listener = null;
  }

  /** Ends the task's worker, unless the task has ended. */
  stop(): void {
    const listener = this.#listener;
    this.#listener = null;
    listener?.();
  }
}

/** A runner's piscina. To the program it has the options, figures and events of any other. */
export class RunnerPiscina extends Piscina {
  /** The tasks that the program has given to `run` itself, and that have not settled. */
  readonly directTasks = new Set<Promise<unknown>>();
  readonly settings: Settings;
  readonly #owner: PiscinaOwner;
  readonly #steering: Steering;
  #target: PiscinaWorker | null = null;
  #waited = 0;

  constructor(given: PiscinaOptions, owner: PiscinaOwner) {
    requireQueueAndBalancer(given);
    const [options, steering] = [withDefaults(given), new Steering()];
    const balanceDirect: LoadBalancer =
      given.loadBalancer ??
      ((task, workers) => leastBusy(workers, task.isAbortable, options.concurrentTasksPerWorker ?? 1));
    const loadBalancer: LoadBalancer = (task, workers) =>
      steering.isSendingStandby ? this.#sendStandby() : (steering.choose ?? balanceDirect)(task, workers);
    super({ ...options, taskQueue: steering, loadBalancer });
    this.#owner = owner;
    this.#steering = steering;
    // Piscina has read these two for the last time, so they can be shown as the program gave them.
    this.options.taskQueue = given.taskQueue ?? new ArrayTaskQueue();
    if (given.loadBalancer === undefined) delete this.options.loadBalancer;
    else this.options.loadBalancer = given.loadBalancer;
    this.settings = mirrorSettings(this.options);
    this.#addWaitsToHistogram();
  }

  /** The workers that piscina started with. It names them only to a balancer, and throwing from that runs nothing. */
  firstWorkers(): PiscinaWorker[] {
    let first: PiscinaWorker[] = [];
    const choose: LoadBalancer = (_, workers) => {
      first = workers;
      throw new Error('This task only asks for the workers.');
    };
    this.#steer(choose, undefined, { filename: '' }).catch(() => {});
    return first;
  }

  /** Sends `message` to `worker` at once. It has waited for so many milliseconds already. */
  runOn(worker: PiscinaWorker, message: unknown, options: PiscinaRunOptions, waited: number): Promise<unknown> {
    this.#target = worker;
    this.#waited = waited;
    return this.#steer(this.#chooseTarget, message, options);
  }

  /** Piscina would start a worker for a standby if it could, and would count it against `maxQueue`. */
  takesStandby(usableWorkers: number): boolean {
    return usableWorkers >= this.settings.maxThreads && this.settings.maxQueue > 1;
  }

  /** As `runOn`, for the next worker that has room. That worker then waits less than if the runner sent the task. */
  standBy(standby: Standby, message: unknown, options: PiscinaRunOptions): Promise<unknown> {
    this.#steering.standby = standby;
    return this.#steer(this.#chooseTarget, message, options);
  }

  /** Piscina has not sent the task, and its promise will never settle. */
  dropStandby(): void {
    this.#steering.standby = null;
    this.#steering.standbyTask = null;
    this.#steering.isSendingStandby = false;
  }

  /**
   * For a task that `worker` rejected before any `slotTask` had its message. Resolves to the error to report.
   *
   * Piscina passes on what the export threw just as it does a module that cannot load or an export that is missing. So
   * this asks the worker for an export that no module has. The last two then fail again, in the same words.
   */
  async explainUnopened(
    worker: PiscinaWorker,
    [filename, name]: [string, string],
    thrown: unknown,
    stopper?: Stopper,
  ): Promise<unknown> {
    // Node 20.19.0 forgets why an ES module failed, and then gives this error for its export, and none for another name.
    if (reasonOf(thrown) === `Cannot access '${name}' before initialization`) return thrown;
    // The worker may have been sent another task already, which an abort of this one must not harm.
    const signal = worker.currentUsage === 0 ? stopper : undefined;
    const again = await this.runOn(worker, undefined, { filename, name: NO_SUCH_EXPORT, signal }, 0).catch(
      (error) => error,
    );
    return reasonOf(again) === reasonOf(thrown) ? thrown : notWrappedError({ thrown });
  }

  /** Piscina starts a worker for a task that its balancer does not place, and the queue then drops that task. */
  startWorker(): void {
    this.#target = null;
    this.#steer(this.#chooseTarget, undefined, { filename: '' }).catch(() => {});
  }

  /** Ends every worker, and rejects the tasks that piscina has. */
  endWorkers(): Promise<void> {
    this.dropStandby();
    return super.destroy();
  }

  /** Piscina restores `minThreads` whenever a worker exits, even after its own end. This keeps `thread` from causing that. */
  replaceNoMore(thread: Worker): void {
    const { options } = this;
    const { minThreads } = options;
    for (const event of ['error', 'exit']) {
      thread.prependListener(event, () => Object.assign(options, { minThreads: 0 }));
      thread.on(event, () => Object.assign(options, { minThreads }));
    }
  }

  /** Emits an `'error'` that is news, and no reason to end a program that does not listen for it. */
  report(error: unknown): void {
    if (this.listenerCount('error') > 0) super.emit('error', error);
  }

  /** How many of the `directTasks` have no worker. */
  directQueueSize(): number {
    return super.queueSize;
  }

  override get queueSize(): number {
    return super.queueSize + this.#owner.queueSize();
  }

  override run(task: unknown, options?: PiscinaRunOptions): Promise<unknown> {
    const running = super.run(task, options).finally(() => {
      this.directTasks.delete(running);
      this.#owner.changed();
    });
    this.directTasks.add(running);
    this.#owner.changed();
    return running;
  }

  override close(options?: { force?: boolean }): Promise<void> {
    return this.#owner.close(forceIn(options) === true);
  }

  override destroy(): Promise<void> {
    return this.#owner.destroy();
  }

  override emit(event: string | symbol, ...args: unknown[]): boolean {
    if (event === 'workerCreate') this.#owner.announced(args[0] as PiscinaWorker);
    if (event === 'error' && isLateReply(args[0])) return false;
    if (event === 'error' && this.listenerCount('error') === 0 && this.#owner.isLoadError()) return false;
    if (event !== 'drain' || this.listenerCount('drain') === 0) return super.emit(event, ...args);
    // After two replies in a row the workers can have room for an instant, before the runner has sent its next tasks.
    void Promise.resolve()
      .then(() => this.needsDrain || super.emit('drain'))
      .catch(throwUncaught);
    return true;
  }

  readonly #chooseTarget: LoadBalancer = () => this.#target;

  #sendStandby(): PiscinaWorker {
    const standby = this.#steering.standby as Standby;
    const worker = standby.choose() as PiscinaWorker;
    this.dropStandby();
    this.#waited = standby.sending(worker);
    return worker;
  }

  #steer(choose: LoadBalancer, message: unknown, options: PiscinaRunOptions): Promise<unknown> {
    this.#steering.choose = choose;
    try {
      return super.run(message, options);
    } catch (error) {
      return Promise.reject(error);
    } finally {
      this.#steering.choose = null;
      this.#waited = 0;
    }
  }

  /** Piscina times a task's wait from when it gets the task, which would leave out the wait in the runner. */
  #addWaitsToHistogram(): void {
    const recorder = (this.histogram as { histogram?: { recordWaitTime(milliseconds: number): void } }).histogram;
    if (typeof recorder?.recordWaitTime !== 'function') return;
    const record = recorder.recordWaitTime.bind(recorder);
    recorder.recordWaitTime = (milliseconds) => {
      record(milliseconds + this.#waited);
      this.#waited = 0;
    };
  }
}

/**
 * Piscina keeps the process alive for as long as a worker has a task. This overrules that until the worker's next task or
 * reply, and does nothing if the worker has no task.
 */
export function setKeepsProcessAlive(worker: PiscinaWorker, keepsAlive: boolean): void {
  workerDataKey ??= Object.getOwnPropertySymbols(worker).find(
    ({ description }) => description === 'Piscina.kWorkerData',
  );
  if (worker.currentUsage > 0 && workerDataKey !== undefined)
    Reflect.get(worker, workerDataKey)[keepsAlive ? 'ref' : 'unref']();
}

let workerDataKey: symbol | undefined;

/** Whether a worker's message is the one by which piscina says that the worker has loaded its module. */
export function isReadyMessage(message: unknown): boolean {
  return typeof message === 'object' && message !== null && '_WORKER_READY' in message;
}

/**
 * For the error of workers that died before any `slotTask` had a task's message. Piscina ends a worker whose export returns
 * or throws what cannot be cloned. A `slotTask` never does, so such a death shows that the export is none.
 */
export function explainUnopenedDeath(error: Error): Error {
  // Of a `DataCloneError`, Node 26 passes on only the stack, and Node 20 only an empty object.
  const isCloneFailure =
    String(error.stack).startsWith('DataCloneError') ||
    (error as NodeJS.ErrnoException).code === 'ERR_MISSING_TRANSFERABLE_IN_TRANSFER_LIST' ||
    (!('message' in error) && Object.keys(error).every((key) => key === 'code'));
  return isCloneFailure ? notWrappedError({ thrown: error }, 'what it returned or threw could not be cloned') : error;
}

/** A reply that was on its way when its worker was ended. Its task has been rejected already. */
function isLateReply(error: unknown): boolean {
  return String((error as Error | null)?.message).startsWith('Unexpected message from Worker');
}

/* Where piscina would fail in the same way, the runner's error has piscina's words. */

export function queueFullError(maxQueue: number): Error {
  const message = maxQueue === 0 ? 'No task queue available and all Workers are busy' : 'Task queue is at limit';
  return withCode(new Error(message), 'SLAB_QUEUE_FULL');
}

export function terminatedError(): Error {
  return withCode(new Error('Terminating worker thread'), 'SLAB_CLOSED');
}

export function taskAbortedError(cause: unknown, code: 'ABORT_ERR' | 'SLAB_CLOSED'): Error {
  return withCode(defineOwn(new Error('The task has been aborted', { cause }), { name: 'AbortError' }), code);
}

export function noFilenameError(): Error {
  return withCode(new Error('filename must be provided to run() or in options object'), 'ERR_MISSING_OPTION');
}

export function closeTimeoutError(): Error {
  return withCode(new Error('Close operation timed out'), 'SLAB_TIMEOUT');
}
