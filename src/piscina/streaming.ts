/*
 * One call of `runner.stream`. It is a call of `run` whose task has a queue for what its generator yields.
 *
 * As a generator does, it starts at the first `next`. Until then it holds only copies on the heap, so an iterator that is
 * never read has no slot and no worker to give back.
 */
import type { YieldQueue } from '../core/queues/yield-queue.js';
import { afterRealTime } from '../core/sync/clock.js';
import { SlabError } from '../errors.js';
import { abortError, aborts, settlesWithin } from '../waiting/cancellation.js';
import { Poller } from '../waiting/poller.js';
import { TimeSlice } from '../waiting/time-slice.js';
import { withCallerFrames } from './caller-frames.js';
import type { Calls, StreamCall } from './calls.js';
import { followEmitter, isEmitter } from './emitter-signal.js';
import { HeldInput } from './held-input.js';
import type { AnyRunOptions } from './run-options.js';
import type { Scheduler } from './scheduler.js';
import { type TaskValues, Thrown } from './task-values.js';
import { isStream } from './upload.js';
import { NO_VALUE, YieldReader } from './yield-reader.js';

/** Milliseconds for which a `break` waits for the generator to stop. It runs ahead, and may be in a wait that never ends. */
const STOP_WAIT = 500;

/** Milliseconds for which a closing runner waits for a loop that reads nothing while its generator is paused. */
const IDLE_READER_WAIT = 1000;

type Step = IteratorResult<unknown, unknown>;

const DONE: Step = Object.freeze({ done: true, value: undefined });

/** What the streams of one runner share. */
export interface StreamHost {
  readonly calls: Calls;
  readonly scheduler: Scheduler;
  readonly values: TaskValues;
  readonly spareQueues: SharedArrayBuffer[];
}

class Streaming {
  readonly #host: StreamHost;
  readonly #options: AnyRunOptions;
  readonly #signal: AbortSignal | undefined;
  readonly #reader: YieldReader;
  readonly #input: HeldInput;
  /** Null if the call was refused. */
  readonly #call: StreamCall | null = null;
  readonly #stop = new AbortController();
  readonly #slice = new TimeSlice();
  /** Calls of `next` that have no step yet, in order. */
  readonly #waiters: ((step: Step | Promise<Step>) => void)[] = [];
  /** Each takes a listener off the runner or the signal. A listener keeps this stream in memory. */
  readonly #stopListening: (() => void)[] = [];
  /** Set if the program's signal is an `EventEmitter`. */
  readonly #stopFollowing: (() => void) | undefined;
  #poller: Poller | null = null;
  /** Null until the call has begun. It never rejects. */
  #running: Promise<void> | null = null;
  /** What follows the last value. Null while the task runs. */
  #ending: { value: unknown } | { error: unknown } | null = null;
  #isDone = false;
  #isAbandoned = false;
  #hasRead = false;

