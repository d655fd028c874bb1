import { WriteStream } from 'node:fs';
import type { Http2Stream } from 'node:http2';
import { Socket } from 'node:net';
import { Writable } from 'node:stream';

/** What the HTTP/1 and HTTP/2 messages have, by shape: loading `node:http` would slow every thread's start. */
interface Message {
  setHeader?: unknown;
  stream?: unknown;
  socket?: Writable | null;
  req?: { socket?: Writable | null; client?: Writable };
}

/** nghttp2's states for a stream that it does not know, and for one that is closed. */
const OVER: unknown[] = [1, 7];

function isHttp2Stream(value: unknown): value is Http2Stream {
  return typeof (value as Http2Stream | undefined)?.rstCode === 'number';
}

/** The socket or HTTP/2 stream under an HTTP message, which can die before the message knows. Or else `stream`. */
export function transportOf(stream: Writable): Writable {
  const message = stream as Message;
  if (typeof message.setHeader !== 'function') return stream;
  if (isHttp2Stream(message.stream)) return message.stream;
  // A pipelined response has no socket until those before it end, and a request that was left unread has lost its `socket`.
  const transport = message.socket ?? message.req?.socket ?? message.req?.client;
  return typeof transport?.on === 'function' ? transport : stream;
}

/** Any other `write` may be a wrapper, such as a compression middleware's, and may do anything. */
export function hasPlainWrite(stream: Writable): boolean {
  return stream.write === Writable.prototype.write;
}

/** Whether `stream` keeps nothing of a chunk once it has called back or closed. */
export function isDoneAtCallback(stream: Writable): boolean {
  if (hasPlainWrite(stream)) return [Socket, WriteStream].some(({ prototype }) => stream._write === prototype._write);
  const { socket } = stream as Message;
  return hasMessageWrite(stream) && !!socket && hasPlainWrite(socket) && isDoneAtCallback(socket);
}

/** A message's own `write` is defined beside its `setHeader`, and a wrapper further down the prototype chain. */
function hasMessageWrite(holder: object | null): boolean {
  if (holder === null) return false;
  if (!Object.hasOwn(holder, 'write')) return hasMessageWrite(Object.getPrototypeOf(holder));
  return Object.hasOwn(holder, 'setHeader') && Object.hasOwn(holder, '_writeRaw');
}

/**
 * If `stream` is an HTTP/2 stream, says as it closes whether it has sent its last frame. Returns what stops that.
 *
 * Node may destroy one that has before its last write calls back, and it then looks just like one that the peer reset
 * without an error. Only `state` tells them apart, and only as it closes, when Node removes its 'timeout' listeners.
 */
export function watchClosing(stream: Writable, onClosing: (sentAll: boolean) => void): () => void {
  if (!isHttp2Stream(stream)) return () => {};
  const look = (): void => {
    if (stream.closed) onClosing(stream.state.localClose === 1);
  };
  // Node 20 does not announce the removal of an event's only listener.
  stream.on('timeout', look).on('timeout', look).on('removeListener', look);
  return () => stream.off('removeListener', look).off('timeout', look).off('timeout', look);
}

/** An HTTP/2 stream that is reset without an error never calls back, and is not destroyed while it has unread data. */
export function isForgotten(stream: Writable): boolean {
  return isHttp2Stream(stream) && stream.closed && OVER.includes(stream.state.state);
}
