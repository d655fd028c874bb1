import type { FileHandle } from 'node:fs/promises';
import type { Duplex } from 'node:stream';
import { setEnvironmentData } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { NO_OPTIONS } from '../arguments.js';
import { controllerOf } from '../control/controller.js';
import { type AllocatorController, createAllocator, type PoolController } from '../control/create.js';
import { createMessageMemory } from '../core/queues/message-states.js';
import type { Layout } from '../layout/layout.js';
import { attachmentKey } from '../pool/attachment.js';
import type { Payload } from '../pool/lease.js';
import { requireFile } from '../streams/input-file.js';
import { Calls, type Kept } from './calls.js';
import { Closer } from './closer.js';
import { MAP_FILE_OPTIONS, type MapFileOptions, planFramed, type TransformOptions } from './framed-options.js';
import type { TaskInput } from './input.js';
import { type Failed, type Mapped, Mapping } from './map.js';
import { FileInputs } from './map-file.js';
import { openInputs } from './map-inputs.js';
import { MAP_OPTIONS, type MapOptions, type MayGoOn, planMap, readOptions } from './map-options.js';
import { MessageDispatch } from './messages/message-dispatch.js';
import { forceIn } from './piscina-adapter.js';
import { mostWorkers } from './places.js';
import { type AnyRunOptions, keepRunOptions, type RunOptions, STREAM_OPTIONS } from './run-options.js';
import { type PoolOrMaxBytes, planRunner, type SlotRunnerOptions } from './runner-options.js';
import { Scheduler } from './scheduler.js';
import { SharedDispatch } from './shared/shared-dispatch.js';
import { type StreamHost, ValueStream } from './streaming.js';
import type { RunnerStats } from './tally.js';
import { TaskValues } from './task-values.js';
import { transformOf } from './transform.js';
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
  readonly #streams: StreamHost;
  readonly #closer: Closer;

  constructor(options: SlotRunnerOptions<L> & { pool?: P } & PoolOrMaxBytes<MaxBytes>) {
    const { pool, maxBytes, dispatch, maxWaiting, limits, piscinaOptions } = planRunner(options);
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
    const settings = { takesQueueOptions: dispatch !== 'shared', limits, defaults: workers.piscina.settings };
    this.#calls = new Calls(controller.loans, this.#scheduler, values, settings);
    this.#streams = { calls: this.#calls, scheduler: this.#scheduler, values, spareQueues: [] };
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
   * Runs a task whose handler is a generator, and yields a copy of each of its values. A plain handler gives its one value.
   * The task starts at the first `next`, and pauses while 64 values are unread. A `break` calls the generator's `return`,
   * and ends no worker. Values that were yielded come before a failure, unless that is an abort.
   */
  stream<Value = unknown>(input: TaskInput<L>, options?: RunOptions): AsyncIterableIterator<Value>;
  stream(input: unknown, options: RunOptions = NO_OPTIONS): AsyncIterableIterator<unknown> {
    return this.#stream(input, options, undefined);
  }

  /** With `stopOnError: true`, as without it, the first failed task ends the loop. */
  map<Value = unknown>(
    inputs: Iterable<TaskInput<L>> | AsyncIterable<TaskInput<L>>,
    options: MapOptions & { stopOnError: true },
  ): AsyncIterableIterator<Mapped<L, Value>>;
  /** With `stopOnError: false` a failed task yields a `Failed`, and the loop goes on. */
  map<Value = unknown>(
    inputs: Iterable<TaskInput<L>> | AsyncIterable<TaskInput<L>>,
    options: MayGoOn<MapOptions> & { stopOnError: boolean },
  ): AsyncIterableIterator<Mapped<L, Value> | Failed>;
  /**
   * Runs a task for each input, a few at once, and yields the results in order. Each slot is held for the loop's body.
   * Leaving the loop, or a failure, stops the source, waits for the tasks that have started, and frees every slot.
   */
  map<Value = unknown>(
    inputs: Iterable<TaskInput<L>> | AsyncIterable<TaskInput<L>>,
    options?: MapOptions,
  ): AsyncIterableIterator<Mapped<L, Value>>;
  map(inputs: unknown, options: MayGoOn<MapOptions> = NO_OPTIONS): AsyncIterableIterator<unknown> {
    const plan = planMap(readOptions('map', options, MAP_OPTIONS), this.#defaultConcurrency());
    return new Mapping(this.#calls, this.#scheduler, plan, openInputs(inputs));
  }

  /**
   * As `map`, over the parts of a file. The payloads hold every record once, whole and in order. The workers read their
   * own parts where they can. A `FileHandle` is read from its position, and left open.
   */
  mapFile<Value = unknown>(
    file: string | URL | FileHandle,
    options?: MapFileOptions,
  ): AsyncIterableIterator<Mapped<undefined, Value>>;
  /** With `stopOnError: false` a failed task yields a `Failed`, and the loop goes on. */
  mapFile<Value = unknown>(
    file: string | URL | FileHandle,
    options: MayGoOn<MapFileOptions>,
  ): AsyncIterableIterator<Mapped<undefined, Value> | Failed>;
  mapFile(file: unknown, given: MayGoOn<MapFileOptions> = NO_OPTIONS): AsyncIterableIterator<unknown> {
    const options = readOptions('mapFile', given, MAP_FILE_OPTIONS);
    const plan = planFramed('mapFile', this.pool, options, this.#defaultConcurrency());
    const inputs = new FileInputs(requireFile(file), plan);
    return new Mapping(this.#calls, this.#scheduler, plan.map, openInputs(inputs, inputs));
  }

  /**
   * A stream that cuts what is written to it into slots, and runs a task for each. It gives the handler's value if that
   * is bytes or text, or the payload if it is `undefined`. Its chunks are the reader's own.
   */
  transform(options: TransformOptions = NO_OPTIONS): Duplex {
    const known = readOptions('transform', options, [...MAP_FILE_OPTIONS, 'objectMode']);
    const plan = planFramed('transform', this.pool, known, this.#defaultConcurrency());
    const map = (slots: object): Mapping => new Mapping(this.#calls, this.#scheduler, plan.map, openInputs(slots));
    return transformOf(plan, known.objectMode, map);
  }

  /**
   * `run` under each name that the worker exports, typed from its handlers: `tasks<typeof import('./worker.js')>()`.
   * Each has a method `stream`, too.
   */
  tasks<Module = Record<string, SlotTask>>(): TasksOf<Module, L> {
    const callOf = (name: string): unknown => {
      const run = (input: unknown, options?: AnyRunOptions): Promise<unknown> =>
        this.#calls.run(input, options ?? NO_OPTIONS, undefined, name);
      run.stream = (input: unknown, options?: RunOptions): ValueStream =>
        this.#stream(input, options ?? NO_OPTIONS, name);
      return run;
    };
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

  #stream(input: unknown, options: RunOptions, name: string | undefined): ValueStream {
    return new ValueStream(this.#streams, input, keepRunOptions('stream', options, STREAM_OPTIONS), name);
  }

  #defaultConcurrency(): number {
    const limits = this.piscina.options;
    const ahead = Math.min(MOST_AHEAD, Math.max(FEWEST_AHEAD, 2 * limits.concurrentTasksPerWorker));
    // A loop must not pass `maxQueue` by itself, even if each of its tasks needs a whole worker.
    return Math.min(Math.ceil(mostWorkers(limits) * ahead), mostWorkers(limits) + Math.floor(limits.maxQueue));
  }
}
