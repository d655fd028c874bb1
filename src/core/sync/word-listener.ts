/**
 * Calls back when a shared word is notified, without blocking the thread or keeping its event loop alive.
 *
 * An `Atomics.waitAsync` cannot be cancelled, so one for each sleep would pile up. This keeps at most one pending, and a
 * wait that is left over from an earlier sleep serves the next. The callback may therefore come when nobody expects it.
 */
export class WordListener {
  readonly #words: Int32Array;
  readonly #at: number;
  readonly #onNotified: () => void;
  #isPending = false;

  constructor(words: Int32Array, at: number, onNotified: () => void) {
    this.#words = words;
    this.#at = at;
    this.#onNotified = onNotified;
  }

  /** Whether a callback is still to come from an earlier `listen`. */
  get isPending(): boolean {
    return this.#isPending;
  }

  /** Returns false, and will not call back, if the word no longer holds `expected`. */
  listen(expected: number): boolean {
    if (this.#isPending) return true;
    const { async, value } = Atomics.waitAsync(this.#words, this.#at, expected);
    if (!async) return false;
    void value.then(() => {
      this.#isPending = false;
      this.#onNotified();
    });
    this.#isPending = true;
    return true;
  }
}
