import { errorMonitor } from 'node:events';
import type { Writable } from 'node:stream';
import { absorbNextError } from '../errors.js';
import { copyOut } from '../memory/copy.js';
import { SharedListener } from '../waiting/shared-listener.js';
import { yieldToEventLoop } from '../waiting/time-slice.js';
import {
  carrierOf,
  hasPlainWrite,
  hasStoppedReading,
  isForgotten,
  queueOf,
  transportOf,
  watchClosing,
} from './transport.js';

interface Write {
  bytes: Buffer;
  resolve(): void;
  reject(error: unknown): void;
  /**
   * The file stream or the socket that has the slot's own bytes, or a copy that outlives its request. Null for any other copy. Only the callback or the carrier's
   * death may end such a write: after an upgrade or a CONNECT, a request closes while its socket goes on sending.
   */
  carrier: Writable | null;
  /** `write` returned true, or 'drain' has come since. Noted only where the callback may never come. */
  accepted: boolean;
  /** The stream had been ended, so no sign of success is about this write. */
  tooLate: boolean;
}

/** Milliseconds between looks at a stream that gives no sign when it is empty. */
const LONGEST_PAUSE = 64;

/** Pipelined responses share one socket. */
const closes = new SharedListener('close');
const outlets = new WeakMap<Writable, Outlet>();

/** Resolves when `stream` has passed `bytes` on, and rejects if they are cut off. */
export function writeToStream(stream: Writable, bytes: Buffer, carrier: Writable | null): Promise<void> {
  const outlet = outlets.get(stream) ?? new Outlet(stream);
  outlets.set(stream, outlet);
  return outlet.write(bytes, carrier);
}

/** Makes the write of `bytes`, which lie in a slot, do without them. False if the system is reading them. */
export function letGoOf(stream: Writable, bytes: Buffer, carrier: Writable): boolean {
  return (outlets.get(stream) as Outlet).letGoOf(bytes, carrier);
}

/** Whether a slot has been refilled under one of the unfinished writes to `stream`, so that the next may well be too. */
export function takesCopies(stream: Writable): boolean {
  return outlets.get(stream)?.takesCopies === true;
}

/**
 * The unfinished writes to one Node stream. A callback alone cannot settle them: a destroyed stream may call back as
 * if all were well, an HTTP message whose socket is gone never does, and middleware drops it.
 */
class Outlet {
  /** The queue has been searched for slots' bytes, and gets no more of them, so a loop of refills searches it once. */
  takesCopies = false;
  readonly #stream: Writable;
  readonly #writes = new Set<Write>();
  /** The chunks that lie in slots, and that the carrier may still read. */
  readonly #inPlace = new Set<unknown>();
  /** Each takes a listener off. There are none while no write is pending. */
  #stops: (() => unknown)[] = [];
  #drainer: Writable | null = null;
  /** A yield cannot be cancelled, so it leads to a look only while it is still the one noted here. */
  #firstLook: Promise<void> | undefined;
  #nextLook: NodeJS.Timeout | undefined;
  /** An HTTP/2 stream has sent its last frame, so its death cuts nothing off. */
  #sentAll = false;

  constructor(stream: Writable) {
    this.#stream = stream;
  }

