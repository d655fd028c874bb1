import type { MessagePort } from 'node:worker_threads';
import { type Board, Flag, ticketOf, VALUE_BYTES } from '../../core/queues/board.js';
import type { Interruptions } from '../../core/queues/interruptions.js';
import { Stage } from '../../core/queues/task-states.js';
import { SlabError } from '../../errors.js';
import type { Handle } from '../../memory/block.js';
import { type BorrowedSlot, isThenable } from '../../pool/task-slot.js';
import type { ValueSlot } from '../../values/output.js';
import { enclose, type Packed, unpackAt } from '../../values/parcels.js';
import type { Slot } from '../../values/slot-copies.js';
import { notWrappedError, withCode } from './failures.js';
import type { FileRange } from './file-range.js';
import { flushOutput, hasUnsentOutput } from './output.js';
import type { PartsPlan } from './parts.js';
import type { Call } from './perform.js';
import type { Export } from './piscina-rules.js';
import { deliver, transfersOfResult, type WorkerValues } from './worker-values.js';
import type { YieldEnds } from './yield-writer.js';

/** What a call needs of its server. */
export interface CallHost {
  readonly key: string;
  readonly board: Board;
  readonly port: MessagePort;
  readonly values: WorkerValues;
  /** Takes the messages that are waiting on the port. */
  readPort(): void;
  /** `wasWanted` is false if the caller has withdrawn the task, and so is ending this thread. */
  ended(isAlone: boolean, wasWanted: boolean): void;
}

/** What the caller sends for a task whose record could not hold it. With no `target`, the task has been withdrawn. */
export interface PostedTask extends Partial<Packed> {
  target?: Target;
  /** A primitive. Any other data is packed. */
  data?: unknown;
  parts?: PartsPlan;
  yields?: YieldEnds;
}

export type Target = [filename: string, name: string];

/** A result or an error that shared memory could not hold. */
export interface PostedResult extends Packed {
  ticket: number;
}

const UNREAD = Symbol('unread');

/** One running task of the shared dispatch. It is the message that the worker's export gets. */
export class BoardCall implements Call {
  readonly slabpool: string;
  readonly handle: Handle;
  readonly isTimed: boolean;
  parts: PartsPlan | undefined;
  readonly index: number | undefined;
  readonly range: FileRange | undefined;
  readonly #host: CallHost;
  readonly #record: number;
  readonly #state: number;
  readonly #flags: number;
  #posted: PostedTask | null = null;
  /** The program's own wrapper may call its `slotTask` twice, and the first result takes the data's place in the record. */
  #data: unknown = UNREAD;
  #resultSlot: ValueSlot | null = null;
  /** Where the result is, as the record's flags will say. -1 until there is one. */
  #resultFlags = -1;

  constructor(host: CallHost, record: number, state: number, flags: number) {
    this.slabpool = host.key;
    this.handle = host.board.handleOf(record);
    this.isTimed = (flags & Flag.Timed) !== 0;
    this.index = flags & Flag.HasIndex ? host.board.indexOf(record) : undefined;
    this.range = flags & Flag.HasRange ? host.board.rangeOf(record) : undefined;
    this.#host = host;
    this.#record = record;
    this.#state = state;
    this.#flags = flags;
  }

  get yields(): YieldEnds | undefined {
    return this.#posted?.yields;
  }

  get mayBeInterrupted(): boolean {
    return (this.#flags & Flag.MayBeInterrupted) !== 0;
  }

  get interruptions(): Interruptions {
    return this.#host.board.interruptions;
  }

  get interruptionIndex(): number {
    return this.#record;
  }

  run(handler: Export, posted: PostedTask | null): void {
    const { board } = this.#host;
    this.#posted = posted;
    if (this.#flags & Flag.HasParts) this.parts = unpackAt(board.memory, board.valueAt(this.#record)) as PartsPlan;
    else this.parts = posted?.parts;
    let returned: unknown;
    try {
      returned = handler(this);
    } catch (error) {
      this.#failInExport(error);
      return;
    }
    if (!isThenable(returned)) this.#finish();
    else
      returned.then(
        () => this.#finish(),
        (error) => this.#failInExport(error),
      );
  }

  readData(): unknown {
    if (this.#data === UNREAD) this.#data = this.#decodeData();
    return this.#data;
  }

  startTiming(): void {
    const { board } = this.#host;
    if (board.advance(this.#record, this.#state, Stage.Running, Stage.Timing)) board.announce(this.#record);
  }

  stopTiming(): void {
    this.#host.board.advance(this.#record, this.#state, Stage.Timing, Stage.Running);
  }

  settle(value: unknown, failed: boolean, slot: BorrowedSlot | null): void {
    this.#resultSlot?.end();
    this.#resultSlot = null;
    this.#resultFlags = deliver(this, value, failed, slot);
  }

  /** Returns the flags that say where the value is. */
  send(value: unknown, hasThrown: boolean, slot: Slot | null): number {
    const { board, port, values } = this.#host;
    // A busy server may not turn its event loop for many tasks.
    if (values.awaitsMemory) this.#host.readPort();
    const flags = hasThrown ? Flag.HasThrown : 0;
    const parcel = values.packInto(board.memory, board.valueAt(this.#record), VALUE_BYTES, value, slot);
    if (typeof parcel === 'number') return flags;
    if (parcel.slot !== null && parcel.externals === undefined && parcel.transfers === undefined) {
      this.#resultSlot = parcel.slot;
      board.setValueSlot(this.#record, parcel.slot.handle);
      return flags | Flag.InSlot;
    }
    try {
      port.postMessage(
        enclose({ ticket: ticketOf(this.#record, this.#state) }, parcel),
        transfersOfResult(parcel) as never,
      );
    } catch (error) {
      parcel.slot?.end();
      throw error;
    }
    return flags | Flag.ByPort;
  }

  /** The task's export or its data could not be had. */
  failOutsideHandler(cause: unknown): void {
    const error = withCode(cause, 'SLAB_WORKER_FAILED');
    // Piscina drops the code of an error from loading a module, so both dispatches then give this one.
    if (!(error instanceof SlabError)) Reflect.set(error, 'code', 'SLAB_WORKER_FAILED');
    this.settle(error, true, null);
    this.#finish();
  }

  /** A `slotTask` never throws, so the export is none, unless it has called one that has settled the task. */
  #failInExport(thrown: unknown): void {
    if (this.#resultFlags < 0) this.settle(notWrappedError({ thrown }), true, null);
    this.#finish();
  }

  #decodeData(): unknown {
    const { board, values } = this.#host;
    const [record, posted] = [this.#record, this.#posted];
    if (posted !== null) return posted.bytes === undefined ? posted.data : values.dataOf(posted as Packed);
    if (this.#flags & Flag.HasData) return values.dataAt(board.memory, board.dataAt(record));
    if ((this.#flags & Flag.InSlot) === 0) return undefined;
    // The caller has posted the value memory before it put any data there.
    if (!values.hasMemory) this.#host.readPort();
    return values.dataOf({ bytes: board.valueSlotOf(record) });
  }

  #finish(): void {
    if (this.#resultFlags < 0) this.settle(notWrappedError(), true, null);
    if (hasUnsentOutput()) void flushOutput().then(() => this.#publish());
    else this.#publish();
  }

  #publish(): void {
    this.#host.ended(
      (this.#flags & Flag.Alone) !== 0,
      this.#host.board.finish(this.#record, this.#state, this.#resultFlags),
    );
  }
}
