/* The life of one task on its worker: borrow the slot, run the handler, take its result out, give the slot back. */
import { isSharedArrayBuffer } from 'node:util/types';
import { getEnvironmentData, type TransferListItem } from 'node:worker_threads';
import { transferableSymbol, valueSymbol } from 'piscina';
import { type StartClock, startClock, stopClock } from '../../core/queues/start-clock.js';
import { NO_HANDLE } from '../../core/slots/size-class.js';
import { codecOf } from '../../layout/codec.js';
import type { Layout } from '../../layout/layout.js';
import type { Handle } from '../../memory/block.js';
import type { Allocator } from '../../pool/allocator.js';
import { attachEither, type Shared } from '../../pool/attach.js';
import { attachmentKey } from '../../pool/attachment.js';
import type { Pool } from '../../pool/pool.js';
import { BorrowedSlot, isThenable } from '../../pool/task-slot.js';
import { type Parcel, pack } from '../../values/outcome.js';
import { EMPTY_PAYLOAD } from './empty-payload.js';
import { NO_PARTS, type PartsPlan, viewParts } from './parts.js';

export type Handler = (payload: never, context: never) => unknown;

/** What a worker's export is called with. */
export interface TaskMessage {
  /** The key in the worker's environment data of what the pool shared. That leaves `workerData` to the user. */
  slabpool: string;
  handle: Handle;
  data?: unknown;
  parts?: PartsPlan;
  clock?: StartClock;
  /** Makes the reply while the slot is still borrowed. `slot` is null if the task has none, or failed before it had. */
  settle(value: unknown, failed: boolean, slot: BorrowedSlot | null): unknown;
}

/** Returns the reply. It never throws or rejects, and makes a promise only if the handler does. */
export type Perform = (message: TaskMessage) => unknown;

export function performerOf(handler: Handler, layout: Layout | undefined): Perform {
  const codec = layout === undefined ? undefined : codecOf(layout, 'layout');
  // A worker has one runner.
  let pool: Pool<Layout | undefined> | Allocator | undefined;
  return (message) => {
    const { handle, data, clock } = message;
    let slot: BorrowedSlot | null = null;
    let result: unknown;
    try {
      pool ??= attachEither(getEnvironmentData(message.slabpool) as Shared, layout);
      if (handle !== NO_HANDLE) slot = new BorrowedSlot(pool[attachmentKey], handle);
      const payload = slot === null ? EMPTY_PAYLOAD : slot.payload(codec);
      const parts = slot === null || message.parts === undefined ? NO_PARTS : viewParts(slot.bytes(), message.parts);
      if (clock !== undefined) startClock(clock);
      result = handler(payload as never, { data, parts, pool, handle } as never);
      if (isThenable(result)) return finishLater(result, slot, message);
    } catch (error) {
      return finish(error, true, slot, message);
    }
    return finish(result, false, slot, message);
  };
}

function finishLater(result: PromiseLike<unknown>, slot: BorrowedSlot | null, message: TaskMessage): Promise<unknown> {
  return Promise.resolve(result).then(
    (value) => finish(value, false, slot, message),
    (error) => finish(error, true, slot, message),
  );
}

function finish(value: unknown, failed: boolean, slot: BorrowedSlot | null, message: TaskMessage): unknown {
  if (message.clock !== undefined) stopClock(message.clock);
  try {
    return message.settle(value, failed, slot);
  } finally {
    slot?.giveBack();
  }
}

/** Such a result needs no outcome around it. */
export function isPrimitiveResult(value: unknown): boolean {
  return typeof value !== 'object' && typeof value !== 'function' && typeof value !== 'symbol';
}

/** As piscina does, it transfers what the handler passed to `move`. */
export function parcelOf(value: unknown, failed: boolean, slot: BorrowedSlot | null): Parcel {
  if (failed || !isMoved(value)) return pack(value, failed, slot);
  const transfers = [value[transferableSymbol]].flat().filter((item) => !isSharedArrayBuffer(item));
  return pack(value[valueSymbol], false, slot, transfers as TransferListItem[]);
}

/** Piscina does not export the symbol with which `move` marks a value. */
export function isMoved(value: unknown): value is Record<symbol, unknown> {
  if (typeof value !== 'object' || value === null || !(transferableSymbol in value)) return false;
  return Object.getOwnPropertySymbols(value).some(({ description }) => description === 'Piscina.kMovable');
}
