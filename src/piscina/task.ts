import { requireInteger } from '../arguments.js';
import type { Loan, Loans } from '../control/loans.js';
import { SlabError } from '../errors.js';
import { Lease } from '../pool/lease.js';
import { isThenable } from '../pool/task-slot.js';
import { type Outcome, unpack } from '../values/outcome.js';
import { detachFromSlot } from '../values/slot-copies.js';
import { abortError, unlessAborted } from '../waiting/cancellation.js';
import type { Dispatch, Task } from './dispatch.js';
import { explainOverflow, runnerClosedError, withArgumentCode } from './failures.js';
import { contentsOf, requireFilled } from './input.js';
import { type AnyRunOptions, requireRunOptions } from './run-options.js';
import { runWithin } from './time-limit.js';
import { EMPTY_PAYLOAD } from './worker/empty-payload.js';
import { NO_PARTS, type Parts, type PartsPlan, viewParts } from './worker/parts.js';

/** A runner's figures. */
export interface RunnerStats {
  /** Tasks that have not started: they wait for a slot, for their fill function or for a worker. */
  waiting: number;
  /** Tasks that have a worker, or whose `read` has not settled. */
  running: number;
  /** Calls that have resolved. */
  completed: number;
  /** Calls that have rejected, for whatever reason. */
  failed: number;
}

/** What a task with `keep` resolves to. */
export interface Kept<P, Value> {
  /** The task's slot, which the caller must release or pass on. */
  lease: Lease<P>;
  value: Value;
}

/** Whoever feeds a runner task after task, and bounds them itself. */
export interface Feeder {
  /** Ends a task that has not been dispatched. It aborts when the runner closes, too. */
  readonly stop: AbortSignal;
  /** The task has its slot, and has copied its input or called its fill function. */
  placed(): void;
}

/** A kept slot keeps its parts, for the next stage. */
const plansOfKept = new WeakMap<Lease, PartsPlan>();

export function partsOfKept(lease: Lease): Parts {
  const plan = plansOfKept.get(lease);
  return plan === undefined ? NO_PARTS : viewParts(lease.payload.slice(0, 0), plan);
}

/** The tasks of one runner. */
export class Tasks {
  /** Each settles when a slot is free that was still being written when its task failed. */
  readonly withheld = new Set<Promise<void>>();
  /** Aborts when the runner stops. */
  readonly stopped: AbortSignal;
  /** Aborts when it takes no more tasks. */
  readonly refusing: AbortSignal;
  /** Calls of `run` that have not settled. */
  pending = 0;
  readonly #loans: Loans;
  readonly #dispatch: Dispatch;
  readonly #maxWaiting: number;
  readonly #stop = new AbortController();
  readonly #refuse = new AbortController();
  #isRefusing = false;
  /** The part of `pending` that has gone to the dispatch. */
  #dispatched = 0;
  #calls = 0;
  #failed = 0;
  #onIdle: (() => void) | undefined;

  constructor(loans: Loans, dispatch: Dispatch, maxWaiting: number) {
    this.stopped = this.#stop.signal;
    this.refusing = this.#refuse.signal;
    this.#loans = loans;
    this.#dispatch = dispatch;
    this.#maxWaiting = maxWaiting;
  }

