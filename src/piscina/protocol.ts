/* What passes between a SlotRunner and its workers. */
import type { BoundedArray } from '../containers/bounded-array.js';
import { SlabError, type SlabErrorCode } from '../errors.js';
import type { Layout, RefOf } from '../layout/layout.js';
import type { Handle } from '../memory/block.js';
import { copyOut } from '../memory/copy.js';
import { bytesOf } from '../memory/memory.js';
import { mayOverlap } from '../memory/overlap.js';
import type { TaskSlot } from '../pool/task-slot.js';

/** What a task sees of its slot: the bytes, or in an `item` pool the item's view. */
export type Payload<L extends Layout | undefined = undefined> = L extends Layout ? RefOf<L> : BoundedArray;

export interface TaskMessage {
  /** The key in the worker's environment data of what the pool shared. That leaves `workerData` to the user. */
  slabpool: string;
  handle: Handle;
  data: unknown;
}

/** Structured cloning keeps an error's message, stack and cause, but not its `code` or a custom `name`. */
interface Failure {
  slabpoolFailure: unknown;
  name?: string;
  code?: string | number;
  /** Node 20 clones a `DOMException` as an empty object, so only its message goes. */
  isDomException?: true;
}

export function packFailure(error: unknown): Failure {
  if (error instanceof DOMException) return { slabpoolFailure: error.message, name: error.name, isDomException: true };
  if (!(error instanceof Error)) return { slabpoolFailure: error };
  const { name, code } = error as Error & { code?: unknown };
  return {
    slabpoolFailure: error,
    name,
    code: typeof code === 'string' || typeof code === 'number' ? code : undefined,
  };
}

export function isFailure(thrown: unknown): thrown is Failure {
  return typeof thrown === 'object' && thrown !== null && 'slabpoolFailure' in thrown;
}

export function unpackFailure({ slabpoolFailure: error, name, code, isDomException }: Failure): unknown {
  if (isDomException) return new DOMException(error as string, name);
  if (!(error instanceof Error)) return error;
  if (name === 'SlabError') {
    const options = 'cause' in error ? { cause: error.cause } : undefined;
    return Object.assign(new SlabError(code as SlabErrorCode, error.message, options), { stack: error.stack });
  }
  if (name !== undefined && name !== error.name) error.name = name;
  return code === undefined ? error : Object.assign(error, { code });
}

/** A result that is a view of the task's own slot would change under the caller, so it leaves as a copy. */
export function detachFromSlot(taskSlot: TaskSlot, result: unknown): unknown {
  if (!ArrayBuffer.isView(result) || !(result.buffer instanceof SharedArrayBuffer)) return result;
  const slot = taskSlot.bytes();
  const bytes = bytesOf(result);
  if (result.buffer !== slot.buffer || !mayOverlap(slot, 0, slot.length, bytes, 0, bytes.length)) return result;
  if (Buffer.isBuffer(result)) return copyOut(bytes);
  return new (result.constructor as new (buffer: ArrayBuffer) => unknown)(new Uint8Array(bytes).buffer);
}
