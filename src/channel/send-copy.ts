/*
 * A receiver may change or free a slot, so one that `writeSlot` is still reading cannot be sent. A copy in a free slot goes in
 * its place, and the write frees the original. The receiver cannot tell, since it gets a handle of its own in any case.
 */
import { Found } from '../core/queues/ring.js';
import type { SlotQueue } from '../core/queues/slot-queue.js';
import { hasNote } from '../core/slots/notes.js';
import { NO_HANDLE } from '../core/slots/size-class.js';
import { slotOf } from '../core/words/handles.js';
import { Slot } from '../core/words/memory-map.js';
import type { Handle } from '../memory/block.js';
import { copyBytes } from '../memory/copy.js';
import type { Attachment } from '../pool/attachment.js';

/** As `queue.send`, for a pinned slot of this thread. It gives `Found.Full` too if it can make no copy. */
export function sendCopy(attachment: Attachment, queue: SlotQueue, handle: Handle, isLease: boolean): Found {
  const outlook = queue.ring.look();
  if (outlook !== Found.Room) return queue.turnAway(outlook);
  const sizeClass = attachment.classOf(handle);
  const { slots, slab } = sizeClass;
  // The plan of a slot's parts is the controller's, and stays with that slot.
  const copy = hasNote(slots, handle) ? NO_HANDLE : sizeClass.lease();
  if (copy === NO_HANDLE) return Found.Full;
  const [from, to] = [slotOf(handle), slotOf(copy)];
  // All of it goes, since raw writes leave no length.
  copyBytes(slab.bytesOf(to), 0, slab.bytesOf(from));
  slots.words[slots.stateAt(to) + Slot.Length] = slots.words[slots.stateAt(from) + Slot.Length];
  const result = queue.send(copy, true);
  if (result === Found.Pushed && !isLease) sizeClass.claim(handle);
  sizeClass.release(result === Found.Pushed ? handle : copy);
  return result;
}
