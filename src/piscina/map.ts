import type { Layout } from '../layout/layout.js';
import { Lease, type Payload } from '../pool/lease.js';
import { abortError, aborts, settlesWithin } from '../waiting/cancellation.js';
import { type Linked, LinkedList } from '../waiting/linked-list.js';
import { withCallerFrames } from './caller-frames.js';
import type { Calls, Kept, MapCall } from './calls.js';
import { followEmitter, isEmitter } from './emitter-signal.js';
import { runnerClosedError } from './failures.js';
import type { MapInputs, OwnInputs, Source } from './map-inputs.js';
import type { MapPlan } from './map-options.js';
import { RoomMaker } from './map-room.js';
import type { AnyRunOptions } from './run-options.js';
import type { Scheduler } from './scheduler.js';
import type { Task } from './task.js';
import { letGoOfInput } from './upload.js';
import { EMPTY_PAYLOAD } from './worker/empty-payload.js';
import { NO_PARTS, type Parts } from './worker/parts.js';

/** What `map` yields. */
export interface Mapped<L extends Layout | undefined = undefined, Value = unknown> {
  /** The slot as the handler left it, until the loop's body ends. */
  payload: Payload<L>;
  /** The input's parts, in place, for as long as `payload`. */
  parts: Parts;
  /** The handler's value. */
  value: Value;
  /** The input's place, from 0. */
  index: number;
  /** To hold the slot longer, pass it on or `move()` it. It is `null` for an input of `null`. */
  lease: Lease<Payload<L>> | null;
  /** Tells it from a `Failed`. */
  failed: false;
}

/** What `map` yields for a failed task, with `stopOnError: false`. */
export interface Failed {
  /** Tells it from a `Mapped`. */
  failed: true;
  /** What `run` would have rejected with. */
  error: unknown;
  /** The input's place, from 0. */
  index: number;
}

/** One input, from when it is taken until its result is yielded. */
interface Entry extends Linked<Entry>, MapCall {
  isDropped: boolean;
  /** Null while the task runs. An `error` ends the loop, and a `failure` is yielded. */
  ending: { kept: Kept<unknown, unknown> } | { error: unknown } | { failure: Failed } | null;
}

type Step = IteratorResult<Mapped | Failed, undefined>;

/** Milliseconds to wait for a source that is left while it is making an input. A stalled generator never ends. */
const LAST_INPUT_WAIT = 100;
const DONE: Step = Object.freeze({ done: true, value: undefined });

/**
 * One call of `map`. It takes an input only when the one before has its slot. So slots are held in input order, and the
 * result that is due never waits for a slot that a later one holds. map-room.ts has the one exception.
 */
export class Mapping implements AsyncIterableIterator<Mapped | Failed> {
  readonly #calls: Calls;
  readonly #scheduler: Scheduler;
  readonly #inputs: object;
  readonly #source: Source;
  readonly #isAsync: boolean;
  readonly #own: OwnInputs | null;
  readonly #options: AnyRunOptions;
  readonly #concurrency: number;
  readonly #isOrdered: boolean;
  readonly #stopsOnError: boolean;
  /** Null without the option `size`. */
  readonly #room: RoomMaker | null;
  readonly #stop = new AbortController();
  readonly #stopSignal = this.#stop.signal;
  /** In the order of delivery. With no order, a task joins when it ends. */
  readonly #due = new LinkedList<Entry>();
  /** With no order, the tasks that have not ended. */
  readonly #undue = new LinkedList<Entry>();
  readonly #stopListening: (() => void)[] = [];
  #state: 'new' | 'open' | 'ending' = 'new';
  #sourceState: 'idle' | 'making' | 'waitingForSlot' | 'ended' = 'idle';
  #taken = 0;
  /** The inputs before this index did not need to have their slots for the next to be taken. */
  #passedUpTo = 0;
  #running = 0;
  /** Inputs that were taken, and whose loop body has not ended. */
  #held = 0;
  #isFeeding = false;
  #hasFailed = false;
  #current: Mapped | Failed | null = null;
  #waiter: ((step: Step | Promise<Step>) => void) | null = null;
  /** What the latest call of `next` that had to wait returned, and how many calls are queued behind another. */
  #lastStep: Promise<Step> | null = null;
  #queuedNexts = 0;
  /** What the next call of `next` gives, once it is ending. */
  #ended: Promise<Step> | null = null;
  #onQuiet: (() => void) | null = null;

