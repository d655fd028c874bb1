import { getEnvironmentData } from 'node:worker_threads';
import { show } from '../arguments.js';
import { codecOf, plainIfView } from '../layout/codec.js';
import type { Layout } from '../layout/layout.js';
import type { Handle } from '../memory/block.js';
import type { Allocator } from '../pool/allocator.js';
import { attachEither, type Shared } from '../pool/attach.js';
import { attachmentKey } from '../pool/attachment.js';
import type { Pool } from '../pool/pool.js';
import { BorrowedSlot } from '../pool/task-slot.js';
import { detachFromSlot, type Payload, packFailure, type TaskMessage } from './protocol.js';

/** What a handler gets beside its payload. */
export interface TaskContext<Data = unknown, P = Pool> {
  /** The `data` that was given to `run`. */
  data: Data;
  /** The runner's pool or allocator, attached to this worker. */
  pool: P;
  /** The payload's slot. The runner frees it. */
  handle: Handle;
}

type AnyPool = Pool<Layout | undefined> | Allocator;
type Handler = (payload: never, context: TaskContext<never, never>) => unknown;
type Task = (message: unknown) => unknown;

/**
 * Makes a worker's export into a task for `SlotRunner`. The handler works on the slot in place, and may rewrite and
 * resize it. It must have finished with the slot when it returns, or when its promise settles.
 */
export function slotTask<Data = unknown, P extends Pool | Allocator = Pool>(
  handler: (payload: Payload, context: TaskContext<Data, P>) => unknown,
): Task;
/** The same for an `item` pool. `layout` types the payload, and must be the pool's: `SLAB_LAYOUT_MISMATCH`. */
export function slotTask<L extends Layout, Data = unknown>(
  handler: (payload: Payload<L>, context: TaskContext<Data, Pool<L>>) => unknown,
  layout: L,
): Task;
export function slotTask(handler: Handler, layout?: Layout): Task {
  if (typeof handler !== 'function') throw new TypeError(`slotTask takes a function, but got ${show(handler)}.`);
  const codec = layout === undefined ? undefined : codecOf(layout, 'layout');
  const pools = new Map<string, AnyPool>();

  function poolOf(key: string): AnyPool {
    const pool = pools.get(key) ?? attachEither(getEnvironmentData(key) as Shared, layout);
    pools.set(key, pool);
    return pool;
  }

  async function run({ slabpool, handle, data }: TaskMessage): Promise<unknown> {
    const pool = poolOf(slabpool);
    const slot = new BorrowedSlot(pool[attachmentKey], handle);
    try {
      const result = await handler(slot.payload(codec) as never, { data, pool, handle } as never);
      return detachFromSlot(slot, plainIfView(result));
    } finally {
      slot.giveBack();
    }
  }

  return (message) => {
    if (typeof (message as Partial<TaskMessage> | null)?.slabpool !== 'string') {
      throw new TypeError(`A slotTask must be run by SlotRunner.run, but was called with ${show(message)}.`);
    }
    return run(message as TaskMessage).catch(rethrowPacked);
  };
}

function rethrowPacked(error: unknown): never {
  throw packFailure(error);
}
