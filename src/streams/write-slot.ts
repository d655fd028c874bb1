import type { FileHandle } from 'node:fs/promises';
import type { Writable } from 'node:stream';
import { show } from '../arguments.js';
import { requireByteList } from '../containers/array-view.js';
import type { BoundedArray } from '../containers/bounded-array.js';
import { copyBytes, copyOut } from '../memory/copy.js';
import { Lease } from '../pool/lease.js';
import { warnOnce } from '../stray-arguments.js';
import { LONGEST_TRANSFER } from './file-input.js';
import { writeToStream } from './outlet.js';
import { isDoneAtCallback } from './transport.js';

/** A web `WritableStream`, by shape, so that Node's type for it and the DOM's both fit. */
interface WebWritable {
  getWriter(): { write(chunk: Uint8Array): Promise<void>; releaseLock(): void };
}

/** The last write to each file that has one in progress. */
const lastWrites = new WeakMap<FileHandle, Promise<void>>();

/**
 * Writes a slot's bytes, up to its length, and resolves when `destination` has finished with them. It rejects if they
 * were cut off. It takes a `Lease` over and releases it then, also on failure. With a `BoundedArray` the caller holds
 * the slot until then. Calls for one destination write in their order.
 *
 * Files, sockets and HTTP/1 messages are written in place. Any other stream gets a copy, because it may keep a chunk
 * after it has called back, as `PassThrough` does.
 */
export function writeSlot(destination: Writable | FileHandle | WebWritable, slot: Lease | BoundedArray): Promise<void>;
export async function writeSlot(destination: unknown, slot: Lease | BoundedArray, stray?: unknown): Promise<void> {
  if (stray !== undefined) warnOnce('writeSlot takes no options, position or callback, and ignores a third argument.');
  const lease = slot instanceof Lease ? slot.move() : null;
  try {
    const payload = lease === null ? slot : lease.payload;
    const { written, inPlace } = startWrite(destination, requireByteList(payload as BoundedArray, 'slot').slice());
    if (!inPlace) lease?.release();
    await written;
  } finally {
    lease?.release();
  }
}

function startWrite(destination: unknown, bytes: Buffer): { written: Promise<void>; inPlace: boolean } {
  const has = (method: string): boolean => typeof (destination as Record<string, unknown>)?.[method] === 'function';
  if (has('getWriter')) return { written: writeToWeb(destination as WebWritable, bytes), inPlace: false };
  if (has('write') && has('writeFile'))
    return { written: writeToFile(destination as FileHandle, bytes), inPlace: true };
  if (!has('write') || !has('on')) {
    throw new TypeError(
      `destination must be a Writable, a FileHandle or a WritableStream, but is ${show(destination)}.`,
    );
  }
  const inPlace = isDoneAtCallback(destination as Writable);
  return { written: writeToStream(destination as Writable, inPlace ? bytes : copyOut(bytes), inPlace), inPlace };
}

function writeToWeb(stream: WebWritable, bytes: Buffer): Promise<void> {
  // Not from Node's pool of small buffers: the sink may transfer the whole buffer.
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copyBytes(copy, 0, bytes);
  const writer = stream.getWriter();
  try {
    return writer.write(copy);
  } finally {
    // The write stays queued, and the next call needs the lock.
    writer.releaseLock();
  }
}

/** Writes that overlap would land in any order. One that waits behind a failure fails too, so it leaves no gap. */
async function writeToFile(file: FileHandle, bytes: Buffer): Promise<void> {
  const writeAll = async (): Promise<void> => {
    for (let at = 0; at < bytes.length; ) {
      at += (await file.write(bytes, at, Math.min(bytes.length - at, LONGEST_TRANSFER), null)).bytesWritten;
    }
  };
  const written = lastWrites.get(file)?.then(writeAll) ?? writeAll();
  lastWrites.set(file, written);
  try {
    await written;
  } finally {
    if (lastWrites.get(file) === written) lastWrites.delete(file);
  }
}