  /** The life of one task: get a slot, fill it, lend it to a worker, read it, free it or hand it over. */
  async run(input: unknown, options: AnyRunOptions, feeder?: Feeder): Promise<unknown> {
    const loans = this.#loans;
    const stop = feeder?.stop ?? this.stopped;
    let unplaced = feeder;
    let loan: Loan | null = null;
    let parts: PartsPlan | undefined;
    let [hasWaited, isDispatched] = [false, false];
    /** While true, whatever is thrown comes from the user's own code, and gets no code from us. */
    let isTheirs = false;
    this.pending++;
    this.#calls++;
    try {
      if (input instanceof Lease) [loan, parts] = [loans.adopt(input), plansOfKept.get(input)];
      const signal = requireRunOptions(options);
      const { data, name, filename, transferList, queueOptions, timeout, read, keep } = options;
      if (this.#isRefusing) throw runnerClosedError();
      if (signal?.aborted) throw abortError(signal);
      if (keep && input === null && feeder === undefined) throw new TypeError('A task of null has no slot to keep.');
      const mayWait = feeder !== undefined || this.pending <= this.#maxWaiting || this.#requirePlace();

      if (loan === null && input !== null) {
        const contents = typeof input === 'function' ? null : contentsOf(input, loans.item);
        const least = options.size === undefined ? undefined : requireInteger('size', options.size);
        const size = contents === null ? least : Math.max(contents.size, least ?? 0);
        loan = loans.tryOpen(size);
        if (loan === null && !mayWait) throw this.#tooManyError();
        hasWaited = loan === null;
        loan ??= await loans.open(size, signal, stop);
        parts = contents?.copyTo(loan);
      }
      if (typeof input === 'function' && loan !== null) {
        isTheirs = hasWaited = true;
        let result = loan.use(input as () => unknown);
        if (isThenable(result)) {
          unplaced?.placed();
          unplaced = undefined;
          result = await unlessAborted(unlessAborted(result as Promise<unknown>, signal), stop);
        }
        isTheirs = false;
        if (loans.item === null) requireFilled(loan, result);
      }
      if (hasWaited && stop.aborted) throw runnerClosedError();
      if (signal?.aborted) throw abortError(signal);

      const task: Task = {
        loan,
        data,
        parts,
        name,
        filename,
        transferList,
        queueOptions,
        signal,
        isTimed: false,
        clock: null,
      };
      const isTimed = timeout !== undefined && timeout !== Number.POSITIVE_INFINITY;
      isDispatched = true;
      this.#dispatched++;
      const running = isTimed ? runWithin(timeout, this.#dispatch, task) : this.#dispatch.run(task);
      unplaced?.placed();
      const ending = await running;
      let value = typeof ending === 'object' ? unpack(ending as Outcome) : ending;
      isTheirs = true;
      if (typeof ending === 'object' && (ending as Outcome).failed) throw value;

      if (read !== undefined) {
        value = callRead(read, loan, value, parts);
        if (isThenable(value)) value = await unlessAborted(value as Promise<unknown>, signal);
        if (loan !== null) value = detachFromSlot(value, loan);
      }
      if (!keep) return value;
      const lease = loan?.keep() ?? null;
      loan = null;
      if (parts !== undefined) plansOfKept.set(lease as Lease, parts);
      return { lease, value };
    } catch (error) {
      this.#failed++;
      if (stop.aborted && (error as Error | null)?.cause === stop.reason) throw runnerClosedError();
      if (isTheirs) throw loan === null ? error : detachFromSlot(explainOverflow(error, loan), loan);
      loan?.requireOpen();
      throw withArgumentCode(error);
    } finally {
      const freed = loan?.end();
      if (freed !== undefined) this.#withhold(freed);
      if (isDispatched) this.#dispatched--;
      if (--this.pending === 0) this.#onIdle?.();
    }
  }

  stats(): RunnerStats {
    const [waiting, failed] = [this.#waiting(), this.#failed];
    return { waiting, running: this.pending - waiting, completed: this.#calls - this.pending - failed, failed };
  }

  refuse(): void {
    this.#isRefusing = true;
    this.#refuse.abort();
  }

  /** Rejects the tasks that have not been dispatched. Says whether this call was the first. */
  stop(): boolean {
    if (this.stopped.aborted) return false;
    this.refuse();
    this.#stop.abort();
    return true;
  }

  whenIdle(): Promise<void> {
    return new Promise((resolve) => {
      this.#onIdle = resolve;
      if (this.pending === 0) resolve();
    });
  }

  #waiting(): number {
    return this.pending - this.#dispatched + this.#dispatch.queued();
  }

  /** For a new task, which counts as waiting. False if it is past the limit, but can still start at once. */
  #requirePlace(): boolean {
    const waiting = this.#waiting();
    if (waiting <= this.#maxWaiting) return true;
    if (waiting > 1 || this.#dispatch.isBusy()) throw this.#tooManyError();
    return false;
  }

  #tooManyError(): SlabError {
    const message = `The task would have to wait, and maxWaiting is ${this.#maxWaiting}. Run it later, or raise that.`;
    return new SlabError('SLAB_QUEUE_FULL', message);
  }

  #withhold(freed: Promise<void>): void {
    this.withheld.add(freed);
    void freed.then(() => this.withheld.delete(freed));
  }
}

function callRead(
  read: NonNullable<AnyRunOptions['read']>,
  loan: Loan | null,
  value: unknown,
  plan?: PartsPlan,
): unknown {
  if (loan === null) return read(EMPTY_PAYLOAD as never, value as never, NO_PARTS as never);
  if (plan === undefined) return loan.use(read as (payload: never) => unknown, value);
  return loan.use((payload) => read(payload, value as never, viewParts(loan.bytes(), plan) as never));
}
