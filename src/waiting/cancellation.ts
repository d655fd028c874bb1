import { scheduler } from 'node:timers/promises';
import { NO_OPTIONS, requireOptions, show } from '../arguments.js';
import { LONGEST_TIMER } from '../core/sync/clock.js';
import { defineOwn } from '../define-own.js';
import { SharedListener } from './shared-listener.js';

/** Ways to stop waiting. */
export interface WaitOptions {
  /** Ends the wait with an `AbortError`. */
  signal?: AbortSignal;
  /** Milliseconds until the wait ends with `SLAB_TIMEOUT`. */
  timeout?: number;
}

/** The options of a call that blocks its thread, and so could hear no signal. */
type BlockingOptions = Pick<WaitOptions, 'timeout'>;

export const WAIT_OPTIONS: readonly string[] = ['signal', 'timeout'];
const BLOCKING_OPTIONS = ['timeout'];

export const aborts: SharedListener = new SharedListener('abort');

/** The same shape as Node's own. */
export function abortError(signal: AbortSignal, message = 'The operation was aborted.'): Error {
  return defineOwn(new Error(message, { cause: signal.reason }), { name: 'AbortError', code: 'ABORT_ERR' });
}

export function requireSignal(signal: unknown): AbortSignal | undefined {
  if (signal === undefined || signal === null) return undefined;
  if (typeof (signal as AbortSignal).addEventListener === 'function') return signal as AbortSignal;
  throw new TypeError(`signal must be an AbortSignal, but is ${show(signal)}.`);
}

export function requireTimeout(timeout: unknown, fallback: number, name = 'timeout'): number {
  if (timeout === undefined) return fallback;
  const isNumber = typeof timeout === 'number';
  if (isNumber && timeout >= 0 && (timeout <= LONGEST_TIMER || timeout === Number.POSITIVE_INFINITY)) return timeout;
  const message = `${name} must be from 0 to ${LONGEST_TIMER} milliseconds, or Infinity, but is ${show(timeout)}.`;
  throw isNumber ? new RangeError(message) : new TypeError(message);
}

export function requireWaitOptions(
  caller: string,
  given: WaitOptions,
  defaultTimeout: number,
): { signal: AbortSignal | undefined; timeout: number } {
  const isPolluted = 'signal' in Object.prototype || 'timeout' in Object.prototype;
  const options = requireOptions(caller, given, WAIT_OPTIONS, isPolluted);
  return { signal: requireSignal(options.signal), timeout: requireTimeout(options.timeout, defaultTimeout) };
}

/** Returns the timeout. */
export function requireBlockingOptions(caller: string, options: BlockingOptions): number {
  if (options === NO_OPTIONS) return Number.POSITIVE_INFINITY;
  const { timeout } = requireOptions(caller, options, BLOCKING_OPTIONS, 'timeout' in Object.prototype);
  return requireTimeout(timeout, Number.POSITIVE_INFINITY);
}

/** Settles as `work` does, or rejects as soon as `signal` aborts. It does not stop the work. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (signal === undefined) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(abortError(signal));
    if (signal.aborted) abort();
    work.then(resolve, reject).finally(aborts.add(signal, abort));
  });
}

/** Waits for `work` to settle, but no longer than `milliseconds`. Says whether it did. */
export function settlesWithin(work: Promise<unknown>, milliseconds: number): Promise<boolean> {
  return new Promise((resolve) => {
    const [delay, stop] = [Math.min(milliseconds, LONGEST_TIMER), new AbortController()];
    const end = (hasSettled: boolean): void => {
      clearTimeout(timer);
      stop.abort(null);
      resolve(hasSettled);
    };
    const timer = setTimeout(end, delay, false);
    // Fake timers do not replace this one, so the wait ends even if a test never advances them.
    scheduler.wait(delay, { signal: stop.signal }).then(
      () => end(false),
      () => {},
    );
    const done = (): void => end(true);
    work.then(done, done);
  });
}
