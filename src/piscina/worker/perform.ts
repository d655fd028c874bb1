/* The life of one task on its worker: borrow the slot, run the handler, take its result out, give the slot back. */
import { getEnvironmentData } from 'node:worker_threads';
import type { BoundedArray } from '../../containers/bounded-array.js';
import { NO_HANDLE } from '../../core/slots/size-class.js';
import { codecOf } from '../../layout/codec.js';
import type { Layout } from '../../layout/layout.js';
import type { Handle } from '../../memory/block.js';
import type { Allocator } from '../../pool/allocator.js';
import { attachEither, type Shared } from '../../pool/attach.js';
import { attachmentKey } from '../../pool/attachment.js';
import type { Pool } from '../../pool/pool.js';
import { BorrowedSlot, isThenable } from '../../pool/task-slot.js';
import { Context, type Interruptible } from './context.js';
import { EMPTY_PAYLOAD } from './empty-payload.js';
import { appendRange, type FileRange } from './file-range.js';
import { guardParts, NO_PARTS, type Parts, type PartsPlan, viewParts } from './parts.js';
import { valuesOf } from './worker-values.js';
import { type YieldEnds, YieldWriter } from './yield-writer.js';

export type Handler = (payload: never, context: never) => unknown;

/** What a runner puts in its workers' environment data, which leaves `workerData` to the user. */
export interface RunnerMemory extends Shared {
  /** Only the default dispatch has it. */
  messageStates: SharedArrayBuffer;
}

/** A task that has started on this worker, whichever dispatch brought it. */
export interface Call extends Interruptible {
  /** The key of the `RunnerMemory`. */
  readonly slabpool: string;
  readonly handle: Handle;
  readonly parts: PartsPlan | undefined;
  /** The place of its input, if it is a task of a loop. */
  readonly index: number | undefined;
  readonly range: FileRange | undefined;
  /** Only a task of `stream` has them. */
  readonly yields: YieldEnds | undefined;
  /** Whether it has a `timeout`. The caller counts that from `startTiming` to `stopTiming`, on its own clock. */
  readonly isTimed: boolean;
  /** Throws if the data cannot be decoded here. */
  readData(): unknown;
  startTiming(): void;
  stopTiming(): void;
  /** Makes the reply while the slot is still borrowed. `slot` is null if the task has none, or failed before it had. */
  settle(value: unknown, failed: boolean, slot: BorrowedSlot | null): unknown;
}

/** Returns the reply. It never throws or rejects. */
export type Perform = (call: Call) => unknown;

export function performerOf(handler: Handler, layout: Layout | undefined): Perform {
  const codec = layout === undefined ? undefined : codecOf(layout, 'layout');
  // A worker has one runner.
  let pool: Pool<Layout | undefined> | Allocator | undefined;
  return (call) => {
    const { handle } = call;
    let slot: BorrowedSlot | null = null;
    let context: Context | null = null;
    let result: unknown;
    try {
      pool ??= attachEither(getEnvironmentData(call.slabpool) as Shared, layout);
      if (handle !== NO_HANDLE) slot = new BorrowedSlot(pool[attachmentKey], handle);
      const payload = slot === null ? EMPTY_PAYLOAD : slot.payload(codec);
      const parts = slot === null || call.parts === undefined ? NO_PARTS : partsForHandler(slot, call.parts);
      if (call.range !== undefined) appendRange(payload as BoundedArray, call.range);
      context = new Context(call, call.readData(), parts, pool);
      if (call.isTimed) call.startTiming();
      result = handler(payload as never, context as never);
      if (call.yields !== undefined) result = streamResult(result, slot, call, context);
      if (isThenable(result)) return finishLater(result, slot, call, context);
    } catch (error) {
      if (context !== null) Context.end(context);
      return finish(error, true, slot, call);
    }
    Context.end(context);
    return finish(result, false, slot, call);
  };
}

function streamResult(result: unknown, slot: BorrowedSlot | null, call: Call, context: Context): Promise<unknown> {
  const ends = call.yields as YieldEnds;
  ends.writer ??= new YieldWriter(ends, valuesOf(call.slabpool));
  return ends.writer.write(result, slot, () => Context.signalOf(context));
}

/** They are guarded only once the task is over, so that the handler's loops over a part pay for no check. */
function partsForHandler(slot: BorrowedSlot, plan: PartsPlan): Parts {
  const [parts, block] = [viewParts(slot.bytes(), plan), slot.block()];
  slot.onGivenBack = () => guardParts(parts, block);
  return parts;
}

function finishLater(
  result: PromiseLike<unknown>,
  slot: BorrowedSlot | null,
  call: Call,
  context: Context,
): Promise<unknown> {
  const end = (value: unknown, failed: boolean): unknown => {
    Context.end(context);
    return finish(value, failed, slot, call);
  };
  return Promise.resolve(result).then(
    (value) => end(value, false),
    (error) => end(error, true),
  );
}

function finish(value: unknown, failed: boolean, slot: BorrowedSlot | null, call: Call): unknown {
  if (slot?.isPinned()) return finishAfterWrites(value, failed, slot, call);
  if (call.isTimed) call.stopTiming();
  try {
    return call.settle(value, failed, slot);
  } finally {
    slot?.giveBack();
  }
}

/** A `writeSlot` that the handler did not await is still reading the slot, so the task lasts until that ends. */
function finishAfterWrites(value: unknown, failed: boolean, slot: BorrowedSlot, call: Call): Promise<unknown> {
  return slot.whenUnpinned().then(() => finish(value, failed, slot, call));
}
