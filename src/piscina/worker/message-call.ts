/* A worker's side of the default dispatch: the task comes as piscina's message, and its ending goes back as the reply. */
import { getEnvironmentData, MessageChannel } from 'node:worker_threads';
import { move } from 'piscina';
import { indexIn, MessageStates, stateIn } from '../../core/queues/message-states.js';
import { Stage, withStage } from '../../core/queues/task-states.js';
import { IS_DENO } from '../../location.js';
import type { Handle } from '../../memory/block.js';
import type { BorrowedSlot } from '../../pool/task-slot.js';
import { deliver } from '../../values/outcome.js';
import { yieldToEventLoop } from '../../waiting/time-slice.js';
import { flushOutput, hasUnsentOutput } from './output.js';
import type { PartsPlan } from './parts.js';
import { type Call, isPrimitiveResult, parcelOf, type RunnerMemory } from './perform.js';

/** What the caller sends. A property that is not needed is left out, because each takes time to clone. */
export interface TaskMessage {
  /** The key of the `RunnerMemory`. */
  slabpool: string;
  handle: Handle;
  /** Names the task's state word. */
  ticket: number;
  data?: unknown;
  parts?: PartsPlan;
  isTimed?: true;
}

/** Up to this weight, cloning an outcome twice costs less than a port. */
const LIGHT = 16_384;

/** A worker has one runner. */
let runnerStates: MessageStates | undefined;

export class MessageCall implements Call {
  readonly slabpool: string;
  readonly handle: Handle;
  readonly data: unknown;
  readonly parts: PartsPlan | undefined;
  readonly isTimed: boolean;
  readonly #states: MessageStates;
  readonly #index: number;
  readonly #state: number;

  constructor({ slabpool, handle, ticket, data, parts, isTimed }: TaskMessage) {
    this.slabpool = slabpool;
    this.handle = handle;
    this.data = data;
    this.parts = parts;
    this.isTimed = isTimed === true;
    runnerStates ??= new MessageStates((getEnvironmentData(slabpool) as RunnerMemory).messageStates);
    this.#states = runnerStates;
    this.#index = indexIn(ticket);
    this.#state = stateIn(ticket);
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

  startTiming(): void {
    if (this.#advance(Stage.Running, Stage.Timing)) this.#states.callerEvent.ring();
  }

  stopTiming(): void {
    this.#advance(Stage.Timing, Stage.Running);
  }

  settle(value: unknown, failed: boolean, slot: BorrowedSlot | null): unknown {
    const reply = !failed && isPrimitiveResult(value) ? value : replyOf(value, failed, slot);
    return hasUnsentOutput() ? flushOutput().then(() => reply) : reply;
  }

  #advance(from: Stage, to: Stage): boolean {
    return this.#states.advance(this.#index, this.#state, from, to);
  }
}

/** A value that piscina fails to clone kills its worker. So it gets one that has been cloned, or a port that holds one. */
function replyOf(value: unknown, failed: boolean, slot: BorrowedSlot | null): unknown {
  const parcel = parcelOf(value, failed, slot);
  const { outcome, transfers, weight } = parcel;
  if (transfers.length === 0) {
    if (ArrayBuffer.isView(outcome.value) && outcome.value.byteLength > 0) return outcome;
    if (weight <= LIGHT) return deliver(parcel, (tried) => structuredClone(tried) && tried);
  }
  const { port1, port2 } = new MessageChannel();
  deliver(parcel, (sent, moved) => port1.postMessage(sent, moved));
  // Deno cannot transfer a port whose other end has closed. The caller's close ends both.
  if (!IS_DENO) port1.close();
  // Closed ports are freed by the event loop, which a worker of piscina's may otherwise never run.
  return yieldToEventLoop().then(() => move(port2));
}
