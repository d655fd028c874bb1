import { readSync } from 'node:fs';
import type { BoundedArray } from '../../containers/bounded-array.js';
import { shrunkError } from '../../errors.js';

/** The bytes of a file that a task's worker appends to the payload. All the threads of a process share descriptors. */
export type FileRange = [fd: number, position: number, length: number];

/** Node refuses to read 2 GiB at once. */
const LONGEST_READ = 2 ** 30;

/** Call it only while the slot is borrowed: the caller keeps the descriptor open for that long. */
export function appendRange(payload: BoundedArray, range: FileRange): void {
  const [fd, position, length] = range;
  const room = payload.unusedCapacitySlice();
  for (let filled = 0; filled < length; ) {
    const count = readSync(fd, room, filled, Math.min(length - filled, LONGEST_READ), position + filled);
    if (count === 0) throw shrunkError(position + filled);
    filled += count;
  }
  payload.resize(payload.length + length);
  // The program's own wrapper may call its `slotTask` a second time, which must not append the bytes again.
  range[2] = 0;
}
