/*
 * Buffers that are made one after another die together, at a garbage collection. The GNU C library then gives their
 * pages back to the system, and the next buffers fault them in again, which costs up to ten times as much as filling them.
 *
 * That library keeps twice as much free memory as the largest block, of up to 32 MiB, that the process has ever freed:
 * see M_MMAP_THRESHOLD in mallopt(3). So a thread that has made many buffers drops one such block, which it never touches.
 * `MALLOC_TRIM_THRESHOLD_` in the environment overrules this.
 */
import { Buffer } from 'node:buffer';

const BLOCK_BYTES = 31 * 2 ** 20;

/** Counts down to the moment for the block. */
let bytesLeft = process.platform === 'linux' ? BLOCK_BYTES : Number.POSITIVE_INFINITY;

/** Call it for each buffer that is made for a task. */
export function noteBufferMade(bytes: number): void {
  bytesLeft -= bytes;
  if (bytesLeft > 0) return;
  bytesLeft = Number.POSITIVE_INFINITY;
  try {
    Buffer.allocUnsafeSlow(BLOCK_BYTES);
  } catch {
    // Nothing but speed depends on it.
  }
}
