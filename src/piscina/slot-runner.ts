import { setEnvironmentData } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { NO_OPTIONS } from '../arguments.js';
import { controllerOf } from '../control/controller.js';
import { type AllocatorController, createAllocator, type PoolController } from '../control/create.js';
import { createMessageMemory } from '../core/queues/message-states.js';
import type { Layout } from '../layout/layout.js';
import { attachmentKey } from '../pool/attachment.js';
import type { Payload } from '../pool/lease.js';
import { Calls, type Kept } from './calls.js';
import { Closer } from './closer.js';
import type { TaskInput } from './input.js';
import { type MapOptions, type Mapped, Mapping } from './map.js';
import { MessageDispatch } from './messages/message-dispatch.js';
import { forceIn } from './piscina-adapter.js';
import { mostWorkers } from './places.js';
import type { AnyRunOptions, RunOptions } from './run-options.js';
import { type PoolOrMaxBytes, planRunner, type SlotRunnerOptions } from './runner-options.js';
import { Scheduler } from './scheduler.js';
import { SharedDispatch } from './shared/shared-dispatch.js';
import type { RunnerStats } from './tally.js';
import { TaskValues } from './task-values.js';
import type { Read, TasksOf } from './typed-tasks.js';
import type { SlotTask } from './worker/slot-task.js';
import { Workers } from './workers.js';

/** For each worker, so that none runs dry while `map`'s loop has a result. */
const [FEWEST_AHEAD, MOST_AHEAD] = [4, 256];

let runnersMade = 0;

/** Runs piscina tasks whose payloads are slots. Only a handle crosses to the worker, and every slot comes back. */
export class SlotRunner<
  L extends Layout | undefined = undefined,
  P extends PoolController<L> | AllocatorController = PoolController<L> | AllocatorController,
  MaxBytes extends number | undefined = number | undefined,
> implements AsyncDisposable
{
  /** The real Piscina, for its figures and events. */
  readonly piscina: Piscina;
  /** Where its payloads live. It has the type of the `pool` that was given. */
  readonly pool: P;
  readonly #calls: Calls;
  readonly #scheduler: Scheduler;
  readonly #closer: Closer;

  constructor(options: SlotRunnerOptions<L> & { pool?: P } & PoolOrMaxBytes<MaxBytes>) {
    const { pool, maxBytes, dispatch, maxWaiting, timeout, piscinaOptions } = planRunner(options);
    this.pool = (pool === undefined ? createAllocator({ maxBytes }) : pool) as P;
    const controller = controllerOf(this.pool);
    // No other pool in the process has this id, on any thread or in any copy of the library.
    const key = `slabpool:${this.pool[attachmentKey].id}.${runnersMade++}`;
    const messageStates = dispatch === 'shared' ? null : createMessageMemory();
    const values = new TaskValues();
    const release = async (): Promise<void> => {
      setEnvironmentData(key, undefined as never);
      await Promise.all([values.memory.close(), pool === undefined && controller.close()]);
    };
    setEnvironmentData(key, { ...controller.share(), messageStates });
    let workers: Workers;
    try {
      workers = new Workers(piscinaOptions, {
        changed: () => this.#scheduler.advance(),
        cannotLoad: (error) => this.#scheduler.withdrawAll(error),
        queueSize: () => this.#scheduler.tally.queued,
        close: (force) => this.#closer.closePiscina(force),
        destroy: () => this.#closer.destroyPiscina(),
      });
    } catch (error) {
      void release();
      throw error;
    }
    this.piscina = workers.piscina;
    this.#scheduler = new Scheduler(workers, maxWaiting, piscinaOptions.taskQueue !== undefined, (owner) =>
      messageStates === null
        ? new SharedDispatch(owner, workers, values, key)
        : new MessageDispatch(owner, workers, values, key, messageStates),
    );
    const settings = { takesQueueOptions: dispatch !== 'shared', timeout, defaults: workers.piscina.settings };
    this.#calls = new Calls(controller.loans, this.#scheduler, values, settings);
    this.#closer = new Closer(this.#calls, this.#scheduler, workers, release);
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
  run(input: unknown, options: AnyRunOptions = NO_OPTIONS): Promise<unknown> {
    return this.#calls.run(input, options);
  }

  /**
   * Runs a task for each input, a few at once, and yields the results in order. Each slot is held for the loop's body.
   * Leaving the loop, or a failure, stops the source, waits for the tasks that have started, and frees every slot.
   */
  map<Value = unknown>(
    inputs: Iterable<TaskInput<L>> | AsyncIterable<TaskInput<L>>,
    options: MapOptions = {},
  ): AsyncIterableIterator<Mapped<L, Value>> {
    const limits = this.piscina.options;
    const ahead = Math.min(MOST_AHEAD, Math.max(FEWEST_AHEAD, 2 * limits.concurrentTasksPerWorker));
    return new Mapping(this.#calls, this.#scheduler, inputs, options, Math.ceil(mostWorkers(limits) * ahead)) as never;
  }

  /** `run` under each name that the worker exports, typed from its handlers: `tasks<typeof import('./worker.js')>()`. */
  tasks<Module = Record<string, SlotTask>>(): TasksOf<Module, L> {
    const callOf =
      (name: string) =>
      (input: unknown, options?: AnyRunOptions): Promise<unknown> =>
        this.#calls.run(input, options ?? NO_OPTIONS, undefined, name);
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
    return this.#scheduler.tally.stats();
  }

  /**
   * Refuses new tasks, finishes the rest for up to piscina's `closeTimeout`, and ends the workers. With `force`, it
   * rejects the tasks that `stats()` counts as waiting. It resolves even if it gives up, which is piscina's `'error'`
   * event. A pool that it was given stays open.
   */
  close(options: { force?: boolean } = NO_OPTIONS): Promise<void> {
    return this.#closer.close(Boolean(forceIn(options)));
  }

  /** Rejects every task that is waiting or running, and ends the workers. A pool that it was given stays open. */
  destroy(): Promise<void> {
    return this.#closer.destroy();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
