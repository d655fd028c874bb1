import { show } from '../../arguments.js';
import type { Layout } from '../../layout/layout.js';
import type { Handle } from '../../memory/block.js';
import type { Allocator } from '../../pool/allocator.js';
import type { Payload } from '../../pool/lease.js';
import type { Pool } from '../../pool/pool.js';
import { MessageCall, type TaskMessage } from './message-call.js';
import type { Parts } from './parts.js';
import { type Call, type Handler, performerOf } from './perform.js';
import { type ServeMessage, Server } from './server.js';

declare const types: unique symbol;

/** What `slotTask` returns. Export it from the worker's module. */
export interface SlotTask<Data = unknown, Value = unknown, P = Parts> {
  (message: unknown): unknown;
  readonly [types]: { data: Data; value: Value; parts: P };
}

/** What a handler gets beside its payload. */
export interface TaskContext<Data = unknown, P = Pool, Arrays = Parts> {
  /** The `data` that was given to `run`. */
  data: Data;
  /** The typed arrays of an input that was an object of them, in place. */
  parts: Arrays;
  /** The runner's pool or allocator, attached to this worker. */
  pool: P;
  /** The handle of the payload's slot, which the runner frees, or 0 if the input was `null`. */
  handle: Handle;
  /** The input's place in `map`, `mapFile` or `transform`, from 0. It is `undefined` in a task of `run`. */
  index?: number;
  /**
   * Aborts with the task's `signal` or `timeout`, and when its stream is left. `aborted` and `throwIfAborted()` work inside
   * a synchronous loop. The handler has the task's `grace` to stop in.
   */
  readonly signal: AbortSignal;
}

/**
 * Makes a worker's export into a task for `SlotRunner`. The handler works on the slot in place, and may rewrite and
 * resize it. It must have finished with the slot when it returns, or when its promise settles. A generator, sync
 * or async, is read with `runner.stream`, and has the slot until it ends.
 *
 * For `runner.tasks`, annotate the context, as `{ data }: { data: number }`, and give no type arguments.
 */
export function slotTask<Data = unknown, P extends Pool | Allocator = Pool, Value = unknown, Arrays = Parts>(
  handler: (payload: Payload, context: TaskContext<Data, P, Arrays>) => Value,
): SlotTask<Data, Awaited<Value>, Arrays>;
/** The same for an `item` pool. `layout` types the payload, and must be the pool's: `SLAB_LAYOUT_MISMATCH`. */
export function slotTask<L extends Layout, Data = unknown, Value = unknown>(
  handler: (payload: Payload<L>, context: TaskContext<Data, Pool<L>>) => Value,
  layout: L,
): SlotTask<Data, Awaited<Value>>;
export function slotTask(handler: Handler, layout?: Layout): (message: unknown) => unknown {
  if (typeof handler !== 'function') throw new TypeError(`slotTask takes a function, but got ${show(handler)}.`);
  const perform = performerOf(handler, layout);
  return (message) => {
    if (typeof (message as Partial<TaskMessage> | null)?.slabpool !== 'string') {
      throw new TypeError(`A slotTask must be run by SlotRunner.run, but was called with ${show(message)}.`);
    }
    const sent = message as Call | ServeMessage | TaskMessage;
    if ('settle' in sent) return perform(sent);
    if ('shift' in sent) return new Server(sent).serve(sent);
    const call = new MessageCall(sent);
    return call.start() ? perform(call) : undefined;
  };
}
