import { WriteStream } from 'node:fs';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { show } from '../arguments.js';
import { requireByteList } from '../containers/array-view.js';
import type { BoundedArray } from '../containers/bounded-array.js';
import { copyOut } from '../memory/copy.js';
import { attachmentKey } from '../pool/attachment.js';
import { Lease } from '../pool/lease.js';
import { SharedListener } from '../waiting/shared-listener.js';

const closes = new SharedListener('close');

/**
 * Writes a slot's bytes, up to its length, and resolves when `destination` has finished with them. It takes a `Lease`
 * over and releases it then, also on failure. With a `BoundedArray` the caller holds the slot until then.
 *
 * Files, sockets and HTTP/1 messages are written in place. Any other stream gets a copy, because it may keep a chunk
 * after it has called back, as `PassThrough` does.
 */
export async function writeSlot(destination: Writable, slot: Lease | BoundedArray): Promise<void> {
  const lease = slot instanceof Lease ? slot.move() : null;
  try {
    if (typeof destination?.write !== 'function') {
      throw new TypeError(`destination must be a Writable, but is ${show(destination)}.`);
    }
    const payload = lease === null ? slot : lease[attachmentKey].payloadOf(lease.handle);
    const bytes = requireByteList(payload as BoundedArray, 'slot').slice();
    if (isDoneAtCallback(destination)) return await write(destination, bytes);
    const copy = copyOut(bytes);
    lease?.release();
    await write(destination, copy);
  } finally {
    lease?.release();
  }
}

/**
 * A `write` that is the stream's own property is a wrapper, such as a compression middleware's, and may do anything.
 */
function isDoneAtCallback(stream: Writable): boolean {
  if (Object.hasOwn(stream, 'write')) return false;
  if (stream instanceof WriteStream || stream instanceof Socket) return true;
  const { socket, setHeader } = stream as { socket?: unknown; setHeader?: unknown };
  const isHttp1 = typeof setHeader === 'function' && !('stream' in stream);
  return isHttp1 && socket instanceof Socket && isDoneAtCallback(socket);
}

/** A socket that is destroyed in mid-write calls back as if all were well. */
function wasCutOff(stream: Writable): boolean {
  return stream instanceof Socket && stream.destroyed;
}

function write(destination: Writable, bytes: Buffer): Promise<void> {
  return new Promise((resolve, reject) => {
    const closedEarly = (): Error =>
      destination.errored ??
      Object.assign(new Error('The stream closed before it took the slot.'), { code: 'ERR_STREAM_PREMATURE_CLOSE' });
    const settle = (error?: Error | null): void => {
      stopListening();
      // The stream goes on to emit the same error, which the caller has here.
      if (error && destination.listenerCount('error') === 0) destination.once('error', () => {});
      if (error) reject(error);
      else resolve();
    };
    // An HTTP message whose socket is gone never calls back.
    const stopListening = closes.add(destination, () => settle(closedEarly()));
    try {
      if (destination.destroyed) settle(closedEarly());
      else destination.write(bytes, (error) => settle(error ?? (wasCutOff(destination) ? closedEarly() : null)));
    } catch (error) {
      settle(error as Error);
    }
  });
}
