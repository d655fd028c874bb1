/* A worker's side of `runner.stream`: it runs a handler's generator, and sends each value to the caller as it is yielded. */
import { isArrayBuffer } from 'node:util/types';
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { show } from '../../arguments.js';
import { Carrier, RECORD_BYTES, YieldQueue } from '../../core/queues/yield-queue.js';
import { isThenable } from '../../pool/task-slot.js';
import { enclose, type Parcel } from '../../values/parcels.js';
import type { Slot } from '../../values/slot-copies.js';
import { EventWaits } from '../../waiting/event-waits.js';
import { TimeSlice } from '../../waiting/time-slice.js';
import { withCode } from './failures.js';
import { type Cursor, cursorOf, isSequence } from './sequence.js';
import { transfersOfResult, unsentError, type WorkerValues } from './worker-values.js';

/** What the caller sends with a task of `stream`. */
export interface YieldEnds {
  memory: SharedArrayBuffer;
  /** It carries the values that shared memory cannot, and brings back the runner's value memory when that is made. */
  port: MessagePort;
  /** The worker adds it. The program's own wrapper may call its `slotTask` twice, and a queue has one writer. */
  writer?: YieldWriter;
}

export class YieldWriter {
  readonly #queue: YieldQueue;
  readonly #port: MessagePort;
  readonly #values: WorkerValues;
  readonly #waits: EventWaits<true>;

  constructor({ memory, port }: YieldEnds, values: WorkerValues) {
    this.#queue = new YieldQueue(memory);
    this.#port = port;
    this.#values = values;
    this.#waits = new EventWaits(this.#queue.emptied);
  }

  /** Sends all that `returned` yields, or `returned` itself if it is no sequence. Resolves to what a generator returns. */
  async write(returned: unknown, slot: Slot | null, signalOf: () => AbortSignal): Promise<unknown> {
    this.#queue.setFinished(false);
    try {
      const value = isThenable(returned) ? await returned : returned;
      return await this.#drain(cursorOf(isSequence(value) ? value : [value].values(), signalOf), slot);
    } finally {
      this.#queue.emptied.ring();
      this.#queue.setFinished(true);
    }
  }

  /** It waits for room before it asks for a value, so that each is copied before the handler can change it. */
  async #drain(cursor: Cursor, slot: Slot | null): Promise<unknown> {
    const slice = new TimeSlice();
    slice.restart();
    for (;;) {
      if (!this.#mayGoOn()) await this.#waits.wait(this.#mayGoOn, undefined, Number.POSITIVE_INFINITY);
      if (this.#queue.isLeft()) return void (await cursor.stop());
      const { done, value } = requireStep(cursor.isAsync ? await cursor.next() : cursor.next());
      if (done) return value;
      try {
        this.#send(isThenable(value) ? await value : value, slot);
      } catch (error) {
        await stopQuietly(cursor);
        throw error;
      }
      if (slice.isOver()) await slice.yield();
    }
  }

  readonly #mayGoOn = (): true | undefined => this.#queue.hasRoom() || this.#queue.isLeft() || undefined;

  #send(value: unknown, slot: Slot | null): void {
    const queue = this.#queue;
    if (this.#values.awaitsMemory) this.#learnOfMemory();
    try {
      const parcel = this.#values.packInto(queue.memory, queue.valueAt(queue.next), RECORD_BYTES, value, slot);
      if (typeof parcel === 'number') queue.push(Carrier.Record, 0);
      else this.#sendParcel(parcel);
    } catch (cause) {
      throw unsentError('A value of the stream', cause);
    }
  }

  #sendParcel(parcel: Parcel): void {
    const queue = this.#queue;
    // A buffer that has been moved has no length.
    const bytes = sizeOf(parcel);
    if (parcel.slot !== null && parcel.externals === undefined && parcel.transfers === undefined) {
      queue.setValueSlot(queue.next, parcel.slot.handle);
      queue.push(Carrier.Slot, bytes);
      return;
    }
    try {
      this.#port.postMessage(enclose({}, parcel), transfersOfResult(parcel) as never);
    } catch (error) {
      parcel.slot?.end();
      throw error;
    }
    queue.push(Carrier.Port, bytes);
  }

  #learnOfMemory(): void {
    const entry = receiveMessageOnPort(this.#port);
    if (entry !== undefined) this.#values.learn(entry.message);
  }
}

/** Anything but an object would read as an endless run of `undefined`. */
function requireStep(step: unknown): IteratorResult<unknown, unknown> {
  if (typeof step === 'object' && step !== null && !isThenable(step)) return step as IteratorResult<unknown, unknown>;
  const message = `The handler's iterator must give { done, value } from next, but gave ${show(step)}.`;
  throw withCode(new TypeError(message), 'ERR_INVALID_RETURN_VALUE');
}

/** As in a `for` loop, the failure that ends the loop goes before one from the iterator's `return`. */
async function stopQuietly(cursor: Cursor): Promise<void> {
  try {
    await cursor.stop();
  } catch {
    // The task has failed already.
  }
}

/** About how much memory the value holds until it is read. */
function sizeOf({ slot, bytes, externals = [] }: Parcel): number {
  let size = slot?.capacity ?? (bytes as string | Uint8Array).length;
  for (const external of externals) {
    const buffer = ArrayBuffer.isView(external) ? external.buffer : external;
    if (typeof external === 'string') size += external.length;
    else if (isArrayBuffer(buffer)) size += buffer.byteLength;
    else if (external instanceof Blob) size += external.size;
  }
  return size;
}
