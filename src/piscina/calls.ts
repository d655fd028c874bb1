/* A call of `run`, from its arguments to its result: the steps with the slot, before and after the scheduler has the task. */
import { requireInteger } from '../arguments.js';
import type { BoundedArray } from '../containers/bounded-array.js';
import type { Loan, Loans } from '../control/loans.js';
import { Lease } from '../pool/lease.js';
import { isThenable } from '../pool/task-slot.js';
import { warnOnce } from '../stray-arguments.js';
import { StreamFailure } from '../streams/held-stream.js';
import { copyViewsOfSlabs, detachFromSlot } from '../values/slot-copies.js';
import { abortError, unlessAborted } from '../waiting/cancellation.js';
import { addCallerFrames, deferCallerFrames } from './caller-frames.js';
import { followEmitter, isEmitter } from './emitter-signal.js';
import { explainOverflow, piscinaOnlyError, runnerClosedError, withArgumentCode } from './failures.js';
import { FillContext } from './fill-context.js';
import { requireFilled } from './fill-result.js';
import { contentsOf, OutgrownSlot, UnreadPart } from './input.js';
import { noFilenameError } from './piscina-adapter.js';
import { Collectors, callRead } from './read.js';
import { type AnyRunOptions, requireRunOptions } from './run-options.js';
import type { Scheduler } from './scheduler.js';
import type { Tally } from './tally.js';
import { Task, type TaskLimits } from './task.js';
import { type TaskValues, Thrown } from './task-values.js';
import { isStream, Upload } from './upload.js';
import { guardParts, NO_PARTS, type Parts, type PartsPlan, viewParts } from './worker/parts.js';

/** What a task with `keep` resolves to. */
export interface Kept<P, Value> {
  /** The task's slot, which the caller must release or pass on. */
  lease: Lease<P>;
  value: Value;
}

/** A call that `map` makes. `map` bounds its calls itself, so `maxWaiting` does not refuse them. */
export interface MapCall {
  /** The place of its input. */
  readonly index: number;
  /** Ends the call if it has no task yet. It aborts when the runner closes, too. */
  readonly stop: AbortSignal;
  /** Set once the scheduler has the task. */
  task: Task | null;
  /** Its result is no longer wanted, so it must not start. */
  readonly isDropped: boolean;
  /** The call has its slot, and has copied its input or called its fill function. */
  hasSlot(call: MapCall): void;
}

/** A call that `stream` makes. */
export interface StreamCall {
  /** From `prepare`. */
  readonly task: Task;
  /** Ends the call if the scheduler does not have its task yet. It aborts when the runner stops, too. */
  readonly stop: AbortSignal;
}

export interface CallSettings {
  takesQueueOptions: boolean;
  limits: TaskLimits;
  /** The runner's own `filename` and `name`. */
  defaults: { filename: string | null; name: string };
}

/** The calls of one runner. */
export class Calls {
  /** Each settles when a slot is free that was still being written when its task failed. */
  readonly withheld = new Set<Promise<void>>();
  /** Each resolves when a handler that is in its grace has stopped, or its worker is being ended. */
  readonly graces = new Set<Promise<unknown>>();
  /** Aborts when the runner stops. */
  readonly stopped: AbortSignal;
  /** Aborts when it takes no more tasks. */
  readonly refusing: AbortSignal;
  readonly loans: Loans;
  readonly #scheduler: Scheduler;
  readonly #tally: Tally;
  readonly #values: TaskValues;
  readonly #settings: CallSettings;
  readonly #collectors = new Collectors();
  readonly #stop = new AbortController();
  readonly #refuse = new AbortController();
  readonly #abandon = new AbortController();
  #isRefusing = false;
  #isStopped = false;
  /** Calls that wait for a slot, or have been given one and have yet to run on. */
  #slotWaits = 0;

  constructor(loans: Loans, scheduler: Scheduler, values: TaskValues, settings: CallSettings) {
    this.stopped = this.#stop.signal;
    this.refusing = this.#refuse.signal;
    this.loans = loans;
    this.#scheduler = scheduler;
    this.#tally = scheduler.tally;
    this.#values = values;
    this.#settings = settings;
  }

