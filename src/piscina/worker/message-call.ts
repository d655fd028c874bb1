/* A worker's side of the default dispatch: the task comes as piscina's message, and its ending goes back as the reply. */
import { getEnvironmentData } from 'node:worker_threads';
import { move, transferableSymbol, valueSymbol } from 'piscina';
import type { Interruptions } from '../../core/queues/interruptions.js';
import { indexIn, MessageStates, stateIn } from '../../core/queues/message-states.js';
import { Stage, withStage } from '../../core/queues/task-states.js';
import type { Handle } from '../../memory/block.js';
import type { Shared } from '../../pool/attach.js';
import type { BorrowedSlot } from '../../pool/task-slot.js';
import { enclose, isSmallPrimitive, type Packed, secure } from '../../values/parcels.js';
import type { Slot } from '../../values/slot-copies.js';
import type { FileRange } from './file-range.js';
import { flushOutput, hasUnsentOutput } from './output.js';
import type { PartsPlan } from './parts.js';
import type { Call, RunnerMemory } from './perform.js';
import { deliver, transfersOfResult, valuesOf, type WorkerValues } from './worker-values.js';
import type { YieldEnds } from './yield-writer.js';

/** What the caller sends. A property that is not needed is left out, because each takes time to clone. */
export interface TaskMessage extends Partial<Packed> {
  /** The key of the `RunnerMemory`. */
  slabpool: string;
  handle: Handle;
  /** Names the task's state word. */
  ticket: number;
  /** A primitive. Any other data is packed. */
  data?: unknown;
  parts?: PartsPlan;
  index?: number;
  range?: FileRange;
  isTimed?: true;
  mayBeInterrupted?: true;
  yields?: YieldEnds;
  /** The runner's value memory, for a worker that has not attached to it yet. */
  valueMemory?: Shared;
}

/** The reply for any ending but a small primitive result, which goes as it is. */
export interface PackedReply extends Packed {
  slabpool: true;
  hasThrown?: true;
}

/** A worker has one runner. */
let runnerStates: MessageStates | undefined;

export class MessageCall implements Call {
  readonly slabpool: string;
  readonly handle: Handle;
  readonly parts: PartsPlan | undefined;
  readonly index: number | undefined;
  readonly range: FileRange | undefined;
  readonly isTimed: boolean;
  readonly #message: TaskMessage;
  readonly #values: WorkerValues;
  readonly #states: MessageStates;
  readonly #index: number;
  readonly #state: number;

  constructor(message: TaskMessage) {
    const { slabpool, handle, ticket, parts, isTimed, valueMemory } = message;
    this.slabpool = slabpool;
    this.handle = handle;
    this.parts = parts;
    this.index = message.index;
    this.range = message.range;
    this.isTimed = isTimed === true;
    this.#message = message;
    this.#values = valuesOf(slabpool);
    if (valueMemory !== undefined) this.#values.learn(valueMemory);
    runnerStates ??= new MessageStates((getEnvironmentData(slabpool) as RunnerMemory).messageStates);
    this.#states = runnerStates;
    this.#index = indexIn(ticket);
    this.#state = stateIn(ticket);
  }

  get yields(): YieldEnds | undefined {
    return this.#message.yields;
  }

  get mayBeInterrupted(): boolean {
    return this.#message.mayBeInterrupted === true;
  }

  get interruptions(): Interruptions {
    return this.#states.interruptions;
  }

  get interruptionIndex(): number {
    return this.#index;
  }

  /** False if the caller has withdrawn the task. */
  start(): boolean {
    if (this.#advance(Stage.Preparing, Stage.Running)) {
      // A timed task rings a moment later.
      if (!this.isTimed) this.#states.callerEvent.ring();
      return true;
    }
    // The program's own wrapper may call its `slotTask` a second time with one message.
    return this.#states.stateOf(this.#index) === withStage(this.#state, Stage.Running);
  }

  readData(): unknown {
    const message = this.#message;
    return message.bytes === undefined ? message.data : this.#values.dataOf(message as Packed);
  }

  startTiming(): void {
    if (this.#advance(Stage.Running, Stage.Timing)) this.#states.callerEvent.ring();
  }

  stopTiming(): void {
    this.#advance(Stage.Timing, Stage.Running);
  }

  settle(value: unknown, failed: boolean, slot: BorrowedSlot | null): unknown {
    const reply = !failed && isSmallPrimitive(value) ? value : deliver(this, value, failed, slot);
    return hasUnsentOutput() ? flushOutput().then(() => reply) : reply;
  }

  /** A reply that piscina fails to clone kills its worker, so it gets only externals that have been cloned once. */
  send(value: unknown, hasThrown: boolean, slot: Slot | null): unknown {
    const parcel = this.#values.pack(value, slot);
    try {
      secure(parcel);
    } catch (error) {
      parcel.slot?.end();
      throw error;
    }
    const reply: PackedReply = enclose({ slabpool: true as const }, parcel);
    if (hasThrown) reply.hasThrown = true;
    const transfers = transfersOfResult(parcel);
    return transfers.length === 0 ? reply : move({ [transferableSymbol]: transfers, [valueSymbol]: reply } as never);
  }

  #advance(from: Stage, to: Stage): boolean {
    return this.#states.advance(this.#index, this.#state, from, to);
  }
}
