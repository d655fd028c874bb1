import { Duplex } from 'node:stream';
import { isAnyArrayBuffer } from 'node:util/types';
import { requireFlag, show } from '../arguments.js';
import { copyAlone } from '../memory/copy.js';
import { bytesOf } from '../memory/memory.js';
import { fillByPlan } from '../streams/fill-slots.js';
import { WrittenChunks } from '../streams/written-chunks.js';
import { yieldToEventLoop } from '../waiting/time-slice.js';
import { isEmitter } from './emitter-signal.js';
import type { FramedPlan } from './framed-options.js';
import type { Failed, Mapped, Mapping } from './map.js';
import { withCode } from './worker/failures.js';

/** The least that the writable side buffers. A pipe gives so much at a time. */
const LEAST_BUFFERED = 65_536;

/** The stream of one call of `transform`. `map` makes the loop over its slots. */
export function transformOf(plan: FramedPlan, objectMode: unknown, map: (slots: object) => Mapping): Duplex {
  const isObjectMode = requireFlag('objectMode', objectMode, false);
  if (!plan.map.stopsOnError && !isObjectMode)
    throw new TypeError('stopOnError: false goes with objectMode, since bytes cannot show that a task failed.');
  const chunks = new WrittenChunks(() => stream.writableLength);
  const slots = fillByPlan(plan.pool, chunks, plan.framing, true);
  /** Set while the reader is behind. Only the input waits for it, so no finished task keeps its slot meanwhile. */
  let wanted: Promise<void> | null = null;
  let onRead = (): void => {};
  const inputs: AsyncIterableIterator<unknown> = {
    next: () => (wanted === null ? slots.next() : wanted.then(() => slots.next())),
    return: () => slots.return(),
    [Symbol.asyncIterator]: () => inputs,
  };
  const results = map(inputs);
  let hasBegun = false;

  async function pump(): Promise<void> {
    for await (const result of results) {
      const chunk = isObjectMode ? objectOf(result) : bytesOfResult(result as Mapped);
      // A listener may read within `push`, so the wait is set up first.
      wanted ??= new Promise((resolve) => {
        onRead = resolve;
      });
      if (stream.destroyed || stream.push(chunk)) resume();
    }
    if (!stream.destroyed) stream.push(null);
  }

  function resume(): void {
    wanted = null;
    onRead();
  }

  /** A stream that is never written to holds nothing, and does not fail when the runner closes. */
  function begin(): void {
    if (!hasBegun) pump().catch((error) => stream.destroy(errorOf(error)));
    hasBegun = true;
  }

  const { signal } = plan.map.run;
  const stream: Duplex = new Duplex({
    readableObjectMode: isObjectMode,
    writableHighWaterMark: Math.max(plan.framing.size, LEAST_BUFFERED),
    decodeStrings: false,
    signal: signal && !isEmitter(signal) ? (signal as AbortSignal) : undefined,
    write(chunk, encoding, callback) {
      chunks.put(chunk, encoding, callback);
      begin();
    },
    final(callback) {
      chunks.end();
      begin();
      callback();
    },
    read: resume,
    destroy(error, callback) {
      const done = (): void => {
        callback(error);
        // A failed write would become the stream's own error, if it came before the stream had closed.
        void yieldToEventLoop().then(() => chunks.refuse(error));
      };
      results.return().then(done, done);
      resume();
    },
  });
  return stream;
}

/** A stream takes a falsy error for none, and a handler can throw one. */
function errorOf(thrown: unknown): Error {
  return thrown ? (thrown as Error) : withCode(thrown, 'SLAB_WORKER_FAILED');
}

function objectOf(result: Mapped | Failed): unknown {
  if (result.failed) return result;
  if (result.value !== null) return result.value;
  const message = `The handler returned null for slot ${result.index}, which would end the stream. Return another value.`;
  throw withCode(new TypeError(message), 'ERR_STREAM_NULL_VALUES');
}

function bytesOfResult({ value, payload, index }: Mapped): Uint8Array | string {
  if (value === undefined) return copyAlone(payload.constSlice());
  if (typeof value === 'string') return value;
  if (ArrayBuffer.isView(value)) return bytesOf(value);
  if (isAnyArrayBuffer(value)) return new Uint8Array(value);
  const advice = 'Return bytes, text, or undefined for the payload. For other values, set objectMode.';
  const message = `The handler returned ${show(value)} for slot ${index}. ${advice}`;
  throw withCode(new TypeError(message), 'ERR_INVALID_RETURN_VALUE');
}
