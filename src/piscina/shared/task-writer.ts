/* How a task's parts and data reach its server: in the record, in a slot that the record names, or by the server's port. */
import { type Board, Flag, VALUE_BYTES } from '../../core/queues/board.js';
import { enclose, isSmallPrimitive } from '../../values/parcels.js';
import type { Task } from '../task.js';
import type { TaskValues } from '../task-values.js';
import type { PostedTask } from '../worker/board-call.js';

/** Returns the flags that say where they are. With `Flag.ByPort`, the server needs the message from `postedOf`. */
export function writeValues(board: Board, record: number, values: TaskValues, { data, parcel, parts }: Task): number {
  const { memory } = board;
  const at = board.valueAt(record);
  const used = parts === undefined ? 0 : values.tryWrite(memory, at, VALUE_BYTES, parts);
  if (used < 0) return Flag.ByPort;
  const flags = parts === undefined ? 0 : Flag.HasParts;
  if (parcel === null && data === undefined) return flags;
  board.setDataOffset(record, used);
  if (parcel === null) {
    const isWritten = isSmallPrimitive(data) && values.tryWrite(memory, at + used, VALUE_BYTES - used, data) >= 0;
    return isWritten ? flags | Flag.HasData : Flag.ByPort;
  }
  const { bytes, externals, transfers } = parcel;
  if (externals !== undefined || transfers !== undefined || typeof bytes === 'object') return Flag.ByPort;
  if (typeof bytes === 'number') {
    board.setValueSlot(record, bytes);
    return flags | Flag.InSlot;
  }
  if (used + bytes.length > VALUE_BYTES) return Flag.ByPort;
  memory.bytes.write(bytes, at + used, 'latin1');
  return flags | Flag.HasData;
}

/** For a task of a loop. These are always in the record, wherever the data is. Returns their flags. */
export function writeIndexAndRange(board: Board, record: number, { inputIndex, range }: Task): number {
  board.setIndex(record, inputIndex as number);
  if (range === undefined) return Flag.HasIndex;
  board.setRange(record, range);
  return Flag.HasIndex | Flag.HasRange;
}

export function postedOf({ filename, name, data, parcel, parts, yields }: Task): PostedTask {
  const posted: PostedTask = { target: [filename, name], parts };
  if (yields !== null) posted.yields = yields.open();
  if (parcel === null) posted.data = data;
  return parcel === null ? posted : enclose(posted, parcel);
}
