import type { Piscina } from 'piscina';
import { requireInteger, requireOptions, show } from '../arguments.js';
import type { BoundedArray } from '../containers/bounded-array.js';
import type { Loan, Loans } from '../control/loans.js';
import { SlabError } from '../errors.js';
import type { Layout } from '../layout/layout.js';
import { Lease } from '../pool/lease.js';
import { abortError, aborts, requireSignal } from '../waiting/cancellation.js';
import { detachFromSlot, isFailure, type Payload, type TaskMessage, unpackFailure } from './protocol.js';

type PiscinaRunOptions = NonNullable<Parameters<Piscina['run']>[1]>;

/** What goes into a task's slot: bytes, a string as UTF-8, a function that fills it in place, or a filled lease. */
export type TaskInput<L extends Layout | undefined = undefined> =
  (L extends Layout ? never : Uint8Array | string) | ((payload: Payload<L>) => unknown) | Lease;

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

/** What all the tasks of one runner share. */
export interface TaskRoute {
  loans: Loans;
  piscina: Piscina;
  key: string;
  /** Aborts when the runner stops taking tasks to its workers. */
  stopped: AbortSignal;
  /** Gets each slot whose worker may still be writing to it. */
  withhold(freed: Promise<void>): void;
}

const RUN_OPTIONS = ['data', 'name', 'filename', 'transferList', 'signal', 'size', 'read'];

function runnerClosedError(): SlabError {
  return new SlabError('SLAB_CLOSED', 'The runner is closed. Call run before close or destroy.');
}

/** The life of one task: get a slot, fill it, lend it to a worker, read it, free it. */
export async function runTask(
  route: TaskRoute,
  input: unknown,
  options: AnyRunOptions,
  refuse: boolean,
): Promise<unknown> {
  const { loans } = route;
  let loan = input instanceof Lease ? loans.adopt(input) : undefined;
  try {
    requireOptions('run', options, RUN_OPTIONS);
    const read = requireRead(options.read);
    const signal = requireSignal(options.signal);
    if (refuse) throw runnerClosedError();
    if (signal?.aborted) throw abortError(signal);
    if (loan === undefined) {
      const opened = loans.open(sizeOf(loans, input, options.size), [signal, route.stopped]);
      loan = 'then' in opened ? await opened.catch((error) => rethrowIfStopped(route, error)) : opened;
      if (typeof input === 'function') await loan.use(input as () => unknown);
      else copyIn(loan.payload() as BoundedArray, input as Uint8Array | string);
    }
    if (route.stopped.aborted) throw runnerClosedError();
    if (signal?.aborted) throw abortError(signal);
    const value = await dispatch(route, loan, options, signal);
    return read === undefined ? value : detachFromSlot(loan, await loan.use(read, value));
  } finally {
    const freed = loan?.end();
    if (freed !== undefined) route.withhold(freed);
  }
}

function requireRead(read: AnyRunOptions['read']): AnyRunOptions['read'] {
  if (read === undefined || typeof read === 'function') return read;
  throw new TypeError(`read must be a function, but is ${show(read)}.`);
}

function sizeOf(loans: Loans, input: unknown, size: number | undefined): number | undefined {
  const least = size === undefined ? undefined : requireInteger('size', size);
  if (typeof input === 'function') return least;
  if (loans.hasLayout) throw new TypeError(`An item pool's input is a fill function, not ${show(input)}.`);
  if (typeof input === 'string' || input instanceof Uint8Array) return Math.max(Buffer.byteLength(input), least ?? 0);
  throw new TypeError(`input must be a Uint8Array, a string, a fill function or a Lease, but is ${show(input)}.`);
}

function copyIn(payload: BoundedArray, input: Uint8Array | string): void {
  if (typeof input === 'string') payload.resize(payload.unusedCapacitySlice().write(input));
  else payload.appendSlice(input);
}

async function dispatch(
  { piscina, key }: TaskRoute,
  loan: Loan,
  { data, name, filename, transferList }: RunOptions,
  signal: AbortSignal | undefined,
): Promise<unknown> {
  const message: TaskMessage = { slabpool: key, handle: loan.handle, data };
  const relay = signal && new SignalRelay(signal);
  let value: unknown;
  try {
    value = await piscina.run(message, { name, filename, transferList, signal: relay });
  } catch (error) {
    loan.requireOpen();
    if (isFailure(error)) throw unpackFailure(error);
    throw usedMessageAsPayload(error) && !loan.wasBorrowed() ? notWrappedError(error) : error;
  } finally {
    relay?.removeEventListener();
  }
  if (!loan.wasBorrowed()) throw notWrappedError();
  return value;
}

/** Piscina adds a listener for each task, which warns past ten, and leaves it on when it refuses the task. */
class SignalRelay {
  removeEventListener: () => void = () => {};
  readonly #signal: AbortSignal;

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  get reason(): unknown {
    return this.#signal.reason;
  }

  addEventListener(_: 'abort', listener: () => void): void {
    this.removeEventListener = aborts.add(this.#signal, listener);
  }
}

function rethrowIfStopped(route: TaskRoute, error: unknown): never {
  throw route.stopped.aborted ? runnerClosedError() : error;
}

function usedMessageAsPayload(error: unknown): error is TypeError {
  return error instanceof TypeError && /is not a function|is not iterable/.test(error.message);
}

function notWrappedError(cause?: Error): TypeError {
  const failure = cause === undefined ? 'returned' : `failed (${cause.message})`;
  return new TypeError(
    `The worker ${failure} without opening the slot. Export slotTask(handler) from it.`,
    cause && { cause },
  );
}
