import { isClosed } from './gate.js';
import { Header } from './memory-map.js';

/** Calls the controller to work that only it can do. Unlike a message, this needs no stack and no event loop. */
export function ringBell(words: Int32Array): void {
  Atomics.add(words, Header.Bell, 1);
  Atomics.notify(words, Header.Bell);
}

/** Runs `answer` after each ring, or run of rings, until the pool closes. It does not keep the event loop alive. */
export async function answerBell(words: Int32Array, answer: () => void): Promise<void> {
  for (let heard = 0; ; answer()) {
    await Atomics.waitAsync(words, Header.Bell, heard).value;
    heard = Atomics.load(words, Header.Bell);
    if (isClosed(words)) return;
  }
}
