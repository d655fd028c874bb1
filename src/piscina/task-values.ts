/* The caller's side of a task's values: its `data` on the way out, and its result or error on the way back. */
import { Buffer } from 'node:buffer';
import { isProxy } from 'node:util/types';
import { copyBytes } from '../memory/copy.js';
import type { Memory } from '../memory/memory.js';
import { INLINE_BYTES, type Packed, Packer, type Parcel, secure, unpackAt, unpackBytes } from '../values/parcels.js';
import { ValueMemory } from '../values/value-memory.js';
import type { Task } from './task.js';
import { isStackOverflow, notCloneableError, withCode } from './worker/failures.js';
import { unwrapMoved } from './worker/piscina-rules.js';

/** How a handler ended if it threw. */
export class Thrown {
  readonly value: unknown;

  constructor(value: unknown) {
    this.value = value;
  }
}

export class TaskValues {
  readonly memory: ValueMemory = new ValueMemory();
  readonly #packer = new Packer({ keepsBuffers: false, unwrapMoved, takeSlot: this.memory.takeSlot });
  /** The bytes of the latest data that found no slot, for as long as a task has them. */
  #lastOnHeap: WeakRef<Uint8Array> | null = null;

  /** Encodes the task's data, unless that is a primitive, which cannot change. Its getters can run any code. */
  takeData(task: Task): void {
    const { data, transferList } = task;
    const isPrimitive = typeof data !== 'object' && typeof data !== 'function' && typeof data !== 'symbol';
    if (isPrimitive && transferList === undefined) return;
    try {
      this.#packData(task);
    } catch (error) {
      throw dataError(error);
    }
  }

  #packData(task: Task): void {
    const { data, transferList } = task;
    const parcel = this.#packer.pack(data, null, transferList);
    task.data = undefined;
    task.parcel = parcel;
    if (typeof parcel.bytes === 'object') parcel.bytes = this.#withoutRepeat(parcel.bytes);
    // Transfers wait for `takeTransfers`, so that a call which is refused loses nothing.
    if (parcel.transfers === undefined) secure(parcel);
  }

  /** Moves the task's data to a slot if it needs one and has none yet. False if it must wait, or go in a message. */
  trySettle(task: Task): boolean {
    const { data, parcel } = task;
    if (parcel === null) {
      if (typeof data !== 'string' || data.length <= INLINE_BYTES / 2) return true;
      if (!this.memory.hasRoomFor(2 * data.length)) return false;
      task.parcel = this.#packer.pack(data, null);
      return true;
    }
    const { bytes, externals } = parcel;
    if (typeof bytes === 'number') return true;
    if (externals?.every((each) => typeof each === 'string')) return this.#tryRepack(task, parcel, bytes, externals);
    if (typeof bytes === 'string') return true;
    const slot = this.memory.takeSlot(bytes.length);
    if (slot === null) return false;
    const { memory, offset } = slot.block();
    copyBytes(memory.bytes, offset, bytes);
    parcel.slot = slot;
    parcel.bytes = slot.handle;
    return true;
  }

  /** Writes a value of the runner's own, or a primitive. Returns its length, or -1 if it needs more than `room`. */
  tryWrite(memory: Memory, at: number, room: number, value: unknown): number {
    const written = this.#packer.packInto(memory, at, room, value, null);
    if (typeof written === 'number') return written;
    written.slot?.end();
    return -1;
  }

  /** What `DispatchOwner.finished` takes, for a handler whose value is in a record. */
  endingAt(memory: Memory, at: number, hasThrown: boolean): unknown {
    try {
      return hasThrown ? new Thrown(unpackAt(memory, at)) : unpackAt(memory, at);
    } catch (cause) {
      return unreadableResult(cause);
    }
  }

  /** The same for any other value. It frees the value's slot. */
  endingOf({ bytes, externals }: Packed, hasThrown: boolean): unknown {
    try {
      const value = this.memory.takeResult(bytes, externals);
      return hasThrown ? new Thrown(value) : value;
    } catch (cause) {
      return unreadableResult(cause);
    }
  }

  /** Long texts were left out of the bytes when there was no room for them. */
  #tryRepack(task: Task, { transfers }: Parcel, bytes: string | Uint8Array, texts: string[]): boolean {
    if (transfers !== undefined) return true;
    if (!this.memory.hasRoomFor(texts.reduce((size, text) => size + 2 * text.length, bytes.length))) return false;
    task.parcel = this.#packer.pack(unpackBytes(bytes, texts), null);
    return true;
  }

  /** A program may give one large table to thousands of waiting tasks. They then share one copy of it. */
  #withoutRepeat(bytes: Uint8Array): Uint8Array {
    const last = this.#lastOnHeap?.deref();
    if (last !== undefined && Buffer.compare(last, bytes) === 0) return last;
    this.#lastOnHeap = new WeakRef(bytes);
    return bytes;
  }
}

/** Node's own refusal, or the error of a getter, is the clearest account that there is. */
function dataError(cause: unknown): Error {
  const isError = !isProxy(cause) && typeof (cause as Error | null)?.stack === 'string';
  if (isError && !isStackOverflow(cause)) return withCode(cause, 'SLAB_NOT_CLONEABLE');
  return notCloneableError("The task's data cannot be cloned to its worker", cause);
}

export function unreadableResult(cause: unknown): Thrown {
  return new Thrown(notCloneableError("The task's result could not be read on the caller's thread", cause));
}
