/* What an HTTP message that is read as a stream needs beyond a plain `Readable`. All of it goes by shape. */
import type { Http2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { setTimer } from '../core/sync/clock.js';
import { SharedListener } from '../waiting/shared-listener.js';
import { isHttp2Stream, watchClosing } from './transport.js';

/** Milliseconds for which a connection that the server has closed still takes the rest of a request. */
const LINGER = 5000;

/** Pipelined requests share one socket. */
const closes = new SharedListener('close');

interface Message {
  httpVersionMajor?: number;
  method?: unknown;
  complete?: boolean;
  socket?: Socket | null;
  stream?: unknown;
  _dumped?: boolean;
}

/** The HTTP/2 stream that `stream` is, or that lies under it. */
function http2StreamOf(stream: Readable): Http2Stream | undefined {
  return [stream, (stream as Message).stream].find(isHttp2Stream);
}

export function isHttp1Request(stream: Readable): boolean {
  const { httpVersionMajor, method } = stream as Message;
  return httpVersionMajor === 1 && typeof method === 'string';
}

/** Whether a server has received `stream`, and may still have to answer it. */
export function isRequest(stream: Readable): boolean {
  return isHttp1Request(stream) || 'respond' in (http2StreamOf(stream) ?? {});
}

/** The socket of an HTTP/1 request whose body has not all arrived. */
function socketAwaitedBy(stream: Readable): Socket | null {
  const { complete, socket } = stream as Message;
  return isHttp1Request(stream) && complete === false && typeof socket?.on === 'function' ? socket : null;
}

/**
 * Whether the peer has left, in the ways that the stream itself does not report. An HTTP/2 stream that is reset may end as
 * if it were whole, and an HTTP/1 request that has been answered hears nothing more of its socket.
 */
export function isCutOff(stream: Readable): boolean {
  const http2 = http2StreamOf(stream);
  return http2 === undefined ? socketAwaitedBy(stream)?.destroyed === true : http2.aborted || http2.rstCode !== 0;
}

/** Calls back when the peer leaves before it has sent all of `stream`. Returns what stops that. */
export function watchPeer(stream: Readable, onLeft: () => void): () => void {
  const http2 = http2StreamOf(stream);
  if (http2 !== undefined) {
    // After a reset without an error Node adds the missing end itself, so it can be missed only as the stream closes.
    const { _readableState: state } = http2 as { _readableState?: { ended: boolean } };
    return watchClosing(http2, () => state?.ended === false && onLeft());
  }
  const socket = socketAwaitedBy(stream);
  return socket === null ? () => {} : closes.add(socket, () => isCutOff(stream) && onLeft());
}

/** Node drops the body of a request that is answered before anyone reads it, and then ends it as if it were whole. */
export function isAnsweredUnread(stream: Readable): boolean {
  const http2 = http2StreamOf(stream);
  if (http2 === undefined) return (stream as Message)._dumped === true;
  return 'respond' in http2 && http2.writableFinished && !stream.readableDidRead && !http2.endAfterHeaders;
}

/**
 * Closes the connection of an unfinished HTTP/1 request in stages, as RFC 9112 advises. After an answer with
 * `Connection: close` Node destroys the socket at once. The system then resets a client that is still sending, and the
 * client loses the answer.
 */
export function lingerOnClose(request: Readable): void {
  const socket = socketAwaitedBy(request);
  if (socket === null || typeof socket.destroySoon !== 'function' || Object.hasOwn(socket, 'destroySoon')) return;
  let timer: NodeJS.Timeout | undefined;
  const stopLingering = (): void => {
    request.off('end', stopLingering);
    socket.off('close', stopLingering);
    Reflect.deleteProperty(socket, 'destroySoon');
    if (timer === undefined) return;
    clearTimeout(timer);
    socket.destroySoon();
  };
  request.on('end', stopLingering);
  socket.on('close', stopLingering);
  socket.destroySoon = (): void => {
    socket.end();
    timer ??= setTimer(stopLingering, LINGER).unref();
  };
}