  write(bytes: Buffer, carrier: Writable | null): Promise<void> {
    const stream = this.#stream;
    return new Promise((resolve, reject) => {
      const write: Write = { bytes, resolve, reject, carrier, accepted: false, tooLate: stream.writableEnded };
      if (this.#writes.size === 0) this.#listen();
      this.#writes.add(write);
      if (this.#isDead()) return this.#settle(write, this.#cutOffError());
      try {
        let wentAtOnce = false;
        const hasRoom = stream.write(bytes, (error) =>
          this.#settle(write, error ?? (wentAtOnce || write.carrier?.destroyed === false ? null : this.#loss())),
        );
        if (hasPlainWrite(stream)) wentAtOnce = stream.writableLength === 0;
        else if (carrier === null && this.#writes.has(write)) this.#follow(write, hasRoom !== false);
        if (carrier !== null && !wentAtOnce && this.#writes.has(write)) this.#inPlace.add(bytes);
      } catch (error) {
        this.#settle(write, error);
      }
    });
  }

  letGoOf(bytes: Buffer, carrier: Writable): boolean {
    // A stream is empty before it calls back, as in a 'drain' listener.
    if (!this.#inPlace.has(bytes) || this.#stream.writableLength + carrier.writableLength === 0) return true;
    if (this.takesCopies) return false;
    this.takesCopies = true;
    for (const entry of queueOf(this.#stream, carrier)) {
      if (this.#inPlace.delete(entry?.chunk)) entry.chunk = copyOut(entry.chunk);
    }
    return !this.#inPlace.has(bytes);
  }

  #listen(): void {
    const transport = transportOf(this.#stream);
    this.#stops = [
      watchClosing(transport, (sentAll) => {
        this.#sentAll ||= sentAll;
        this.#lookSoon();
      }),
    ];
    this.#on('close', () => {
      this.#followSocket();
      this.#closed();
    });
    this.#on('finish', () => this.#endAll(this.#loss()));
    // Unlike an 'error' listener, this does not swallow an error that ends no write.
    this.#on(errorMonitor, (error) => this.#endAll(error ?? this.#cutOffError()));
    if (transport !== this.#stream) this.#stops.push(closes.add(transport, this.#closed));
  }

  /** A request that had no socket yet got a copy. If it closes and its socket lives on, the socket ends that write. */
  #followSocket(): void {
    const socket = carrierOf(this.#stream);
    if (socket === null || socket === this.#stream || socket.destroyed) return;
    for (const write of this.#writes) if (!write.tooLate) write.carrier ??= socket;
    this.#stops.push(closes.add(socket, () => this.#closed()));
  }

  /** Returns the emitter that got the listener. For 'drain', `compression` puts it on its own stream. */
  #on(event: string | symbol, listener: (error?: unknown) => void): Writable {
    const emitter = this.#stream.on(event, listener) ?? this.#stream;
    this.#stops.push(() => emitter.removeListener(event, listener));
    return emitter;
  }

  /** Does without the callback, as `pipeline` does: by what `write` returned, and by 'drain'. */
  #follow(write: Write, hasRoom: boolean): void {
    if (!hasRoom) {
      this.#drainer ??= this.#on('drain', () => {
        for (const drained of this.#writes) drained.accepted = true;
        this.#lookSoon();
      });
      write.tooLate ||= this.#drainer !== this.#stream && this.#drainer.writableEnded;
    }
    write.accepted = hasRoom || write.tooLate;
    if (write.accepted) this.#lookSoon();
  }

  /** Not at once, so that a callback that does come is first, with its error. */
  #lookSoon(): void {
    if (this.#firstLook !== undefined) return;
    const look: Promise<void> = yieldToEventLoop().then(() => {
      if (this.#firstLook === look) this.#look(1);
    });
    this.#firstLook = look;
  }

  /** What a wrapper has accepted is through once the stream under it is empty. */
  #look(pause: number): void {
    this.#stopLooking();
    if (this.#isDead() || isForgotten(transportOf(this.#stream))) {
      const error = this.#sentAll ? null : this.#cutOffError();
      for (const write of this.#writes) if (write.carrier === null) this.#settle(write, error);
    } else if (this.#stream.writableLength > 0) {
      this.#nextLook = setTimeout(() => this.#look(Math.min(2 * pause, LONGEST_PAUSE)), pause);
    } else {
      for (const write of this.#writes) if (write.accepted) this.#settle(write, null);
    }
  }

  #stopLooking(): void {
    clearTimeout(this.#nextLook);
    this.#firstLook = undefined;
  }

  readonly #closed = (): void => this.#endAll(this.#sentAll ? null : this.#cutOffError());

  /** `process.stdout` emits 'close', and a response 'error', and both go on writing. */
  #endAll(error: unknown): void {
    for (const write of this.#writes) {
      if (write.carrier === null || hasStoppedReading(write.carrier)) this.#settle(write, error);
    }
  }

  #settle(write: Write, failure: unknown): void {
    if (!this.#writes.delete(write)) return;
    this.#inPlace.delete(write.bytes);
    const error =
      failure ?? (write.tooLate ? nodeError('ERR_STREAM_WRITE_AFTER_END', 'The stream has been ended.') : null);
    // The stream goes on to emit the same error, which the caller has here.
    if (error) absorbNextError(this.#stream);
    if (error) write.reject(error);
    else write.resolve();
    if (this.#writes.size > 0) return;
    for (const stop of this.#stops.splice(0)) stop();
    this.#stopLooking();
    this.#drainer = null;
    this.takesCopies = false;
  }

  #isDead(): boolean {
    return [this.#stream, transportOf(this.#stream)].some(({ destroyed, errored }) => destroyed || errored);
  }

  /** Null unless bytes that were still on their way have been lost. */
  #loss(): Error | null {
    return this.#isDead() && !this.#sentAll ? this.#cutOffError() : null;
  }

  #cutOffError(): Error {
    return (
      this.#stream.errored ??
      transportOf(this.#stream).errored ??
      nodeError('ERR_STREAM_PREMATURE_CLOSE', 'The stream closed before it took the slot.')
    );
  }
}

function nodeError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}
