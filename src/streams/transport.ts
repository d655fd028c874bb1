import type { FileHandle } from 'node:fs/promises';
import type { Http2Stream } from 'node:http2';
import type { Writable } from 'node:stream';

/** What the HTTP/1 and HTTP/2 messages have, by shape: loading `node:http` would slow every thread's start. */
interface Message {
  setHeader?: unknown;
  stream?: unknown;
  socket?: Writable | null;
  req?: { socket?: Writable | null; client?: Writable };
}

/** nghttp2's states for a stream that it does not know, and for one that is closed. */
const OVER: unknown[] = [1, 7];

export function isHttp2Stream(value: unknown): value is Http2Stream {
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

/**
 * A piece of the source of each of Node's own methods. To compare with the prototype's method would miss a wrapper that
 * was put on that very prototype, as tracing libraries do before the program loads. If Node rewrites one of these, it
 * passes for a wrapper, which costs only a copy.
 */
const NODES_OWN = {
  streamWrite: /\b_write\(this, chunk, encoding, cb\)/,
  messageWrite: /\bwrite_\(this, chunk, encoding, callback, false\)/,
  socketWrite: /this\._writeGeneric\((false, data|true, chunks), /,
  fileStreamWrite: /\bwritev?All\b/,
  fsWrite: /\bbinding\.writeBuffers?\(fd, /,
  fileHandleWrite: /\bfsCall\(writev?, this, /,
};

function isNodes(method: unknown, source: RegExp): boolean {
  return typeof method === 'function' && source.test(Function.prototype.toString.call(method));
}

/** Any other `write` may be a wrapper, such as a compression middleware's, and may do anything. */
export function hasPlainWrite(stream: Writable): boolean {
  return isNodes(stream.write, NODES_OWN.streamWrite);
}

/**
 * The file stream or the socket that would read a chunk of `stream`, and keeps nothing of it once it has called back or
 * been destroyed. Null wherever that is not certain.
 */
export function carrierOf(stream: Writable): Writable | null {
  const carrier = isNodes(stream.write, NODES_OWN.messageWrite) ? (stream as Message).socket : stream;
  if (!carrier || !hasPlainWrite(carrier)) return null;
  const writesAs = (source: RegExp): boolean => isNodes(carrier._write, source) && isNodes(carrier._writev, source);
  return writesAs(NODES_OWN.socketWrite) || (writesAs(NODES_OWN.fileStreamWrite) && hasPlainFileCalls(carrier))
    ? carrier
    : null;
}

/** A file stream writes through a `FileHandle` or an `fs`, which it keeps under a symbol. If neither is found, it gets a copy. */
function hasPlainFileCalls(stream: Writable): boolean {
  const symbols = Object.getOwnPropertySymbols(stream);
  const under = (name: string): { write?: unknown; writev?: unknown } | undefined => {
    const key = symbols.find(({ description }) => description === name);
    return key && Reflect.get(stream, key);
  };
  const handle = under('kHandle');
  const [calls, source] = handle ? [handle, NODES_OWN.fileHandleWrite] : [under('kFs'), NODES_OWN.fsWrite];
  return isNodes(calls?.write, source) && isNodes(calls?.writev, source);
}

/** Whether `file` keeps nothing of a chunk once its `write` has settled. */
export function isPlainFile(file: FileHandle): boolean {
  return isNodes(file.write, NODES_OWN.fileHandleWrite);
}

/** The writes to `stream` that `carrier` has yet to hand to the system. None, unless a change to them would reach it. */
export function queueOf(stream: Writable, carrier: Writable): { chunk: Buffer }[] {
  if (stream !== carrier && stream.writableCorked === 1) {
    // Node 26 keeps a message's chunks to itself until the next tick. This moves them to the socket, and sends nothing.
    carrier.cork();
    stream.uncork();
    stream.cork();
    carrier.uncork();
  }
  const read = (): unknown => (carrier as { writableBuffer?: unknown }).writableBuffer;
  const [queue, again] = [read(), read()];
  return Array.isArray(queue) && Array.isArray(again) && queue[0] === again[0] ? queue : [];
}

/** A stream that has failed and is not destroyed may be in mid-write, unless it has yet to open. */
export function hasStoppedReading(carrier: Writable): boolean {
  return carrier.destroyed || (Boolean(carrier.errored) && (carrier as { pending?: boolean }).pending === true);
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