  /**
   * Gets a slot, fills it, lends it to a worker, reads it, and frees it or hands it over. `map` and `stream` have checked their
   * options already. A call from `tasks` has a `name`, which goes before that of the options.
   */
  async run(
    input: unknown,
    given: AnyRunOptions,
    mapCall?: MapCall,
    name?: string,
    stream?: StreamCall,
  ): Promise<unknown> {
    const loans = this.loans;
    const stop = (mapCall ?? stream)?.stop ?? this.stopped;
    let untold = mapCall;
    let loan: Loan | null = null;
    let outgrown: OutgrownSlot | undefined;
    let upload: Upload | undefined;
    let fillContext: FillContext | undefined;
    let parts: PartsPlan | undefined;
    let follower: ReturnType<typeof followEmitter> | undefined;
    let task: Task | undefined;
    let hasWaited = false;
    let hasFailed = false;
    /** While true, whatever is thrown comes from the user's own code, and gets no code from us. */
    let isInUserCode = false;
    /** While true, whatever is thrown was made far from the call, and its stack does not show the caller. */
    let isOnWorker = false;
    this.#tally.open();
    try {
      if (input instanceof Lease) [loan, parts] = [loans.adopt(input), this.#planOf(input)];
      else if (isStream(input)) upload = new Upload(input);
      const options = (mapCall ?? stream) === undefined ? requireRunOptions(given) : given;
      const { read, keep, size: least, signal: cause } = options;
      if (cause !== undefined && isEmitter(cause)) follower = followEmitter(cause);
      const signal = follower?.signal ?? ((cause ?? undefined) as AbortSignal | undefined);
      task = this.#requireWanted(stream?.task ?? this.#taskFor(options, signal, name));
      if (keep && input === null && mapCall === undefined) throw new TypeError('A task of null has no slot to keep.');
      const mayWait = mapCall !== undefined || this.#scheduler.mayWait(task);
      if (stream === undefined) this.#values.takeData(task);

      if (loan !== null && least !== undefined && requireInteger('size', least) > loan.capacity) {
        outgrown = new OutgrownSlot(loan, parts);
        loan = null;
      }
      if (loan === null && input !== null) {
        upload?.requireReadable(loans.item);
        let contents = outgrown ?? (typeof input === 'function' || upload ? null : contentsOf(input, loans.item));
        if (least !== undefined) requireInteger('size', least);
        const size = contents === null ? least : Math.max(contents.size, least ?? 0);
        // An earlier call may have been given its slot a moment ago, and must still go first.
        if (this.#slotWaits === 0 || !mayWait) loan = loans.tryOpen(size);
        if (loan === null) {
          if (!mayWait) throw this.#tally.tooManyError();
          // A getter in the data may have aborted either signal, and the wait would not hear of that.
          if (stop.aborted) throw runnerClosedError();
          if (signal?.aborted) throw abortError(signal);
          outgrown?.vacate();
          // The input may lie in another slot, which its holder is free to release during the wait.
          const own =
            contents === null || contents === outgrown || contents === input || loans.item !== null
              ? input
              : copyViewsOfSlabs(input);
          if (own !== input) contents = contentsOf(own, null);
          hasWaited = true;
          this.#slotWaits++;
          try {
            loan = await loans.open(size, signal, stop, upload?.broken);
          } finally {
            this.#slotWaits--;
          }
        }
        parts = contents?.copyTo(loan);
      }
      if (upload !== undefined && loan !== null) {
        hasWaited = true;
        untold?.hasSlot(untold);
        untold = undefined;
        await upload.readInto(loan, least, signal, stop);
      }
      if (typeof input === 'function' && loan !== null) {
        isInUserCode = hasWaited = true;
        fillContext = FillContext.for(input, [signal, stop]);
        let result = loan.use(input as () => unknown, fillContext);
        if (isThenable(result)) {
          untold?.hasSlot(untold);
          untold = undefined;
          result = await unlessAborted(unlessAborted(result as Promise<unknown>, signal), stop);
        }
        isInUserCode = false;
        requireFilled(loan, result, loans.item !== null);
      }
      if (loan?.isPinned()) {
        // The handler may change the bytes that a `writeSlot` is still reading.
        hasWaited = true;
        await unlessAborted(unlessAborted(loan.whenUnpinned(), signal), stop);
      }
      if (this.#isStopped || mapCall?.isDropped || (hasWaited && stop.aborted)) throw runnerClosedError();
      if (signal?.aborted) throw abortError(signal);

      task.loan = loan;
      task.parts = parts;
      if (mapCall !== undefined) {
        mapCall.task = task;
        task.inputIndex = mapCall.index;
        if (input instanceof UnreadPart) task.range = input.range;
      }
      const running = this.#scheduler.submit(task);
      untold?.hasSlot(untold);
      isOnWorker = true;
      let value = await running;
      if (value instanceof Thrown) throw value;
      isOnWorker = false;
      isInUserCode = true;

      if (read !== undefined) {
        // A fill function or a lease has shown the slot itself to the program, and `keep` will.
        const isUnseen = !keep && typeof input !== 'function' && !(input instanceof Lease);
        const collector = loan !== null && isUnseen ? this.#collectors.find(read, loan) : undefined;
        if (collector === undefined) value = callRead(read, loan, value, parts);
        else value = this.#collectors.callOnCopy(collector, read, loan as Loan, loans.item, value, parts);
        if (isThenable(value))
          value = await unlessAborted(unlessAborted(value as Promise<unknown>, signal), this.#abandon.signal);
        if (loan !== null && collector === undefined) value = this.#collectors.detach(read, value, loan);
      }
      if (!keep) return value;
      const lease = loan?.keep() ?? null;
      loan = null;
      if (parts !== undefined) loans.leaveNote(lease as Lease, parts);
      return { lease, value };
    } catch (error) {
      hasFailed = true;
      const addFrames = (mapCall ?? stream) === undefined ? addCallerFrames : deferCallerFrames;
      if (isOnWorker) addFrames(error instanceof Thrown ? error.value : error);
      if (error instanceof Thrown) throw loan === null ? error.value : explainOverflow(error.value, loan);
      const cause = (error as Error | null)?.cause;
      if (StreamFailure.is(cause)) throw cause.error;
      if (cause !== undefined && (cause === stop.reason || cause === this.stopped.reason)) throw runnerClosedError();
      if (isInUserCode) throw loan === null ? error : detachFromSlot(explainOverflow(error, loan), loan);
      loan?.requireOpen();
      throw withArgumentCode(error);
    } finally {
      outgrown?.free();
      if (fillContext !== undefined) FillContext.end(fillContext);
      const freed = task?.graceEnd ? this.#freeAfterGrace(task, loan, task.graceEnd) : free(task, loan);
      if (freed !== undefined) this.#withhold(freed, input);
      follower?.stop();
      upload?.end();
      this.#tally.close(task?.isAdmitted === true, hasFailed);
    }
  }

  /** The task of a stream, with its data taken now. It holds nothing that must be freed until `run` has it. */
  prepare(options: AnyRunOptions, name: string | undefined): Task {
    const task = this.#requireWanted(this.#taskFor(options, options.signal as AbortSignal | undefined, name));
    this.#values.takeData(task, true);
    return task;
  }

  /** Counts a call that has failed before `run` could have it, and returns its error. */
  refusal(error: unknown): Error {
    this.#tally.open();
    this.#tally.close(false, true);
    return withArgumentCode(error);
  }

  /** Takes a lease over and frees its slot. `run` accepts the result in its place. */
  setAside(lease: Lease): OutgrownSlot {
    const slot = new OutgrownSlot(this.loans.adopt(lease), this.#planOf(lease));
    slot.vacate();
    return slot;
  }

  /** The parts in a slot that a task has kept. */
  partsOf(lease: Lease): Parts {
    const plan = this.#planOf(lease);
    if (plan === undefined) return NO_PARTS;
    const { extent } = lease.payload as BoundedArray;
    return guardParts(viewParts(extent.bytes(), plan), extent.block);
  }

  refuse(): void {
    this.#isRefusing = true;
    this.#refuse.abort();
  }

  /** Rejects the calls that the scheduler does not have yet. */
  stop(): void {
    this.#isStopped = true;
    this.refuse();
    this.#stop.abort();
  }

  /** Rejects the calls whose `read` has not settled, too. Their slots are withheld until it has. */
  abandon(): void {
    this.stop();
    this.#abandon.abort(this.stopped.reason);
  }

  #taskFor(options: AnyRunOptions, signal: AbortSignal | undefined, fixedName: string | undefined): Task {
    const { defaults, limits } = this.#settings;
    const filename = options.filename ?? defaults.filename;
    const name = options.name ?? fixedName ?? defaults.name ?? 'default';
    if (fixedName !== undefined && name !== fixedName)
      warnOnce('A call from tasks() ignores the option name. Use run.');
    return new Task(options, signal, filename as string, fixedName ?? name, limits);
  }

  /** A getter among the options can run any code, so they are read before the runner's state is. */
  #requireWanted(task: Task): Task {
    if (this.#isRefusing) throw runnerClosedError();
    if (task.signal?.aborted) throw abortError(task.signal);
    if (task.filename === null) throw noFilenameError();
    if (task.queueOptions !== undefined && !this.#settings.takesQueueOptions) throw piscinaOnlyError('queueOptions');
    return task;
  }

  /** A handler in its grace may still use all that its task has. */
  async #freeAfterGrace(task: Task, loan: Loan | null, graceEnd: Promise<unknown>): Promise<void> {
    this.graces.add(graceEnd);
    await graceEnd;
    this.graces.delete(graceEnd);
    await free(task, loan);
  }

  /** A kept slot keeps its parts, for the next stage. */
  #planOf(lease: Lease): PartsPlan | undefined {
    return this.loans.noteOn(lease) as PartsPlan | undefined;
  }

  #withhold(freed: Promise<void>, input: unknown): void {
    if (input instanceof UnreadPart) input.keepOpenUntil(freed);
    this.withheld.add(freed);
    void freed.then(() => this.withheld.delete(freed));
  }
}

/** Returns a promise if the slot is not free yet. */
function free(task: Task | undefined, loan: Loan | null): Promise<void> | undefined {
  task?.parcel?.slot?.end();
  task?.yields?.close();
  return loan?.end();
}
