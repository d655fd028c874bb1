/* The caller's side of a task's values: its `data` on the way out, and its result or error on the way back. */
import { isProxy } from 'node:util/types';
import { copyBytes } from '../memory/copy.js';
import type { Memory } from '../memory/memory.js';
import { defineField } from '../values/errors.js';
import { INLINE_BYTES, type Packed, Packer, type Parcel, secure, unpackAt, unpackBytes } from '../values/parcels.js';
import { ValueMemory } from '../values/value-memory.js';
import { WaitingBytes } from '../values/waiting-bytes.js';
import type { Task } from './task.js';
import { notCloneableError } from './worker/failures.js';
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
  readonly #heapPacker = new Packer({ keepsBuffers: false, unwrapMoved, takeSlot: () => null });
  readonly #waitingBytes = new WaitingBytes();

  /**
   * Encodes the task's data, unless that is a primitive, which cannot change. Its getters can run any code. Data that
   * is `onHeap` takes no slot until its task is carried, so nothing needs to be freed if it never is.
   */
  takeData(task: Task, onHeap = false): void {
    const { data, transferList } = task;
    const isPrimitive = typeof data !== 'object' && typeof data !== 'function' && typeof data !== 'symbol';
    if (isPrimitive && transferList === undefined) return;
    try {
      this.#packData(task, onHeap ? this.#heapPacker : this.#packer);
    } catch (error) {
      throw dataError(error);
    }
  }

  #packData(task: Task, packer: Packer): void {
    const { data, transferList } = task;
    const parcel = packer.pack(data, null, transferList);
    task.data = undefined;
    task.parcel = parcel;
    if (typeof parcel.bytes === 'object') {
      task.pieces = this.#waitingBytes.piecesOf(parcel.bytes);
      parcel.bytes = '';
    }
    // Transfers wait for `takeTransfers`, so that a call which is refused loses nothing.
    if (parcel.transfers === undefined) secure(parcel);
  }

  /**
   * Readies the task's data to be sent, in a slot if it needs one. If none is free, it returns false for a task that
   * `mayWait`, and leaves any other to go in a message.
   */
  settle(task: Task, mayWait: boolean): boolean {
    if (!this.#tryMoveToSlot(task) && mayWait) return false;
    task.joinPieces();
    return true;
  }

  /** True too for data that needs no slot. */
  #tryMoveToSlot(task: Task): boolean {
    const { data, parcel } = task;
    if (parcel === null) {
      if (typeof data !== 'string' || data.length <= INLINE_BYTES / 2) return true;
      if (!this.memory.hasRoomFor(2 * data.length)) return false;
      task.parcel = this.#packer.pack(data, null);
      return true;
    }
    const { bytes, externals } = parcel;
    if (typeof bytes === 'number') return true;
    const hasOnlyTexts = parcel.transfers === undefined && externals?.every((each) => typeof each === 'string');
    if (hasOnlyTexts) return this.#tryRepack(task, parcel, externals as string[]);
    if (task.pieces === null) return true;
    const slot = this.memory.takeSlot(sizeOf(task, parcel));
    if (slot === null) return false;
    let { memory, offset } = slot.block();
    for (const piece of task.pieces) {
      copyBytes(memory.bytes, offset, piece);
      offset += piece.length;
    }
    task.pieces = null;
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
  #tryRepack(task: Task, parcel: Parcel, texts: string[]): boolean {
    if (!this.memory.hasRoomFor(texts.reduce((size, text) => size + 2 * text.length, sizeOf(task, parcel))))
      return false;
    task.joinPieces();
    task.parcel = this.#packer.pack(unpackBytes(parcel.bytes as string | Uint8Array, texts), null);
    return true;
  }
}

function sizeOf({ pieces }: Task, { bytes }: Parcel): number {
  return pieces?.reduce((size, { length }) => size + length, 0) ?? (bytes as string | Uint8Array).length;
}

/** Node's own refusal is the clearest account that there is, and programs know its code. */
function dataError(cause: unknown): unknown {
  const { name, code } = (isProxy(cause) ? {} : Object(cause)) as NodeJS.ErrnoException;
  const isRefusal = name === 'DataCloneError' || code === 'ERR_MISSING_TRANSFERABLE_IN_TRANSFER_LIST';
  if (isRefusal || code === 'SLAB_STALE_HANDLE') return cause;
  const error = notCloneableError("The task's data cannot be cloned to its worker", cause);
  defineField(error, 'cause', cause, false);
  return error;
}

export function unreadableResult(cause: unknown): Thrown {
  return new Thrown(notCloneableError("The task's result could not be read on the caller's thread", cause));
}
