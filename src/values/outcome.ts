/* How a handler ended, in a form that survives structured cloning and owes nothing to its slot. */
import { isAnyArrayBuffer, isArrayBuffer } from 'node:util/types';
import type { TransferListItem } from 'node:worker_threads';
import { SlabError } from '../errors.js';
import { blockOfView, plainIfView } from '../layout/codec.js';
import { copyAlone } from '../memory/copy.js';
import { isPlain } from './children.js';
import { errorFrom, errorKindOf, type StandIn, standInFor } from './errors.js';
import { copyIfInSlot, isShare, type Slot } from './slot-copies.js';
import { KEEP, substitute } from './substitute.js';

export interface Outcome {
  slabpool: true;
  value: unknown;
  /** Whether `value` was thrown. */
  failed: boolean;
  /** The parts of `value` that are Buffers. Cloning makes them plain `Uint8Array`s, but keeps them the same objects. */
  buffers: Uint8Array[];
  /** The parts of `value` that stand for errors. */
  errors: StandIn[];
}

/** An outcome on the thread that made it. */
export interface Parcel {
  outcome: Outcome;
  transfers: TransferListItem[];
  /** Roughly what cloning it costs, as so many bytes copied. */
  weight: number;
}

/** Of a value that holds no error, and no Buffer that cloning has made plain. */
export function plainOutcome(value: unknown): Outcome {
  return { slabpool: true, value, failed: false, buffers: [], errors: [] };
}

/** It changes nothing in `value`, which the worker may go on using, and never throws. */
export function pack(value: unknown, failed: boolean, slot: Slot | null, transfers: TransferListItem[] = []): Parcel {
  const outcome: Outcome = plainOutcome(value);
  outcome.failed = failed;
  let weight = 0;
  const replace = (part: object): unknown => {
    if (isPlain(part)) return isShare(part) ? KEEP : part;
    if (blockOfView(part) !== undefined) return note(plainIfView(part));
    if (transfers.length === 0 && isPooled(part)) return note(copyAlone(part));
    if (ArrayBuffer.isView(part) || isAnyArrayBuffer(part))
      return note(slot === null ? part : copyIfInSlot(part, slot));
    const kind = errorKindOf(part);
    if (kind === null) return part;
    outcome.errors.push(standInFor(part as Error, kind));
    return outcome.errors.at(-1);
  };
  const note = (part: unknown): unknown => {
    if (Buffer.isBuffer(part)) outcome.buffers.push(part);
    const buffer = ArrayBuffer.isView(part) ? part.buffer : part;
    if (isArrayBuffer(buffer)) weight += buffer.byteLength;
    return part;
  };
  const onRead = (_: object, children: readonly unknown[]): void => {
    // Cloning one property costs as much as copying 128 bytes.
    for (const child of children) weight += 128 + (typeof child === 'string' ? child.length : 0);
  };
  try {
    outcome.value = substitute(value, { replace, inPlace: false, onRead });
    return { outcome, transfers, weight };
  } catch (error) {
    return pack(error, true, null);
  }
}

/** Cloning would carry all of Node's pool of small buffers along, with other tasks' bytes in it. */
function isPooled(value: object): value is Buffer {
  if (!Buffer.isBuffer(value) || value.length >= Buffer.poolSize >>> 1) return false;
  const { buffer } = value;
  return isArrayBuffer(buffer) && buffer.byteLength >= Buffer.poolSize && buffer.byteLength < 2 * Buffer.poolSize;
}

/**
 * Calls `clone`, which clones what it is given or throws, until it succeeds: errors lose the fields that cannot be
 * cloned, and any other such value becomes the task's failure.
 */
export function deliver<Sent>(
  { outcome, transfers }: Parcel,
  clone: (outcome: Outcome, transfers: TransferListItem[]) => Sent,
): Sent {
  for (let isPruned = outcome.errors.length === 0; ; isPruned = true) {
    try {
      return clone(outcome, transfers);
    } catch (cause) {
      if (isPruned) return clone(pack(notCloneableError(outcome, cause), true, null).outcome, []);
      dropUncloneableFields(outcome.errors);
    }
  }
}

function notCloneableError({ failed }: Outcome, cause: unknown): SlabError {
  const what = failed ? 'What the task threw' : "The task's result";
  const why = (cause as Error | null)?.message ?? String(cause);
  return new SlabError('SLAB_NOT_CLONEABLE', `${what} cannot be cloned to the caller's thread: ${why}`);
}

/** Each field is tried with every error emptied, so that it is judged by itself and not by the errors it leads to. */
function dropUncloneableFields(errors: StandIn[]): void {
  const all = errors.map((error) => Object.entries(error.fields));
  for (const error of errors) error.fields = {};
  const kept = all.map((fields) => fields.filter(([, value]) => canClone(value)));
  for (const [i, error] of errors.entries()) error.fields = Object.fromEntries(kept[i]);
}

function canClone(value: unknown): boolean {
  try {
    structuredClone(value);
    return true;
  } catch {
    return false;
  }
}

/** The value of an outcome that has been cloned to this thread. */
export function unpack({ value, buffers, errors }: Outcome): unknown {
  for (const buffer of buffers) Object.setPrototypeOf(buffer, Buffer.prototype);
  if (errors.length === 0) return value;
  const standIns = new Set<object>(errors);
  const replace = (part: object): unknown => (standIns.has(part) ? errorFrom(part as StandIn) : part);
  return substitute(value, { replace, inPlace: true });
}
