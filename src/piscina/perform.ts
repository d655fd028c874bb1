/* The life of one task on its worker: borrow the slot, run the handler, take its result out, give the slot back. */
import { isSharedArrayBuffer } from 'node:util/types';
import { getEnvironmentData, type TransferListItem } from 'node:worker_threads';
import { transferableSymbol, valueSymbol } from 'piscina';
import { type Parcel, pack } from '../cloning/outcome.js';
import { codecOf } from '../layout/codec.js';
import type { Layout } from '../layout/layout.js';
import type { Handle } from '../memory/block.js';
import type { Allocator } from '../pool/allocator.js';
import { attachEither, type Shared } from '../pool/attach.js';
import { attachmentKey } from '../pool/attachment.js';
import type { Pool } from '../pool/pool.js';
import { BorrowedSlot, isThenable } from '../pool/task-slot.js';

export type Handler = (payload: never, context: never) => unknown;

/** Makes the reply while the slot is still borrowed. `slot` is null if the task failed before it had one. */
export type Settle<Reply> = (value: unknown, failed: boolean, slot: BorrowedSlot | null) => Reply;

/** It never throws or rejects, and makes a promise only if the handler does. */
export type Perform = <Reply>(
  key: string,
  handle: Handle,
  data: unknown,
  settle: Settle<Reply>,
) => Reply | Promise<Reply>;

export function performerOf(handler: Handler, layout: Layout | undefined): Perform {
  const codec = layout === undefined ? undefined : codecOf(layout, 'layout');
  const pools = new Map<string, Pool<Layout | undefined> | Allocator>();
  return (key, handle, data, settle) => {
    let slot: BorrowedSlot | null = null;
    let result: unknown;
    try {
      let pool = pools.get(key);
      if (pool === undefined) {
        pool = attachEither(getEnvironmentData(key) as Shared, layout);
        pools.set(key, pool);
      }
      slot = new BorrowedSlot(pool[attachmentKey], handle);
      result = handler(slot.payload(codec) as never, { data, pool, handle } as never);
      if (isThenable(result)) return finishLater(result, slot, settle);
    } catch (error) {
      return finish(error, true, slot, settle);
    }
    return finish(result, false, slot, settle);
  };
}

function finishLater<Reply>(result: PromiseLike<unknown>, slot: BorrowedSlot, settle: Settle<Reply>): Promise<Reply> {
  return Promise.resolve(result).then(
    (value) => finish(value, false, slot, settle),
    (error) => finish(error, true, slot, settle),
  );
}

function finish<Reply>(value: unknown, failed: boolean, slot: BorrowedSlot | null, settle: Settle<Reply>): Reply {
  try {
    return settle(value, failed, slot);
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
function isMoved(value: unknown): value is Record<symbol, unknown> {
  if (typeof value !== 'object' || value === null || !(transferableSymbol in value)) return false;
  return Object.getOwnPropertySymbols(value).some(({ description }) => description === 'Piscina.kMovable');
}
