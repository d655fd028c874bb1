import { show } from '../arguments.js';
import type { Layout } from '../layout/layout.js';
import type { Handle } from '../memory/block.js';
import type { Allocator } from '../pool/allocator.js';
import type { Payload } from '../pool/lease.js';
import type { Pool } from '../pool/pool.js';
import { type Handler, performerOf, type TaskMessage } from './perform.js';
import { toReply } from './piscina-dispatch.js';
import { type ServeMessage, Server } from './server.js';

/** What a handler gets beside its payload. */
export interface TaskContext<Data = unknown, P = Pool> {
  /** The `data` that was given to `run`. */
  data: Data;
  /** The runner's pool or allocator, attached to this worker. */
  pool: P;
  /** The payload's slot. The runner frees it. */
  handle: Handle;
}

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
  const perform = performerOf(handler, layout);
  return (message) => {
    if (typeof (message as Partial<TaskMessage> | null)?.slabpool !== 'string') {
      throw new TypeError(`A slotTask must be run by SlotRunner.run, but was called with ${show(message)}.`);
    }
    const task = message as TaskMessage & Partial<ServeMessage>;
    if (task.shift !== undefined) return new Server(message as ServeMessage).serve(task.shift);
    task.settle ??= toReply;
    return perform(task);
  };
}
