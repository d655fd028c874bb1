import type { MessagePort } from 'node:worker_threads';
import { type Board, Flag, ticketOf, VALUE_BYTES } from '../../core/queues/board.js';
import { Stage } from '../../core/queues/task-states.js';
import { SlabError } from '../../errors.js';
import type { Handle } from '../../memory/block.js';
import { type BorrowedSlot, isThenable } from '../../pool/task-slot.js';
import type { Compact } from '../../values/compact.js';
import { deliver, type Outcome } from '../../values/outcome.js';
import { notWrappedError, withCode } from './failures.js';
import { flushOutput, hasUnsentOutput } from './output.js';
import type { PartsPlan } from './parts.js';
import { type Call, parcelOf } from './perform.js';
import { type Export, isMoved } from './piscina-rules.js';

/** What a call needs of its server. */
export interface CallHost {
  readonly key: string;
  readonly board: Board;
  readonly port: MessagePort;
  readonly compact: Compact;
  /** `wasWanted` is false if the caller has withdrawn the task, and so is ending this thread. */
  ended(isAlone: boolean, wasWanted: boolean): void;
}

/** An outcome that its record could not hold. */
export interface PostedOutcome {
  ticket: number;
  outcome: Outcome;
}

/** One running task of the shared dispatch. It is the message that the worker's export gets. */
export class BoardCall implements Call {
  readonly slabpool: string;
  readonly handle: Handle;
  readonly isTimed: boolean;
  data: unknown;
  parts: PartsPlan | undefined;
  readonly #host: CallHost;
  readonly #record: number;
  readonly #state: number;
  readonly #flags: number;
  /** Where the result is, as the record's flags will say. -1 until there is one. */
  #resultFlags = -1;

  constructor(host: CallHost, record: number, state: number, flags: number) {
    this.slabpool = host.key;
    this.handle = host.board.handleOf(record);
    this.isTimed = (flags & Flag.Timed) !== 0;
    this.#host = host;
    this.#record = record;
    this.#state = state;
    this.#flags = flags;
  }

  run(handler: Export, data: unknown): void {
    if (this.#flags & Flag.HasParts) [this.data, this.parts] = data as [unknown, PartsPlan];
    else this.data = data;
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

  startTiming(): void {
    const { board } = this.#host;
    if (board.advance(this.#record, this.#state, Stage.Running, Stage.Timing)) board.announce(this.#record);
  }

  stopTiming(): void {
    this.#host.board.advance(this.#record, this.#state, Stage.Timing, Stage.Running);
  }

  settle(value: unknown, failed: boolean, slot: BorrowedSlot | null): void {
    this.#resultFlags = 0;
    if (!failed && !isMoved(value) && this.#tryWrite(value)) return;
    const parcel = parcelOf(value, failed, slot);
    const { outcome, transfers } = parcel;
    // It may have held only a few views of the slot, which are copies now.
    const isPlain = !outcome.failed && outcome.value !== value && outcome.errors.length + transfers.length === 0;
    if (isPlain && this.#tryWrite(outcome.value)) return;
    this.#resultFlags = Flag.ByPort;
    const ticket = ticketOf(this.#record, this.#state);
    deliver(parcel, (sent, moved) => this.#host.port.postMessage({ ticket, outcome: sent }, moved));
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

  #tryWrite(value: unknown): boolean {
    const { board, compact } = this.#host;
    return compact.write(board.valueAt(this.#record), VALUE_BYTES, value) >= 0;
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
