/** Only a way to sleep: no other thread has it. */
const NEVER_NOTIFIED = new Int32Array(new SharedArrayBuffer(4));
const LONGEST_PAUSE = 16;

/** Repeats a read or write on a non-blocking descriptor until it is ready. Node has no synchronous `poll`. */
export function whenReady(transfer: () => number): number {
  for (let pause = 0.05; ; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
    try {
      return transfer();
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      Atomics.wait(NEVER_NOTIFIED, 0, 0, pause);
    }
  }
}