  constructor(host: StreamHost, input: unknown, options: AnyRunOptions, name: string | undefined) {
    const follower = isEmitter(options.signal) ? followEmitter(options.signal) : undefined;
    this.#stopFollowing = follower?.stop;
    this.#host = host;
    this.#signal = follower?.signal ?? ((options.signal ?? undefined) as AbortSignal | undefined);
    this.#options = { ...options, signal: this.#signal };
    this.#reader = new YieldReader(host.values, host.spareQueues, (queue) => this.#listenTo(queue));
    this.#input = new HeldInput(host.calls);
    try {
      this.#input.hold(input);
      const task = host.calls.prepare(this.#options, name);
      task.yields = this.#reader;
      this.#call = { task, stop: this.#stop.signal };
      if (isStream(input)) this.#dropInputAt(this.#signal, host.calls.refusing);
    } catch (error) {
      this.#input.drop();
      this.#stopFollowing?.();
      this.#ending = { error: host.calls.refusal(error) };
    }
  }

  /** Whether the call was refused, and so holds nothing. */
  get isRefused(): boolean {
    return this.#call === null;
  }

  next(): Promise<Step> {
    if (this.#running === null && this.#call !== null && !this.#isDone) this.#begin(this.#call);
    this.#hasRead = true;
    // A loop that never has to wait would keep timers and I/O from running.
    const mustYield = this.#slice.isOver();
    const step = this.#waiters.length === 0 && !mustYield ? this.#nextStep() : null;
    if (step !== null) return Promise.resolve(step);
    if (mustYield) void this.#slice.yield().then(() => this.#wait());
    else this.#poller?.start();
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  async return(value: unknown): Promise<Step> {
    const wasRunning = this.#ending === null && !this.#isDone;
    this.#finish();
    this.#serve();
    if (wasRunning && this.#running !== null) await settlesWithin(this.#running, STOP_WAIT);
    return { done: true, value };
  }

  /** The program can no longer call `next`, though it may still await an earlier call. */
  abandon(): void {
    this.#isAbandoned = true;
    this.#serve();
  }

  /** An input stream holds a file or a socket, which must not stay open for a task that can no longer start. */
  #dropInputAt(...signals: (AbortSignal | undefined)[]): void {
    for (const signal of signals)
      if (signal !== undefined) this.#stopListening.push(aborts.add(signal, () => this.#input.drop()));
  }

  #begin(call: StreamCall): void {
    const { calls } = this.#host;
    if (!calls.refusing.aborted) {
      this.#stopListening.push(aborts.add(calls.stopped, () => this.#stop.abort(calls.stopped.reason)));
      this.#stopListening.push(aborts.add(calls.refusing, () => void this.#watchReader()));
    }
    // The fill function runs within `run`, and may call `next`.
    this.#running = Promise.resolve();
    this.#running = calls.run(this.#input.take(), this.#options, undefined, undefined, call).then(
      (value) => this.#end({ value }),
      (error) => this.#end({ error }),
    );
  }

  #listenTo({ filled }: YieldQueue): void {
    this.#poller = new Poller(filled, {
      collect: () => this.#serve(),
      isExpecting: () => this.#waiters.length > 0,
      spinLimit: () => Number.POSITIVE_INFINITY,
      beforeSleep: () => false,
    });
    this.#poller.start();
  }

  #wait(): void {
    this.#serve();
    if (this.#waiters.length > 0) this.#poller?.start();
  }

  /** Says whether it answered any call of `next`. */
  #serve(): boolean {
    const waiters = this.#waiters;
    const before = waiters.length;
    while (waiters.length > 0) {
      const step = this.#nextStep();
      if (step === null) break;
      waiters.shift()?.(step);
    }
    if (this.#isAbandoned && waiters.length === 0) this.#finish();
    return waiters.length < before;
  }

  /** Null if it is not there yet. */
  #nextStep(): Step | Promise<Step> | null {
    if (this.#isDone) return DONE;
    const [value, ending, signal] = [this.#reader.take(), this.#ending, this.#signal];
    if (value === NO_VALUE) {
      if (ending === null) return null;
      if ('error' in ending) return this.#fail(ending.error);
      this.#finish();
      return { done: true, value: ending.value };
    }
    // The program has asked for the end itself, and should not have to read on to reach it.
    if (signal?.aborted) return this.#fail(abortError(signal));
    return value instanceof Thrown ? this.#fail(value.value) : { done: false, value };
  }

  #fail(error: unknown): Promise<Step> {
    this.#finish();
    // It rejects a moment later, when the loop is awaiting it, so that V8 can find the loop's frames.
    return withCallerFrames(Promise.resolve().then(() => Promise.reject(error)));
  }

  #end(ending: { value: unknown } | { error: unknown }): void {
    this.#ending ??= ending;
    this.#reader.seal();
    // An abort counts until the last value is read. An `AbortSignal` can be asked at each read, but an emitter must
    // still be listened to, so such a stream stays attached until `#finish`.
    if (this.#stopFollowing === undefined) this.#detach();
    this.#serve();
  }

  /** Frees all that the loop holds, and stops the task without ending its worker. */
  #finish(): void {
    if (this.#isDone) return;
    this.#isDone = true;
    this.#detach();
    this.#input.drop();
    if (this.#ending === null) this.#stopTask();
    this.#reader.discard();
  }

  /**
   * From here on, only the program holds this stream. The registry must let go of it too. The stack of an error or of an
   * abort's reason holds the objects of its frames, so it can lead from here to the `ValueStream`, which is then never collected.
   */
  #detach(): void {
    for (const stopListening of this.#stopListening.splice(0)) stopListening();
    this.#stopFollowing?.();
    abandoned.unregister(this);
  }

  #stopTask(): void {
    this.#stop.abort();
    if (this.#call !== null) this.#host.scheduler.leave(this.#call.task);
  }

  /** `close` waits for every task, and the program may be awaiting `close` where it would otherwise read. */
  async #watchReader(): Promise<void> {
    while (this.#ending === null && !this.#isDone) {
      this.#hasRead = !this.#reader.isFull;
      await afterRealTime(IDLE_READER_WAIT);
      if (this.#hasRead || !this.#reader.isFull) continue;
      this.#stopTask();
      const message = 'The runner was closed while this stream was not being read. Finish the loop before close.';
      this.#end({ error: new SlabError('SLAB_CLOSED', message) });
    }
  }
}

const abandoned = new FinalizationRegistry<Streaming>((streaming) => streaming.abandon());

/** What the program holds. The runner holds only the `Streaming`, so it learns when the program drops a stream half read. */
export class ValueStream implements AsyncIterableIterator<unknown> {
  readonly #streaming: Streaming;

  /** `options` have been checked. A call from `tasks` has a `name`. */
  constructor(host: StreamHost, input: unknown, options: AnyRunOptions, name?: string) {
    this.#streaming = new Streaming(host, input, options, name);
    if (!this.#streaming.isRefused) abandoned.register(this, this.#streaming, this.#streaming);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Step> {
    return this.#streaming.next();
  }

  return(value?: unknown): Promise<Step> {
    return this.#streaming.return(value);
  }
}
