import type { EventEmitter } from 'node:events';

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
      for (const callback of callbacks) callback();
    };
    if ('off' in target) target.on(this.#event, listener);
    else target.addEventListener(this.#event, listener);
    this.#groups.set(target, { callbacks, listener });
    return { callbacks, listener };
  }
}
