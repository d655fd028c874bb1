/* A worker's side of a task's values: its `data` on the way in, and its result or error on the way out. */
import { isNativeError } from 'node:util/types';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { NO_HANDLE } from '../../core/slots/size-class.js';
import { SlabError } from '../../errors.js';
import type { Memory } from '../../memory/memory.js';
import { attachAllocator, type Shared } from '../../pool/attach.js';
import { type Attachment, attachmentKey } from '../../pool/attachment.js';
import { BorrowedSlot } from '../../pool/task-slot.js';
import type { ValueSlot } from '../../values/output.js';
import { type Packed, Packer, type Parcel, unpackAt, unpackBytes, unpackSlot } from '../../values/parcels.js';
import type { Slot } from '../../values/slot-copies.js';
import { notCloneableError } from './failures.js';
import { unwrapMoved } from './piscina-rules.js';
import { isSequence } from './sequence.js';

const UNREADABLE_DATA = "The task's data could not be read on its worker";

/** values/value-memory.ts says who holds which slot of the value memory. */
export class WorkerValues {
  /** Environment data is seen by every copy of this library on the thread, as when each module is bundled with its own. */
  readonly #key: string;
  readonly #packer = new Packer({ keepsBuffers: true, unwrapMoved, takeSlot: (size) => this.#takeSlot(size) });
  #memory: Attachment | null = null;
  #hasNeededMemory = false;

  constructor(runnerKey: string) {
    this.#key = `${runnerKey}:values`;
  }

  get hasMemory(): boolean {
    return this.#memory !== null;
  }

  /** A value has gone without the value memory, so the caller makes that and posts it. */
  get awaitsMemory(): boolean {
    return this.#hasNeededMemory && this.#memory === null;
  }

  /** It attaches at once, because the caller goes on sending `shared` until it sees this thread's seat. */
  learn(shared: Shared): void {
    if (this.#memory !== null) return;
    setEnvironmentData(this.#key, shared);
    this.#tryAttach();
  }

  dataAt(memory: Memory, at: number): unknown {
    try {
      return unpackAt(memory, at);
    } catch (cause) {
      throw notCloneableError(UNREADABLE_DATA, cause);
    }
  }

  dataOf({ bytes, externals }: Packed): unknown {
    let slot: BorrowedSlot | undefined;
    try {
      if (typeof bytes !== 'number') return unpackBytes(bytes, externals);
      slot = new BorrowedSlot(this.#attached(), bytes);
      return unpackSlot(slot.block(), externals);
    } catch (cause) {
      throw notCloneableError(UNREADABLE_DATA, cause);
    } finally {
      slot?.giveBack();
    }
  }

  pack(value: unknown, slot: Slot | null): Parcel {
    return this.#packer.pack(value, slot);
  }

  packInto(memory: Memory, at: number, room: number, value: unknown, slot: Slot | null): Parcel | number {
    return this.#packer.packInto(memory, at, room, value, slot);
  }

  #attached(): Attachment {
    this.#memory ??= attachAllocator(getEnvironmentData(this.#key) as Shared)[attachmentKey];
    return this.#memory;
  }

  #tryAttach(): Attachment | null {
    try {
      return this.#memory ?? (getEnvironmentData(this.#key) === undefined ? null : this.#attached());
    } catch {
      // The runner has closed, or every seat is taken. A result can do without a slot.
      return null;
    }
  }

  #takeSlot(size: number): ValueSlot | null {
    const memory = this.#tryAttach();
    this.#hasNeededMemory = true;
    if (memory === null || size > memory.largestSlot) return null;
    const sizeClass = memory.classFor(size, 'SLAB_OUT_OF_MEMORY');
    const handle = sizeClass.create();
    if (handle === NO_HANDLE) return null;
    const capacity = sizeClass.geometry.slotSize;
    return { handle, capacity, block: () => memory.slotBlock(handle).block, end: () => sizeClass.destroy(handle) };
  }
}

let values: WorkerValues | undefined;

/** A worker has one runner. */
export function valuesOf(runnerKey: string): WorkerValues {
  values ??= new WorkerValues(runnerKey);
  return values;
}

/** Bytes that found no slot are moved too, since the worker has no further use for them. */
export function transfersOfResult({ bytes, transfers = [] }: Parcel): unknown[] {
  return typeof bytes === 'object' ? [...transfers, bytes.buffer] : transfers;
}

/**
 * Calls `send` with a handler's value. If that throws, it calls it again with an error that says why, which is then the
 * task's failure. `send` must keep nothing of an attempt that has thrown.
 */
export function deliver<Sent>(
  sender: { send(value: unknown, hasThrown: boolean, slot: Slot | null): Sent },
  value: unknown,
  hasThrown: boolean,
  slot: Slot | null,
): Sent {
  try {
    return sender.send(value, hasThrown, slot);
  } catch (cause) {
    const what = hasThrown ? 'What the task threw' : "The task's result";
    return sender.send(!hasThrown && needsStream(value) ? sequenceError() : unsentError(what, cause), true, slot);
  }
}

/** For `what`, which could not be encoded or posted. */
export function unsentError(what: string, cause: unknown): unknown {
  // A stale view or the slab itself is a fault that has a clearer error of its own.
  const { code } = (isNativeError(cause) ? cause : {}) as NodeJS.ErrnoException;
  const isClear = code === 'SLAB_STALE_HANDLE' || code === 'ERR_INVALID_RETURN_VALUE';
  return isClear ? cause : notCloneableError(`${what} cannot be cloned to the caller's thread`, cause);
}

/** It is asked only of a result that could not be cloned, so other tasks pay nothing for it. */
function needsStream(value: unknown): boolean {
  try {
    return isSequence(value);
  } catch {
    // A proxy or a getter can throw, and the first error says more.
    return false;
  }
}

function sequenceError(): SlabError {
  const message =
    "The handler is a generator, or has returned an iterator or a stream, which cannot be cloned to the caller's thread. " +
    'Read its values with runner.stream().';
  return new SlabError('SLAB_NOT_CLONEABLE', message);
}
