import type { EventEmitter } from 'node:events';
import { aborts } from '../waiting/cancellation.js';

/** As in piscina, a task's `signal` may be an EventEmitter that emits `'abort'`. */
export function isEmitter(signal: unknown): signal is EventEmitter {
  const { on, off, addEventListener } = Object(signal);
  return typeof on === 'function' && typeof off === 'function' && addEventListener === undefined;
}

/** An `AbortSignal` that follows such an emitter from now until `stop`. */
export function followEmitter(emitter: EventEmitter): { signal: AbortSignal; stop(): void } {
  const controller = new AbortController();
  const abort = (): void => controller.abort(Reflect.get(emitter, 'reason'));
  if (Reflect.get(emitter, 'aborted')) abort();
  return { signal: controller.signal, stop: aborts.add(emitter, abort) };
}
