import { requireOptions, show } from '../arguments.js';
import { type Outcome, unpack } from '../cloning/outcome.js';
import { detachFromSlot } from '../cloning/slot-copies.js';
import type { Loan, Loans } from '../control/loans.js';
import { Lease } from '../pool/lease.js';
import { isThenable } from '../pool/task-slot.js';
import { abortError, requireSignal, unlessAborted } from '../waiting/cancellation.js';
import type { Dispatch } from './dispatch.js';
import { runnerClosedError, withArgumentCode } from './failures.js';
import { copyIn, requireFilled, sizeOf } from './input.js';
import type { PiscinaRunOptions } from './workers.js';

/** Options of one task. */
export interface RunOptions {
  /** Cloned to the handler beside the payload. Keep it small. */
  data?: unknown;
  /** The export of the worker's module to run. */
  name?: string;
  /** The worker's module, if not the runner's. */
  filename?: string;
  /** The parts of `data` to move and not clone. */
  transferList?: PiscinaRunOptions['transferList'];
  /** Rejects the task with an `AbortError`. Piscina ends the worker of a running task. */
  signal?: AbortSignal;
  /**
   * The least capacity of the payload. With an allocator it picks the size class: 64 KiB by default for a fill
   * function.
   */
  size?: number;
}

export type AnyRunOptions = RunOptions & { read?: (payload: never, value: never) => unknown };

const RUN_OPTIONS = ['data', 'name', 'filename', 'transferList', 'signal', 'size', 'read'];

/** The tasks of one runner. */
export class Tasks {
  /** Each settles when a slot is free that was still being written when its task failed. */
  readonly withheld = new Set<Promise<void>>();
  /** Calls of `run` that have not settled. */
  pending = 0;
  isRefusing = false;
  readonly #loans: Loans;
  readonly #dispatch: Dispatch;
  readonly #stop = new AbortController();
  #isStopped = false;
  #onIdle: (() => void) | undefined;

  constructor(loans: Loans, dispatch: Dispatch) {
    this.#loans = loans;
    this.#dispatch = dispatch;
  }

  /** The life of one task: get a slot, fill it, lend it to a worker, read it, free it. */
  async run(input: unknown, options: AnyRunOptions): Promise<unknown> {
    const loans = this.#loans;
    let loan: Loan | undefined;
    /** While true, whatever is thrown comes from the user's own code, and gets no code from us. */
    let isTheirs = false;
    this.pending++;
    try {
      if (input instanceof Lease) loan = loans.adopt(input);
      const signal = requireRunOptions(options);
      const { data, name, filename, transferList, read } = options;
      if (this.isRefusing) throw runnerClosedError();
      if (signal?.aborted) throw abortError(signal);
      if (loan === undefined) {
        const opened = loans.open(sizeOf(input, options.size, loans.hasLayout), signal, this.#stop.signal);
        loan = isThenable(opened) ? await opened : opened;
        if (typeof input === 'function') {
          isTheirs = true;
          let result = loan.use(input as () => unknown);
          if (isThenable(result))
            result = await unlessAborted(unlessAborted(result as Promise<unknown>, signal), this.#stop.signal);
          isTheirs = false;
          if (!loans.hasLayout) requireFilled(loan, result);
        } else {
          copyIn(loan, input);
        }
        if (this.#isStopped) throw runnerClosedError();
        if (signal?.aborted) throw abortError(signal);
      }
      const ending = await this.#dispatch.run({
        loan,
        data,
        name,
        filename,
        transferList,
        signal,
        isTimed: false,
        clock: null,
      });
      const value = typeof ending === 'object' ? unpack(ending as Outcome) : ending;
      isTheirs = true;
      if (typeof ending === 'object' && (ending as Outcome).failed) throw value;
      if (read === undefined) return value;
      const result = loan.use(read, value);
      return detachFromSlot(
        isThenable(result) ? await unlessAborted(result as Promise<unknown>, signal) : result,
        loan,
      );
    } catch (error) {
      if (this.#isStopped && (error as Error | null)?.cause === this.#stop.signal.reason) throw runnerClosedError();
      if (isTheirs) throw detachFromSlot(error, loan as Loan);
      if (loan !== undefined) loan.requireOpen();
      throw withArgumentCode(error);
    } finally {
      const freed = loan?.end();
      if (freed !== undefined) this.#withhold(freed);
      if (--this.pending === 0) this.#onIdle?.();
    }
  }

  /** Rejects the tasks that have not been dispatched. Says whether this call was the first. */
  stop(): boolean {
    if (this.#isStopped) return false;
    [this.#isStopped, this.isRefusing] = [true, true];
    this.#stop.abort();
    return true;
  }

  get isStopped(): boolean {
    return this.#isStopped;
  }

  #withhold(freed: Promise<void>): void {
    this.withheld.add(freed);
    void freed.then(() => this.withheld.delete(freed));
  }

  whenIdle(): Promise<void> {
    return new Promise((resolve) => {
      this.#onIdle = resolve;
      if (this.pending === 0) resolve();
    });
  }
}

function requireRunOptions(options: AnyRunOptions): AbortSignal | undefined {
  requireOptions('run', options, RUN_OPTIONS);
  const { read, name, filename, transferList } = options;
  if (read !== undefined && typeof read !== 'function')
    throw new TypeError(`read must be a function, but is ${show(read)}.`);
  // These three are in piscina's words.
  if (transferList !== undefined && !Array.isArray(transferList))
    throw new TypeError('transferList argument must be an Array');
  if (typeof (filename ?? '') !== 'string') throw new TypeError('filename argument must be a string');
  if (typeof (name ?? '') !== 'string') throw new TypeError('name argument must be a string');
  return requireSignal(options.signal);
}
