import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { setEnvironmentData } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { requireInteger, show } from '../arguments.js';
import { controllerOf } from '../control/controller.js';
import { type AllocatorController, createAllocator, type PoolController } from '../control/create.js';
import type { Layout } from '../layout/layout.js';
import type { Payload } from '../pool/lease.js';
import { settlesWithin } from '../waiting/cancellation.js';
import type { Dispatch } from './dispatch.js';
import { piscinaOnlyError } from './failures.js';
import type { TaskInput } from './input.js';
import { type MapOptions, type Mapped, Mapping } from './map.js';
import { PiscinaDispatch } from './messages/message-dispatch.js';
import type { AnyRunOptions, RunOptions } from './run-options.js';
import { SharedDispatch } from './shared/shared-dispatch.js';
import { type Kept, type RunnerStats, Tasks } from './task.js';
import type { Read, TasksOf } from './typed-tasks.js';
import type { SlotTask } from './worker/slot-task.js';
import { type PiscinaOptions, WORKER_WAIT, Workers } from './workers.js';

/** Options of `SlotRunner`: the pool, and any option of piscina. */
export interface SlotRunnerOptions<L extends Layout | undefined = undefined> extends Omit<PiscinaOptions, 'filename'> {
  /** Where payloads live. It must have been made on this thread. By default the runner makes, and closes, an allocator of 256 MiB. */
  pool?: PoolController<L> | AllocatorController;
  /** The worker's module, as an absolute path or a file URL. */
  filename?: string | URL | null;
  /**
   * How tasks reach the workers: as piscina's messages, the default, or through shared memory, which takes a microsecond
   * or two. `'shared'` refuses piscina's options for its own queue and timings.
   */
  dispatch?: 'piscina' | 'shared';
  /** The most tasks that have not started. Past it `run` rejects at once with `SLAB_QUEUE_FULL`. No limit by default. */
  maxWaiting?: number;
}

const DEFAULT_MAX_BYTES = 2 ** 28;
/** For each worker, so that none runs dry while `map`'s loop has a result. */
const [FEWEST_AHEAD, MOST_AHEAD] = [4, 256];

/** Runs piscina tasks whose payloads are slots. Only a handle crosses to the worker, and every slot comes back. */
export class SlotRunner<L extends Layout | undefined = undefined> implements AsyncDisposable {
  /** The real Piscina, for its figures and events. */
  readonly piscina: Piscina;
  /** Where its payloads live. */
  readonly pool: PoolController<L> | AllocatorController;
  readonly #ownsPool: boolean;
  readonly #key = `slabpool:${randomBytes(9).toString('base64')}`;
  readonly #workers: Workers;
  readonly #dispatch: Dispatch;
  readonly #tasks: Tasks;
  #closing: Promise<void> | undefined;
  #destroying: Promise<void> | undefined;

