import type { EventEmitter } from 'node:events';
import { copyOptions, requireOptions, show } from '../arguments.js';
import { requireSignal, requireTimeout } from '../waiting/cancellation.js';
import { isEmitter } from './emitter-signal.js';
import type { PiscinaRunOptions } from './piscina-adapter.js';

/** Options of one task. */
export interface RunOptions {
  /** Cloned to the handler beside the payload. It is copied at the call, so it may be changed afterwards. */
  data?: unknown;
  /** The export of the worker's module to run. */
  name?: string;
  /** The worker's module, if not the runner's. */
  filename?: string;
  /** The parts of `data` to move and not clone. */
  transferList?: PiscinaRunOptions['transferList'];
  /** Rejects the task with an `AbortError`, and stops its handler as `grace` says. An emitter aborts by `'abort'`. */
  signal?: AbortSignal | EventEmitter;
  /**
   * Milliseconds from the handler's start. Past it the task ends as by an abort, with `SLAB_TIMEOUT`. The default is the
   * runner's, which `Infinity` lifts.
   */
  timeout?: number;
  /**
   * Milliseconds that a cancelled handler has to stop before its worker is ended. The call rejects at once all the same.
   * The default is the runner's, or 0. With `Infinity` no worker is ended, so the task needs none to itself.
   */
  grace?: number;
  /** Reaches the runner's `taskQueue` and `loadBalancer` under `queueOptionsSymbol`. Not for the shared dispatch. */
  queueOptions?: object;
  /**
   * The least capacity of the payload. With an allocator it picks the size class: 64 KiB by default for a fill
   * function. A lease that is smaller has its bytes moved to a new slot.
   */
  size?: number;
}

export interface AnyRunOptions extends RunOptions {
  read?: (payload: never, value: never, parts: never) => unknown;
  keep?: boolean;
}

/** Those that can be the same for many tasks. */
export const COMMON_OPTIONS: string[] = [
  'data',
  'name',
  'filename',
  'signal',
  'timeout',
  'grace',
  'queueOptions',
  'size',
];

export const STREAM_OPTIONS: string[] = [...COMMON_OPTIONS, 'transferList'];

export const RUN_OPTIONS: string[] = [...STREAM_OPTIONS, 'read', 'keep'];

/** Whether `Object.prototype` has one of `RUN_OPTIONS`. They are spelt out so that V8 folds this to a constant. */
function isPolluted(): boolean {
  const root = Object.prototype;
  const hasTarget = 'name' in root || 'filename' in root || 'queueOptions' in root;
  const hasInput = 'data' in root || 'transferList' in root || 'size' in root;
  const hasLimit = 'signal' in root || 'timeout' in root || 'grace' in root;
  return hasTarget || hasInput || hasLimit || 'read' in root || 'keep' in root;
}

/** Read the options from the result, as with `requireOptions`. */
export function requireRunOptions(given: AnyRunOptions): AnyRunOptions {
  const options = requireOptions('run', given, RUN_OPTIONS, isPolluted());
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
  requireTimeout(options.grace, 0, 'grace');
  const { signal } = options;
  if (signal !== undefined && !isEmitter(signal)) requireSignal(signal);
  return options;
}

/** Checks the options of `caller`, which are the `known` ones of `run`, and copies them for a task that starts later. */
export function keepRunOptions(caller: string, given: object, known: string[]): AnyRunOptions {
  return copyOptions(requireRunOptions(copyOptions(requireOptions(caller, given, known), known)), RUN_OPTIONS);
}
