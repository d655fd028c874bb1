/* The caller's end of the queue between one generator and its loop: it decodes the values, and frees what they held. */
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { Carrier, createYieldMemory, YieldQueue } from '../core/queues/yield-queue.js';
import type { Packed } from '../values/parcels.js';
import { type TaskValues, unreadableResult } from './task-values.js';
import type { YieldEnds } from './worker/yield-writer.js';

/** What `take` gives when no value is there. */
export const NO_VALUE: unique symbol = Symbol('no value');

/** A shared buffer is freed only when both threads have collected it, so a runner keeps so many for later streams. */
const MOST_SPARES = 64;

export class YieldReader {
  readonly #values: TaskValues;
  readonly #spares: SharedArrayBuffer[];
  readonly #onOpen: (queue: YieldQueue) => void;
  /** Null until the task is sent to a worker, and again when the task has ended. */
  #queue: YieldQueue | null = null;
  #port: MessagePort | null = null;
  #hasSentMemory = false;
  /** Null while more values may come. Afterwards it has the unread ones, the first last. */
  #rest: unknown[] | null = null;

  constructor(values: TaskValues, spares: SharedArrayBuffer[], onOpen: (queue: YieldQueue) => void) {
    this.#values = values;
    this.#spares = spares;
    this.#onOpen = onOpen;
  }

  /** Whether the generator is paused until a value is taken. */
  get isFull(): boolean {
    return this.#rest === null && this.#queue?.isFull() === true;
  }

  /** For each worker that the task is sent to. The port must be transferred. Only the last of them starts the task. */
  open(): YieldEnds {
    const { port1, port2 } = new MessageChannel();
    this.#port?.close();
    this.#port = port1;
    if (this.#queue === null) {
      this.#queue = new YieldQueue(this.#spares.pop() ?? createYieldMemory());
      this.#onOpen(this.#queue);
    }
    return { memory: this.#queue.memory.buffer as SharedArrayBuffer, port: port2 };
  }

  /** The next value, a `Thrown` if that cannot be decoded, or `NO_VALUE`. */
  take(): unknown {
    if (this.#rest === null) return this.#decodeNext();
    return this.#rest.length > 0 ? this.#rest.pop() : NO_VALUE;
  }

  /**
   * Stops the generator, and moves the values that it has yielded to the heap. They could not stay in the value memory,
   * where the slots of a dead worker are freed.
   */
  seal(): void {
    if (this.#rest !== null) return;
    this.#queue?.leave();
    const rest: unknown[] = [];
    for (let value = this.#decodeNext(); value !== NO_VALUE; value = this.#decodeNext()) rest.push(value);
    this.#rest = rest.reverse();
  }

  /** As `seal`, but no value is kept. */
  discard(): void {
    this.#rest = [];
    this.#queue?.leave();
    this.#dropAll();
  }

  /** Call it when the task has ended. What a dying worker still puts in the value memory is freed after its exit. */
  close(): void {
    this.seal();
    this.#dropAll();
    const queue = this.#queue;
    if (queue?.tryClear() && this.#spares.length < MOST_SPARES)
      this.#spares.push(queue.memory.buffer as SharedArrayBuffer);
    this.#port?.close();
    this.#queue = this.#port = null;
  }

  #decodeNext(): unknown {
    const queue = this.#queue;
    const record = queue === null ? -1 : queue.peek();
    if (queue === null || record < 0) return NO_VALUE;
    const isInRecord = queue.carrierOf(record) === Carrier.Record;
    const value = isInRecord
      ? this.#values.endingAt(queue.memory, queue.valueAt(record), false)
      : this.#decode(this.#packedOf(queue, record));
    queue.pop(record);
    return value;
  }

  #decode(packed: Packed | undefined): unknown {
    if (packed === undefined) return unreadableResult(undefined);
    const value = this.#values.endingOf(packed, false);
    const { shared } = this.#values.memory;
    // That value may have been the first to need the value memory, and the generator's later ones should have it.
    if (shared !== null && !this.#hasSentMemory && typeof packed.bytes !== 'number') {
      this.#hasSentMemory = true;
      this.#port?.postMessage(shared);
    }
    return value;
  }

  #dropAll(): void {
    const queue = this.#queue;
    if (queue === null) return;
    for (let record = queue.peek(); record >= 0; record = queue.peek()) {
      const packed = queue.carrierOf(record) === Carrier.Record ? undefined : this.#packedOf(queue, record);
      if (packed !== undefined) this.#values.memory.dropResult(packed.bytes);
      queue.pop(record);
    }
  }

  /** The writer posts a message before it pushes the record. Undefined if Node cannot read that message here. */
  #packedOf(queue: YieldQueue, record: number): Packed | undefined {
    if (queue.carrierOf(record) === Carrier.Slot) return { bytes: queue.valueSlotOf(record) };
    try {
      return receiveMessageOnPort(this.#port as MessagePort)?.message;
    } catch {
      return undefined;
    }
  }
}
