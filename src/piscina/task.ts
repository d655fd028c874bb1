import type { Loan } from '../control/loans.js';
import { type Parcel, secure } from '../values/parcels.js';
import { joinAlone } from '../values/waiting-bytes.js';
import type { Linked } from '../waiting/linked-list.js';
import type { PiscinaRunOptions } from './piscina-adapter.js';
import type { RunOptions } from './run-options.js';
import type { FileRange } from './worker/file-range.js';
import type { PartsPlan } from './worker/parts.js';
import type { YieldEnds } from './worker/yield-writer.js';

const ignore = (): void => {};

/** A runner's milliseconds for a task that has none of its own. Each may be `Infinity`. */
export interface TaskLimits {
  timeout: number;
  grace: number;
}

/** What a worker must do for one call of `run`, and how far that has come. */
export class Task implements Linked<Task> {
  loan: Loan | null = null;
  parts: PartsPlan | undefined = undefined;
  /** The place of its input in a loop, which the handler sees as `index`. */
  inputIndex: number | undefined = undefined;
  /** Only a task of a loop can have one. */
  range: FileRange | undefined = undefined;
  /** Only a task of `stream` has it. A dispatch calls `open` for each message that it makes for the task. */
  yields: { open(): YieldEnds; close(): void } | null = null;
  readonly signal: AbortSignal | undefined;
  /** Undefined for no limit. */
  readonly timeout: number | undefined;
  /** Milliseconds that its handler has to stop in, once it is cancelled. It may be `Infinity`. */
  readonly grace: number;
  /** To stop it, its worker may have to be ended, so it shares that worker with no other task. */
  readonly isAlone: boolean;
  readonly queueOptions: object | undefined;
  readonly filename: string;
  readonly name: string;
  /** Once the call has taken the data, this is a primitive, which counts only if there is no `parcel`. */
  data: unknown;
  parcel: Parcel | null = null;
  /** Until they are joined, these stand for the parcel's bytes, which found no slot. */
  pieces: Uint8Array[] | null = null;
  readonly transferList: PiscinaRunOptions['transferList'];

  /* The dispatch keeps these two. */

  /** Where the dispatch has it, while it is carried. */
  index = -1;
  /** What it transfers has gone to a worker, so it cannot be sent to another. */
  hasTransferred = false;

  /* The scheduler keeps the rest. */

  previous: Task | null = null;
  next: Task | null = null;
  /** Rises along the scheduler's line. */
  order = 0;
  /** False for good if `submit` refused it. */
  isAdmitted = false;
  /** It counts as running, and no longer as waiting. */
  hasPlace = false;
  isCarried = false;
  /** Its signal has aborted, or its time is up. */
  isCancelled = false;
  /** Its handler has been asked to stop. */
  isInterrupted = false;
  /** Set when its call is rejected while its handler runs on. It resolves when the task has ended. */
  graceEnd: Promise<unknown> | null = null;
  hasEnded = false;
  /** When it began to wait for the dispatch, or 0 if it never had to. */
  waitingSince = 0;
  /** Workers that died by themselves as they were about to start it. */
  deaths = 0;
  resolve: (ending: unknown) => void = ignore;
  reject: (error: unknown) => void = ignore;
  stopListening: () => void = ignore;

  constructor(
    options: RunOptions,
    signal: AbortSignal | undefined,
    filename: string,
    name: string,
    limits: TaskLimits,
  ) {
    const timeout = options.timeout ?? limits.timeout;
    this.signal = signal;
    this.grace = options.grace ?? limits.grace;
    this.timeout = timeout === Number.POSITIVE_INFINITY ? undefined : timeout;
    this.isAlone = (signal !== undefined || this.timeout !== undefined) && this.grace !== Number.POSITIVE_INFINITY;
    this.queueOptions = options.queueOptions;
    this.filename = filename;
    this.name = name;
    this.data = options.data;
    this.transferList = options.transferList?.length ? options.transferList : undefined;
  }

  /** Whether its handler may be asked to stop, and be given the time to. */
  get mayBeInterrupted(): boolean {
    return this.yields !== null || (this.grace > 0 && (this.signal !== undefined || this.timeout !== undefined));
  }

  joinPieces(): void {
    const { pieces, parcel } = this;
    if (pieces === null || parcel === null) return;
    parcel.bytes = pieces.length === 1 ? pieces[0] : joinAlone(pieces);
    this.pieces = null;
  }

  /** Takes from the program what its data transfers. It throws, and takes nothing, if any of that cannot be moved. */
  takeTransfers(): void {
    if (this.parcel?.transfers !== undefined) secure(this.parcel);
  }
}

/** What must be moved with a task's `message`. */
export function transfersOf({ parcel }: Task, message: { yields?: YieldEnds }): unknown[] | undefined {
  const transfers = parcel?.transfers;
  return message.yields === undefined ? transfers : [...(transfers ?? []), message.yields.port];
}
