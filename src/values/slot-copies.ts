/* Promise 9: nothing that leaves a task still points into its slot, which the next task gets. */
import { isSharedArrayBuffer } from 'node:util/types';
import { blockOfView, plainIfView } from '../layout/codec.js';
import { copyAlone } from '../memory/copy.js';
import { bytesOf, mayBeSlab } from '../memory/memory.js';
import { attachmentKey } from '../pool/attachment.js';
import { isPlain } from './children.js';
import { KEEP, substitute } from './substitute.js';

/** Asked for its bytes only when shared memory turns up. */
export interface Slot {
  bytes(): Buffer;
  isPinned(): boolean;
  /** A private copy that the program was given in the slot's place. Views of it are treated as views of the slot. */
  readonly copy?: ArrayBufferLike;
}

/** Steers one search for views, and is told what it finds. */
export interface Search {
  /** Objects that are known to hold no view of the slot itself. */
  readonly skipped: WeakSet<object> | null;
  hasCopied: boolean;
  onRead(holder: object, children: number): void;
}

type ViewType = new (buffer: ArrayBuffer) => ArrayBufferView;

/** For a value that stays on this thread. Its objects keep their identity and their classes, unless frozen. */
export function detachFromSlot(value: unknown, slot: Slot, search?: Search): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const replace = (part: object): unknown => {
    const replacement = search?.skipped?.has(part) ? KEEP : replacementOf(part, slot);
    if (search !== undefined && replacement !== part && replacement !== KEEP) search.hasCopied = true;
    return replacement;
  };
  const onRead = (holder: object, children: readonly unknown[]): void => search?.onRead(holder, children.length);
  return substitute(value, { replace, inPlace: true, seesHidden: true, onRead });
}

function replacementOf(part: object, slot: Slot): unknown {
  if (ArrayBuffer.isView(part)) return isInSlot(part, slot) ? copyOf(part) : KEEP;
  if (isPlain(part)) return isShare(part) ? KEEP : part;
  const block = blockOfView(part);
  if (block !== undefined) return overlaps(slot, block.memory.buffer, block.offset, 1) ? plainIfView(part) : KEEP;
  // A pool leads to its slabs, as what `share()` returns does.
  return isStreamOrServer(part) || attachmentKey in part ? KEEP : copyIfInSlot(part, slot);
}

/** For an input that is read later. It has a copy of each raw view that may lie in a slot, or is `value` itself. */
export function copyViewsOfSlabs(value: unknown): unknown {
  const replace = (part: object): object => (ArrayBuffer.isView(part) && mayBeSlab(part.buffer) ? copyOf(part) : part);
  return ArrayBuffer.isView(value) ? replace(value) : substitute(value, { replace, inPlace: false });
}

/** Such an object, as from `read: () => response.end()`, is no value, and leads to most of the program. */
function isStreamOrServer(value: object): boolean {
  return 'emit' in value && ('pipe' in value || 'listen' in value);
}

/** What `share()` returns holds the slabs on purpose. */
export function isShare(value: object): boolean {
  return Object.hasOwn(value, 'slabpool') && Object.hasOwn(value, 'slabs');
}

/** A copy of a raw view that reaches into `slot`. Any other value is returned as it is. */
export function copyIfInSlot(value: object, slot: Slot): object {
  if (!ArrayBuffer.isView(value)) {
    if (value !== slot.copy && !(isSharedArrayBuffer(value) && isSlab(value, slot))) return value;
    const message =
      "The result holds a slot's `buffer`, which is the whole slab and is reused. Return the view itself.";
    throw Object.assign(new TypeError(message), { code: 'ERR_INVALID_RETURN_VALUE' });
  }
  return isInSlot(value, slot) ? copyOf(value) : value;
}

export function copyOf(view: ArrayBufferView): ArrayBufferView {
  const copy = copyAlone(bytesOf(view));
  return Buffer.isBuffer(view) ? copy : new (view.constructor as ViewType)(copy.buffer as ArrayBuffer);
}

export function isInSlot({ buffer, byteOffset, byteLength }: ArrayBufferView, slot: Slot): boolean {
  // An empty view can lie at the slot's very end, and still leads to the slab.
  return byteLength === 0 ? overlaps(slot, buffer, byteOffset - 1, 2) : overlaps(slot, buffer, byteOffset, byteLength);
}

function overlaps(slot: Slot, buffer: ArrayBufferLike, offset: number, length: number): boolean {
  if (!mayBeSlab(buffer)) return buffer === slot.copy;
  const bytes = slot.bytes();
  if (offset >= bytes.byteOffset + bytes.length || offset + length <= bytes.byteOffset) return false;
  return isSlab(buffer as SharedArrayBuffer, slot);
}

/** A cloned buffer is a new object, and only a write shows that it is the same memory. This thread holds the slot. */
function isSlab(buffer: SharedArrayBuffer, slot: Slot): boolean {
  const bytes = slot.bytes();
  const slab = bytes.buffer as SharedArrayBuffer;
  if (buffer === slab) return true;
  const last = bytes.length - 1;
  if (buffer.maxByteLength !== slab.maxByteLength || buffer.byteLength <= bytes.byteOffset + last) return false;
  const probe = new Uint8Array(buffer, bytes.byteOffset + last, 1);
  const follows = (): boolean => {
    bytes[last] ^= 0xff;
    return probe[0] === bytes[last];
  };
  // A write that is reading the slot could send the flipped byte, so the likeness must then do.
  return probe[0] === bytes[last] && (slot.isPinned() || Number(follows()) + Number(follows()) === 2);
}
