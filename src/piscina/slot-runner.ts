import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { setEnvironmentData } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { show } from '../arguments.js';
import { controllerOf } from '../control/controller.js';
import type { AllocatorController, PoolController } from '../control/create.js';
import type { Layout } from '../layout/layout.js';
import { settlesWithin } from '../waiting/cancellation.js';
import type { Payload } from './protocol.js';
import { Startup } from './startup.js';
import { type AnyRunOptions, type RunOptions, runTask, type TaskInput, type TaskRoute } from './task.js';

type PiscinaOptions = NonNullable<ConstructorParameters<typeof Piscina>[0]>;

/** Options of `SlotRunner`: the pool, and any option of piscina. */
export interface SlotRunnerOptions<L extends Layout | undefined = undefined> extends Omit<PiscinaOptions, 'filename'> {
  /** Where payloads live. It must have been made on this thread. */
  pool: PoolController<L> | AllocatorController;
  /** The worker's module, as an absolute path or a file URL. */
  filename?: string | URL | null;
}

/** Ample for a worker to load, or to exit. One that is stuck must not hold `close` up. */
const WORKER_WAIT = 2000;

/** Runs piscina tasks whose payloads are slots. Only a handle crosses to the worker, and every slot comes back. */
export class SlotRunner<L extends Layout | undefined = undefined> implements AsyncDisposable {
  /** The real Piscina, for its figures and events. */
  readonly piscina: Piscina;
  readonly #route: TaskRoute;
  readonly #startup: Startup;
  readonly #stop = new AbortController();
  readonly #withheld = new Set<Promise<void>>();
  #running = 0;
  #onIdle: (() => void) | undefined;
  #closing: Promise<void> | undefined;
  #destroying: Promise<void> | undefined;

  constructor(options: SlotRunnerOptions<L>) {
    if (typeof options !== 'object' || options === null) {
      throw new TypeError(`SlotRunner takes an options object, but got ${show(options)}.`);
    }
    const { pool, filename, ...piscinaOptions } = options;
    const controller = controllerOf(pool);
    const key = `slabpool:${randomUUID()}`;
    setEnvironmentData(key, controller.share());
    try {
      this.piscina = new Piscina({
        ...piscinaOptions,
        filename: filename instanceof URL ? fileURLToPath(filename) : filename,
      });
    } catch (error) {
      setEnvironmentData(key, undefined as never);
      throw error;
    }
    this.#startup = new Startup(this.piscina);
    const withhold = (freed: Promise<void>): void => {
      this.#withheld.add(freed);
      void freed.then(() => this.#withheld.delete(freed));
    };
    this.#route = { loans: controller.loans, piscina: this.piscina, key, stopped: this.#stop.signal, withhold };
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
  async run(input: unknown, options: AnyRunOptions = {}): Promise<unknown> {
    this.#running++;
    try {
      return await runTask(this.#route, input, options, this.#closing !== undefined || this.#stop.signal.aborted);
    } finally {
      if (--this.#running === 0) this.#onIdle?.();
    }
  }

  /**
   * Refuses new tasks, finishes the rest for up to piscina's `closeTimeout`, and ends the workers. With `force`, tasks
   * that have not reached a worker are rejected. The pool stays open.
   */
  close({ force = false }: { force?: boolean } = {}): Promise<void> {
    if (force && this.#running > 0 && !this.#stop.signal.aborted) {
      this.#stop.abort();
      // It can fail only by its timeout, which `#finishTasks` has too.
      this.piscina.close({ force }).catch(() => {});
    }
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
    const idle = new Promise<void>((resolve) => {
      this.#onIdle = resolve;
      if (this.#running === 0) resolve();
    });
    // Piscina would refuse the tasks that are still waiting for a slot, so it closes after them.
    const finished = await settlesWithin(idle, this.piscina.options.closeTimeout);
    if (finished) await this.#awaitStartup();
    if (finished && !this.#stop.signal.aborted) await this.piscina.close();
  }

  async #awaitStartup(): Promise<void> {
    await settlesWithin(this.#startup.finished(), WORKER_WAIT);
  }

  async #endWorkers(): Promise<void> {
    this.#stop.abort();
    if (this.#running === 0) await this.#awaitStartup();
    await this.piscina.destroy();
    setEnvironmentData(this.#route.key, undefined as never);
    await settlesWithin(Promise.all(this.#withheld), WORKER_WAIT);
  }
}
