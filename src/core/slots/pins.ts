import type { Handle } from '../../memory/block.js';

/** What is to become of a pinned slot when its last write ends. */
export const enum Fate {
  /** Its holder still has it. */
  Stay,
  /** Its holder has kept it as an item. */
  Keep,
  /** Its holder has released it. */
  Release,
}

/** The unfinished writes from one slot. */
export interface Pin {
  /** A release gives the slot a new handle, which only the pin knows. */
  handle: Handle;
  fate: Fate;
  writes: number;
  /** Each is called when the last write has ended. */
  readonly waiters: Set<() => void>;
}

/**
 * The slots of this thread that a file or a socket is still reading. A pinned slot stays this thread's, whatever its
 * holder does with it, so other threads need not know of pins.
 */
export class Pins {
  /** A plain field, because every release reads it. */
  isEmpty = true;
  readonly #pins = new Map<Handle, Pin>();

  find(handle: Handle): Pin | undefined {
    if (this.isEmpty) return undefined;
    const pin = this.#pins.get(handle);
    return pin?.handle === handle ? pin : undefined;
  }

  /** Counts one more write, and returns what ends it. The last to end calls `settle`, and then the waiters. */
  add(handle: Handle, settle: (pin: Pin) => void): () => void {
    const pin: Pin = this.find(handle) ?? { handle, fate: Fate.Stay, writes: 0, waiters: new Set() };
    this.#pins.set(handle, pin);
    this.isEmpty = false;
    pin.writes++;
    return () => {
      if (--pin.writes > 0) return;
      this.#pins.delete(handle);
      this.isEmpty = this.#pins.size === 0;
      settle(pin);
      for (const waiter of pin.waiters) waiter();
    };
  }
}
