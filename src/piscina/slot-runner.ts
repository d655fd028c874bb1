import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { setEnvironmentData } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { show } from '../arguments.js';
import { controllerOf } from '../control/controller.js';
import type { AllocatorController, PoolController } from '../control/create.js';
import type { Layout } from '../layout/layout.js';
import type { Payload } from '../pool/lease.js';
import { settlesWithin } from '../waiting/cancellation.js';
import type { Dispatch } from './dispatch.js';
import { piscinaOnlyError } from './failures.js';
import type { TaskInput } from './input.js';
import { PiscinaDispatch } from './piscina-dispatch.js';
import { SharedDispatch } from './shared-dispatch.js';
import { type AnyRunOptions, type RunOptions, Tasks } from './task.js';
import { type PiscinaOptions, WORKER_WAIT, Workers } from './workers.js';

/** Options of `SlotRunner`: the pool, and any option of piscina. */
export interface SlotRunnerOptions<L extends Layout | undefined = undefined> extends Omit<PiscinaOptions, 'filename'> {
  /** Where payloads live. It must have been made on this thread. */
  pool: PoolController<L> | AllocatorController;
  /** The worker's module, as an absolute path or a file URL. */
  filename?: string | URL | null;
  /**
   * How tasks reach the workers: as piscina's messages, the default, or through shared memory, which takes a microsecond
   * or two. `'shared'` refuses piscina's options for its own queue and timings.
   */
  dispatch?: 'piscina' | 'shared';
}

/** Runs piscina tasks whose payloads are slots. Only a handle crosses to the worker, and every slot comes back. */
export class SlotRunner<L extends Layout | undefined = undefined> implements AsyncDisposable {
  /** The real Piscina, for its figures and events. */
  readonly piscina: Piscina;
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
    const { pool, filename, dispatch = 'piscina', ...piscinaOptions } = options;
    requireDispatch(dispatch, piscinaOptions);
    const controller = controllerOf(pool);
    setEnvironmentData(this.#key, controller.share());
    try {
      // A URL of another realm is no `instanceof URL`.
      const path =
        typeof filename === 'object' && filename?.href !== undefined ? fileURLToPath(filename.href) : filename;
      this.#workers = new Workers({ ...piscinaOptions, filename: path as string | null | undefined });
    } catch (error) {
      setEnvironmentData(this.#key, undefined as never);
      throw error;
    }
    this.piscina = this.#workers.piscina;
    this.#dispatch = new (dispatch === 'shared' ? SharedDispatch : PiscinaDispatch)(this.#workers, this.#key);
    this.#tasks = new Tasks(controller.loans, this.#dispatch);
  }

  /** Runs a task and resolves to what `read` returns. `read` sees the payload in place, before the slot is freed. */
  run<Result, Value = unknown>(
    input: TaskInput<L>,
    options: RunOptions & { read: (payload: Payload<L>, value: Value) => Result | PromiseLike<Result> },
  ): Promise<Result>;
  /**
   * Runs a task and resolves to its handler's value. It waits for a slot, so leave `input` unchanged until it settles.
   */
  run<Value = unknown>(input: TaskInput<L>, options?: RunOptions): Promise<Value>;
  run(input: unknown, options: AnyRunOptions = {}): Promise<unknown> {
    return this.#tasks.run(input, options);
  }

  /**
   * Refuses new tasks, finishes the rest for up to piscina's `closeTimeout`, and ends the workers. With `force`, tasks
   * that have not reached a worker are rejected. The pool stays open.
   */
  close({ force = false }: { force?: boolean } = {}): Promise<void> {
    this.#tasks.isRefusing = true;
    // It can fail only by its timeout, which `#finishTasks` has too.
    if (force && this.#tasks.pending > 0 && this.#tasks.stop()) this.#dispatch.close(true).catch(() => {});
    this.#closing ??= this.#finishTasks().then(() => this.destroy());
    return this.#closing;
  }

  /** Rejects every task that is waiting or running, and ends the workers. The pool stays open. */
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
    if (!this.#tasks.isStopped) await this.#dispatch.close(false);
  }

  async #endWorkers(): Promise<void> {
    this.#tasks.stop();
    if (this.#tasks.pending === 0) await this.#workers.awaitLoading();
    await this.#dispatch.destroy();
    setEnvironmentData(this.#key, undefined as never);
    await settlesWithin(Promise.all(this.#tasks.withheld), WORKER_WAIT);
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