  constructor(calls: Calls, scheduler: Scheduler, plan: MapPlan, { iterable, source, isAsync, own }: MapInputs) {
    this.#calls = calls;
    this.#scheduler = scheduler;
    this.#inputs = iterable;
    this.#isAsync = isAsync;
    this.#source = source;
    this.#own = own;
    this.#options = plan.run;
    this.#concurrency = plan.concurrency;
    this.#isOrdered = plan.isOrdered;
    this.#stopsOnError = plan.stopsOnError;
    const host = {
      stuckAt: () => this.#stuckAt(),
      takeAnother: () => this.#takeAnother(),
      fail: (error: Error) => this.#end({ error }),
    };
    this.#room = this.#options.size === undefined ? null : new RoomMaker(calls, iterable, host);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  /** Calls that overlap are served one after another, as a generator's are. */
  next(): Promise<Step> {
    if (this.#waiter === null && this.#queuedNexts === 0) return this.#step();
    const step = (): Promise<Step> => {
      this.#queuedNexts--;
      return this.#step();
    };
    this.#queuedNexts++;
    this.#lastStep = (this.#lastStep as Promise<Step>).then(step, step);
    return this.#lastStep;
  }

  async return(): Promise<Step> {
    this.#releaseCurrent();
    const isFirst = this.#state !== 'ending';
    this.#end(null);
    const ended = this.#ended;
    this.#ended = null;
    await (isFirst ? ended : ended?.catch(() => {}));
    return DONE;
  }

  #step(): Promise<Step> {
    if (this.#state === 'new') this.#begin();
    this.#releaseCurrent();
    this.#feed();
    const step = this.#nextStep();
    if (step !== null) return Promise.resolve(step);
    const waiting = new Promise<Step>((resolve) => {
      this.#waiter = resolve;
    });
    if (this.#queuedNexts === 0) this.#lastStep = waiting;
    return waiting;
  }

  readonly #onSlot = ({ index }: MapCall): void => {
    if (this.#sourceState === 'waitingForSlot' && index === this.#taken - 1) this.#sourceState = 'idle';
    this.#feed();
  };

  #begin(): void {
    this.#state = 'open';
    if (isEmitter(this.#options.signal)) {
      const follower = followEmitter(this.#options.signal);
      this.#options.signal = follower.signal;
      this.#stopListening.push(follower.stop);
    }
    const signal = this.#options.signal as AbortSignal | undefined;
    const endOn = (cause: AbortSignal, error: () => Error): void => {
      if (cause.aborted) this.#end({ error: error() });
      else if (this.#state === 'open') this.#stopListening.push(aborts.add(cause, () => this.#end({ error: error() })));
    };
    if (signal) endOn(signal, () => abortError(signal));
    endOn(this.#calls.stopped, runnerClosedError);
    // `close` waits for every task, and ours may be waiting for a slot that the loop holds.
    if (this.#state === 'open') this.#stopListening.push(aborts.add(this.#calls.refusing, () => this.#stop.abort()));
  }

  #feed(): void {
    if (this.#isFeeding) return;
    this.#isFeeding = true;
    while (
      this.#state === 'open' &&
      this.#sourceState === 'idle' &&
      !this.#hasFailed &&
      this.#held < this.#concurrency
    ) {
      this.#sourceState = 'making';
      try {
        const step = this.#source.next();
        if (this.#isAsync) Promise.resolve(step).then(this.#onInput).catch(this.#onSourceError);
        else this.#onInput(step as IteratorResult<unknown>);
      } catch (error) {
        this.#onSourceError(error);
      }
    }
    this.#isFeeding = false;
    this.#room?.update();
  }

  #stuckAt(): number {
    if (this.#state !== 'open' || this.#hasFailed || this.#current !== null) return -1;
    const first = this.#due.first ?? this.#undue.first;
    if (first === null || first.task !== null || first.ending !== null) return -1;
    const isWaiting = first.index < this.#passedUpTo || (this.#sourceState === 'waitingForSlot' && this.#held === 1);
    return isWaiting ? first.index : -1;
  }

  /** The input that waits asks for the smallest slot that any can, so no later one is served before it. */
  #takeAnother(): void {
    if (this.#sourceState !== 'waitingForSlot' || this.#held === this.#concurrency) return;
    this.#passedUpTo = this.#taken;
    this.#sourceState = 'idle';
    this.#feed();
  }

  readonly #onInput = ({ done, value: input }: IteratorResult<unknown>): void => {
    this.#sourceState = done ? 'ended' : 'waitingForSlot';
    if (this.#state !== 'open' && input instanceof Lease) input.release();
    else if (this.#state !== 'open' && !done) letGoOfInput(input);
    if (done || this.#state !== 'open') {
      this.#deliver();
      return;
    }
    const entry = this.#open();
    this.#calls.run(this.#room === null ? input : this.#room.take(input), this.#options, entry).then(
      (kept) => this.#finish(entry, { kept: kept as Kept<unknown, unknown> }),
      (error) => this.#onTaskError(entry, error),
    );
    this.#room?.update();
  };

  #onTaskError(entry: Entry, error: unknown): void {
    // A runner or a pool that has closed would refuse every later input too.
    const isRefused = entry.task === null && (error as { code?: unknown } | null)?.code === 'SLAB_CLOSED';
    if (this.#stopsOnError || isRefused || this.#state !== 'open' || this.#own?.isBroken()) {
      this.#finish(entry, { error });
      return;
    }
    this.#finish(entry, { failure: { failed: true, error, index: entry.index } });
    // The latest input may have failed before it had a slot.
    if (entry.index === this.#taken - 1) this.#onSlot(entry);
  }

  /** It comes after the results of the inputs before it. */
  readonly #onSourceError = (error: unknown): void => {
    this.#sourceState = 'ended';
    this.#finish(this.#open(), { error });
  };

  #open(): Entry {
    const entry: Entry = {
      index: this.#taken++,
      stop: this.#stopSignal,
      task: null,
      isDropped: this.#hasFailed,
      hasSlot: this.#onSlot,
      ending: null,
      previous: null,
      next: null,
    };
    this.#held++;
    this.#running++;
    (this.#isOrdered ? this.#due : this.#undue).add(entry);
    return entry;
  }

  #finish(entry: Entry, ending: NonNullable<Entry['ending']>): void {
    this.#running--;
    entry.ending = ending;
    if (!this.#isOrdered) this.#undue.remove(entry);
    if ('error' in ending && !entry.isDropped) {
      this.#hasFailed = true;
      // The loop will end at this failure, so it will never ask for a later result.
      this.#dropFrom(this.#isOrdered ? entry.next : this.#undue.first);
    }
    if (this.#state === 'ending') {
      releaseOf(entry);
      if (this.#running === 0) this.#onQuiet?.();
      return;
    }
    if (!this.#isOrdered) this.#due.add(entry);
    this.#deliver();
  }

  /** Keeps `first` and the tasks after it from starting. */
  #dropFrom(first: Entry | null): void {
    const tasks: Task[] = [];
    for (let entry = first; entry !== null && !entry.isDropped; entry = entry.next) {
      entry.isDropped = true;
      if (entry.task !== null) tasks.push(entry.task);
    }
    if (tasks.length > 0) this.#scheduler.withdraw(tasks.reverse(), new Error('The loop over map has ended.'));
  }

  #deliver(): void {
    const waiter = this.#waiter;
    if (waiter === null) return;
    this.#waiter = null;
    const step = this.#nextStep();
    if (step === null) this.#waiter = waiter;
    else waiter(step);
  }

  /** Null if the next result is not there yet. */
  #nextStep(): Step | Promise<Step> | null {
    const entry = this.#due.first;
    if (this.#state === 'open') {
      if (entry === null ? this.#sourceState !== 'ended' || this.#running > 0 : entry.ending === null) return null;
      const ending = entry?.ending ?? null;
      if (ending !== null && 'kept' in ending) return this.#yield(entry as Entry, ending.kept);
      if (ending !== null && 'failure' in ending) return this.#hand(entry as Entry, ending.failure);
      this.#end(ending);
    }
    const ended = this.#ended;
    this.#ended = null;
    return ended === null ? DONE : withCallerFrames(ended);
  }

  #yield(entry: Entry, { lease, value }: Kept<unknown, unknown>): Step | Promise<Step> | null {
    try {
      const [payload, parts] = lease === null ? [EMPTY_PAYLOAD, NO_PARTS] : [lease.payload, this.#calls.partsOf(lease)];
      return this.#hand(entry, { payload, parts, value, index: entry.index, lease, failed: false } as Mapped);
    } catch (error) {
      this.#end({ error });
      return this.#nextStep();
    }
  }

  #hand(entry: Entry, result: Mapped | Failed): Step {
    this.#current = result;
    this.#due.remove(entry);
    return { done: false, value: result };
  }

  #releaseCurrent(): void {
    if (this.#current === null) return;
    (this.#current as Partial<Mapped>).lease?.release();
    this.#current = null;
    this.#held--;
  }

  /** The slot of the loop's running body stays until that ends. */
  #end(failure: { error: unknown } | null): void {
    if (this.#state === 'ending') return;
    this.#state = 'ending';
    for (const stopListening of this.#stopListening) stopListening();
    this.#stop.abort();
    this.#room?.update();
    // When the runner stops, it decides by itself which tasks are spared.
    if (!this.#calls.stopped.aborted) this.#dropFrom((this.#isOrdered ? this.#due : this.#undue).first);
    for (const entry of this.#due) releaseOf(entry);
    this.#ended = this.#windDown(failure);
    // The loop may be in its body, and asks later.
    this.#ended.catch(() => {});
    if (this.#waiter !== null) this.#waiter(withCallerFrames(this.#ended));
    if (failure !== null && this.#waiter !== null) this.#ended = null;
    this.#waiter = null;
  }

  /** It waits for the tasks that have started: to end one sooner would end the worker. */
  async #windDown(failure: { error: unknown } | null): Promise<Step> {
    const quiet = new Promise<void>((resolve) => {
      this.#onQuiet = resolve;
      if (this.#running === 0) resolve();
    });
    const [closing] = await Promise.allSettled([this.#closeSource(), quiet]);
    if (this.#own !== null) await this.#own.dispose().catch(() => {});
    if (failure !== null) throw failure.error;
    if (closing.status === 'rejected') throw closing.reason;
    return DONE;
  }

  async #closeSource(): Promise<void> {
    // A generator that is running this very call cannot be closed from inside it.
    await undefined;
    if (this.#sourceState === 'ended') return;
    const closed = Promise.resolve(this.#source.return?.());
    if (this.#sourceState !== 'making') return void (await closed);
    (this.#inputs as { destroy?: () => void }).destroy?.();
    await settlesWithin(closed, LAST_INPUT_WAIT);
  }
}

function releaseOf({ ending }: Entry): void {
  if (ending !== null && 'kept' in ending) ending.kept.lease?.release();
}