  constructor(options: SlotRunnerOptions<L>) {
    if (typeof options !== 'object' || options === null) {
      throw new TypeError(`SlotRunner takes an options object, but got ${show(options)}.`);
    }
    const { pool, filename, dispatch = 'piscina', maxWaiting = Number.POSITIVE_INFINITY, ...piscinaOptions } = options;
    requireDispatch(dispatch, piscinaOptions);
    if (maxWaiting !== Number.POSITIVE_INFINITY) requireInteger('maxWaiting', maxWaiting);
    this.#ownsPool = pool === undefined;
    this.pool = pool === undefined ? createAllocator({ maxBytes: DEFAULT_MAX_BYTES }) : pool;
    const controller = controllerOf(this.pool);
    setEnvironmentData(this.#key, controller.share());
    try {
      // A URL of another realm is no `instanceof URL`.
      const path =
        typeof filename === 'object' && filename?.href !== undefined ? fileURLToPath(filename.href) : filename;
      this.#workers = new Workers({ ...piscinaOptions, filename: path as string | null | undefined });
    } catch (error) {
      setEnvironmentData(this.#key, undefined as never);
      if (this.#ownsPool) controller.close();
      throw error;
    }
    this.piscina = this.#workers.piscina;
    this.#dispatch = new (dispatch === 'shared' ? SharedDispatch : PiscinaDispatch)(this.#workers, this.#key);
    this.#tasks = new Tasks(controller.loans, this.#dispatch, maxWaiting);
  }

  /** With `keep` the slot is not freed, but becomes the caller's lease. `value` is what `read` returns. */
  run<Result, Value = unknown>(
    input: TaskInput<L>,
    options: RunOptions & { keep: true; read: Read<L, Value, Result> },
  ): Promise<Kept<Payload<L>, Result>>;
  /** Resolves to the handler's value and to the slot, as the caller's lease. Pass that to another `run` for no copy. */
  run<Value = unknown>(input: TaskInput<L>, options: RunOptions & { keep: true }): Promise<Kept<Payload<L>, Value>>;
  /** Runs a task and resolves to what `read` returns. `read` sees the payload in place, before the slot is freed. */
  run<Result, Value = unknown>(
    input: TaskInput<L>,
    options: RunOptions & { keep?: false; read: Read<L, Value, Result> },
  ): Promise<Result>;
  /**
   * Runs a task and resolves to its handler's value. It waits for a slot, so leave `input` unchanged until it settles.
   */
  run<Value = unknown>(input: TaskInput<L>, options?: RunOptions & { keep?: false }): Promise<Value>;
  run(input: unknown, options: AnyRunOptions = {}): Promise<unknown> {
    return this.#tasks.run(input, options);
  }

  /**
   * Runs a task for each input, a few at once, and yields the results in order. Each slot is held for the loop's body.
   * Leaving the loop, or a failure, stops the source, waits for the tasks that have reached a worker, and frees every slot.
   */
  map<Value = unknown>(
    inputs: Iterable<TaskInput<L>> | AsyncIterable<TaskInput<L>>,
    options: MapOptions = {},
  ): AsyncIterableIterator<Mapped<L, Value>> {
    const { maxThreads, concurrentTasksPerWorker } = this.piscina.options;
    const ahead = Math.min(MOST_AHEAD, Math.max(FEWEST_AHEAD, 2 * concurrentTasksPerWorker));
    return new Mapping(this.#tasks, inputs, options, Math.ceil(maxThreads * ahead)) as never;
  }

  /** `run` under each name that the worker exports, typed from its handlers: `tasks<typeof import('./worker.js')>()`. */
  tasks<Module = Record<string, SlotTask>>(): TasksOf<Module, L> {
    const callOf =
      (name: string) =>
      (input: unknown, options: AnyRunOptions = {}): Promise<unknown> =>
        this.#tasks.run(input, typeof options === 'object' ? { ...options, name } : options);
    // With a `then` it could not be returned from an async function.
    const get = (calls: Record<string, unknown>, name: string | symbol): unknown => {
      if (typeof name === 'symbol' || name === 'then') return undefined;
      calls[name] ??= callOf(name);
      return calls[name];
    };
    return new Proxy(Object.create(null), { get });
  }

  /** The figures of its tasks. Those of its slots are in `pool.stats()`. */
  stats(): RunnerStats {
    return this.#tasks.stats();
  }

  /**
   * Refuses new tasks, finishes the rest for up to piscina's `closeTimeout`, and ends the workers. With `force`, tasks
   * that have not reached a worker are rejected. A pool that it was given stays open.
   */
  close({ force = false }: { force?: boolean } = {}): Promise<void> {
    this.#tasks.refuse();
    // It can fail only by its timeout, which `#finishTasks` has too.
    if (force && this.#tasks.pending > 0 && this.#tasks.stop()) this.#dispatch.close(true).catch(() => {});
    this.#closing ??= this.#finishTasks().then(() => this.destroy());
    return this.#closing;
  }

  /** Rejects every task that is waiting or running, and ends the workers. A pool that it was given stays open. */
  destroy(): Promise<void> {
    this.#destroying ??= this.#endWorkers();
    return this.#destroying;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #finishTasks(): Promise<void> {
    // Piscina would refuse the tasks that are still waiting for a slot, so it closes after them.
    if (!(await settlesWithin(this.#tasks.whenIdle(), this.piscina.options.closeTimeout))) return;
    await this.#workers.awaitLoading();
    if (!this.#tasks.stopped.aborted) await this.#dispatch.close(false);
  }

  async #endWorkers(): Promise<void> {
    this.#tasks.stop();
    if (this.#tasks.pending === 0) await this.#workers.awaitLoading();
    await this.#dispatch.destroy();
    setEnvironmentData(this.#key, undefined as never);
    await settlesWithin(Promise.all(this.#tasks.withheld), WORKER_WAIT);
    if (this.#ownsPool) await this.pool.close();
  }
}

/** They order or time piscina's own tasks, and under the shared dispatch those are not the user's. */
const PISCINA_ONLY = ['taskQueue', 'loadBalancer', 'workerHistogram', 'recordTiming'] as const;

function requireDispatch(dispatch: unknown, options: PiscinaOptions): void {
  if (dispatch === 'piscina') return;
  if (dispatch !== 'shared') throw new TypeError(`dispatch must be 'piscina' or 'shared', but is ${show(dispatch)}.`);
  const refused = PISCINA_ONLY.find((name) => options[name]);
  if (refused !== undefined) throw piscinaOnlyError(refused);
}
