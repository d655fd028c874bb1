import type { EventEmitter } from 'node:events';
import { requireOptions, show } from '../arguments.js';
import { requireSignal, requireTimeout } from '../waiting/cancellation.js';
import { isEmitter } from './emitter-signal.js';
import type { PiscinaRunOptions } from './piscina-adapter.js';

/** Options of one task. */
export interface RunOptions {
  /** Cloned to the handler beside the payload. Keep it small. */
  data?: unknown;
  /** The export of the worker's module to run. */
  name?: string;
  /** The worker's module, if not the runner's. */
  filename?: string;
  /** The parts of `data` to move and not clone. */
  transferList?: PiscinaRunOptions['transferList'];
  /** Rejects the task with an `AbortError`, and ends its worker if it has started. An emitter aborts by `'abort'`. */
  signal?: AbortSignal | EventEmitter;
  /** Milliseconds from the handler's start. Past it the task ends as by an abort, with `SLAB_TIMEOUT`. */
  timeout?: number;
  /** Reaches the runner's `taskQueue` and `loadBalancer` under `queueOptionsSymbol`. Not for the shared dispatch. */
  queueOptions?: object;
  /**
   * The least capacity of the payload. With an allocator it picks the size class: 64 KiB by default for a fill
   * function.
   */
  size?: number;
}

export interface AnyRunOptions extends RunOptions {
  read?: (payload: never, value: never, parts: never) => unknown;
  keep?: boolean;
}

/** Those that can be the same for many tasks. */
export const COMMON_OPTIONS: string[] = ['data', 'name', 'filename', 'signal', 'timeout', 'queueOptions', 'size'];

const RUN_OPTIONS = [...COMMON_OPTIONS, 'transferList', 'read', 'keep'];

/** Returns the signal. */
export function requireRunOptions(options: AnyRunOptions): AbortSignal | EventEmitter | undefined {
  requireOptions('run', options, RUN_OPTIONS);
  const { read, keep, name, filename, transferList, queueOptions } = options;
  if (read !== undefined && typeof read !== 'function')
    throw new TypeError(`read must be a function, but is ${show(read)}.`);
  if (keep !== undefined && typeof keep !== 'boolean')
    throw new TypeError(`keep must be true or false, but is ${show(keep)}.`);
  if (queueOptions !== undefined && typeof queueOptions !== 'object')
    throw new TypeError(`queueOptions must be an object, but is ${show(queueOptions)}.`);
  // These three are in piscina's words.
  if (transferList !== undefined && !Array.isArray(transferList))
    throw new TypeError('transferList argument must be an Array');
  if (typeof (filename ?? '') !== 'string') throw new TypeError('filename argument must be a string');
  if (typeof (name ?? '') !== 'string') throw new TypeError('name argument must be a string');
  requireTimeout(options.timeout, 0);
  const { signal } = options;
  return signal !== undefined && isEmitter(signal) ? signal : requireSignal(signal);
}
