import { addAbortListener, type EventEmitter } from 'node:events';

type Callback = () => void;

/**
 * Runs any number of callbacks from one listener on each target. A listener for each of 100,000 waiters on one
 * signal would take quadratic time, and warn.
 */
export class SharedListener {
  readonly #event: string;
  readonly #groups = new WeakMap<object, { callbacks: Set<Callback>; listener: Callback }>();

  constructor(event: string) {
    this.#event = event;
  }

  /** Returns the function that takes `callback` off again. */
  add(target: EventTarget | EventEmitter, callback: Callback): Callback {
    const { callbacks, listener } = this.#groups.get(target) ?? this.#listen(target);
    callbacks.add(callback);
    return () => {
      if (!callbacks.delete(callback) || callbacks.size > 0) return;
      this.#groups.delete(target);
      if ('off' in target) target.off(this.#event, listener);
      else target.removeEventListener(this.#event, listener);
    };
  }

  #listen(target: EventTarget | EventEmitter): { callbacks: Set<Callback>; listener: Callback } {
    const callbacks = new Set<Callback>();
    const listener = (): void => {
      // One that is added meanwhile waits for the next event, and one that is taken off is not called.
      for (const callback of [...callbacks]) if (callbacks.has(callback)) callback();
    };
    if ('off' in target) target.on(this.#event, listener);
    // Another listener cannot keep the event from this one with `stopImmediatePropagation`.
    else if (target instanceof AbortSignal && !target.aborted) addAbortListener(target, listener);
    else target.addEventListener(this.#event, listener);
    this.#groups.set(target, { callbacks, listener });
    return { callbacks, listener };
  }
}
