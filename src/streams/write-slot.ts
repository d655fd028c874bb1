import type { FileHandle } from 'node:fs/promises';
import type { Writable } from 'node:stream';
import { show } from '../arguments.js';
import { requireByteList } from '../containers/array-view.js';
import type { BoundedArray } from '../containers/bounded-array.js';
import { pinSlotOf } from '../core/slots/size-class.js';
import { copyAlone, copyOut } from '../memory/copy.js';
import { addOutgoing } from '../memory/outgoing.js';
import { Lease } from '../pool/lease.js';
import { warnOnce } from '../stray-arguments.js';
import { LONGEST_TRANSFER } from './file-input.js';
import { letGoOf, takesCopies, writeToStream } from './outlet.js';
import { carrierOf, isPlainFile } from './transport.js';

/** A web `WritableStream`, by shape, so that Node's type for it and the DOM's both fit. */
interface WebWritable {
  getWriter(): { write(chunk: Uint8Array): Promise<void>; releaseLock(): void };
}

/** A write that has begun. `letGo` is as in `Outgoing`. */
interface Started {
  written: Promise<void>;
  letGo(): boolean;
}

/** The ways to write to one destination. */
interface Route {
  /** Null if the destination may keep a chunk after it has finished with it. */
  inPlace: ((bytes: Buffer) => Started) | null;
  copy(bytes: Buffer): Buffer;
  fromCopy(copy: Buffer): Promise<void>;
}

/** The last write to each file that has one in progress. */
const lastWrites = new WeakMap<FileHandle, Promise<void>>();

/**
 * Writes a slot's bytes, up to its length, and resolves when `destination` has finished with them. It rejects if they
 * were cut off. It takes a `Lease` over and releases it then, also on failure. A payload stays the caller's, who may
 * release it or pass it on at once. A checked change to bytes that the system is reading throws `SLAB_BUSY`, so await
 * the write before a refill. Calls for one destination write in their order.
 *
 * Files, sockets and HTTP/1 messages are written in place, from a slot that this thread has leased or runs a task on.
 * Any other stream gets a copy, because it may keep a chunk after it has called back, as `PassThrough` does.
 */
export function writeSlot(destination: Writable | FileHandle | WebWritable, slot: Lease | BoundedArray): Promise<void>;
export async function writeSlot(destination: unknown, slot: Lease | BoundedArray, stray?: unknown): Promise<void> {
  if (stray !== undefined) warnOnce('writeSlot takes no options, position or callback, and ignores a third argument.');
  const lease = slot instanceof Lease ? slot.move() : null;
  let unpin: (() => void) | null = null;
  let unprotect: (() => void) | null = null;
  try {
    const { extent } = requireByteList((lease === null ? slot : lease.payload) as BoundedArray, 'slot');
    const bytes = extent.bytes();
    const route = routeTo(destination, lease !== null);
    if (route.inPlace !== null) unpin = pinSlotOf(extent.block);
    if (route.inPlace !== null && unpin !== null) {
      const { written, letGo } = route.inPlace(bytes);
      const { block } = extent;
      unprotect = addOutgoing(block, { start: block.offset, end: block.offset + bytes.length, letGo });
      return await written;
    }
    const copy = route.copy(bytes);
    // Another thread may have freed an item during the copy.
    extent.block.check();
    const written = route.fromCopy(copy);
    lease?.release();
    await written;
  } finally {
    unprotect?.();
    unpin?.();
    lease?.release();
  }
}

function routeTo(destination: unknown, isLease: boolean): Route {
  const has = (method: string): boolean => typeof (destination as Record<string, unknown>)?.[method] === 'function';
  if (has('getWriter')) {
    // Not from Node's pool of small buffers: the sink may transfer the whole buffer.
    return { inPlace: null, copy: copyAlone, fromCopy: (copy) => writeToWeb(destination as WebWritable, copy) };
  }
  if (has('write') && has('writeFile')) {
    const write = (bytes: Buffer): Started => writeToFile(destination as FileHandle, bytes);
    const inPlace = isPlainFile(destination as FileHandle) ? write : null;
    return { inPlace, copy: copyOut, fromCopy: (copy) => write(copy).written };
  }
  if (!has('write') || !has('on')) {
    throw new TypeError(
      `destination must be a Writable, a FileHandle or a WritableStream, but is ${show(destination)}.`,
    );
  }
  const stream = destination as Writable;
  // A loop that uncorks its stream when it ends would wait for ever for the slots that its payloads hold.
  const carrier = (isLease || !stream.writableCorked) && !takesCopies(stream) ? carrierOf(stream) : null;
  return {
    inPlace:
      carrier &&
      ((bytes) => ({ written: writeToStream(stream, bytes, carrier), letGo: () => letGoOf(stream, bytes, carrier) })),
    copy: copyOut,
    fromCopy: (copy) => writeToStream(stream, copy, null),
  };
}

function writeToWeb(stream: WebWritable, copy: Buffer): Promise<void> {
  const writer = stream.getWriter();
  try {
    return writer.write(copy);
  } finally {
    // The write stays queued, and the next call needs the lock.
    writer.releaseLock();
  }
}

function writeToFile(file: FileHandle, given: Buffer): Started {
  let bytes = given;
  let hasBegun = false;
  const written = inTurn(file, async () => {
    hasBegun = true;
    for (let at = 0; at < bytes.length; ) {
      at += (await file.write(bytes, at, Math.min(bytes.length - at, LONGEST_TRANSFER), null)).bytesWritten;
    }
  });
  const letGo = (): boolean => {
    if (!hasBegun) bytes = copyOut(bytes);
    return !hasBegun;
  };
  return { written, letGo };
}

/** Writes that overlap would land in any order. One that waits behind a failure fails too, so it leaves no gap. */
async function inTurn(file: FileHandle, writeAll: () => Promise<void>): Promise<void> {
  const written = lastWrites.get(file)?.then(writeAll) ?? writeAll();
  lastWrites.set(file, written);
  try {
    await written;
  } finally {
    if (lastWrites.get(file) === written) lastWrites.delete(file);
  }
}
