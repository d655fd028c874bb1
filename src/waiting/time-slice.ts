/* The library's one way to let the event loop run timers and I/O in the middle of its work. */
import { scheduler } from 'node:timers/promises';
import { now } from '../core/sync/clock.js';

/** Milliseconds for which a thread that passes tasks or messages may keep its event loop waiting. */
const SLICE = 0.5;

/** Resolves in the event loop's next check phase. Unlike `setImmediate`, it is not replaced by fake timers. */
export function yieldToEventLoop(): Promise<void> {
  return scheduler.yield();
}

/** Tells a loop that never has to wait when to yield. A new slice is over already. */
export class TimeSlice {
  readonly #length: number;
  #end = 0;

  constructor(milliseconds: number = SLICE) {
    this.#length = milliseconds;
  }

  isOver(): boolean {
    return now() >= this.#end;
  }

  /** Call it when the event loop has just run. */
  readonly restart = (): void => {
    this.#end = now() + this.#length;
  };

  /** Yields to the event loop, and then begins the next slice. */
  yield(): Promise<void> {
    return yieldToEventLoop().then(this.restart);
  }
}
