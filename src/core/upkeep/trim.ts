/* How the controller gives pages back. Each job is a series of short steps, and each step yields the bytes it returned. */
import { roundUp } from '../../memory/memory.js';
import type { Pages } from '../../memory/pages.js';
import type { Core } from '../core.js';
import type { SizeClass } from '../slots/size-class.js';
import { Activity, Bytes, SAVED_GROUP, Slot } from '../words/memory-map.js';

export type Steps = Generator<number, void, void>;

/** A step takes about a millisecond, unless one slot is larger than this. */
const STEP_BYTES = 2 ** 23;
const STEP_SLOTS = 2 ** 13;

const SLOT_WORDS_BYTES = Slot.Size * 4;

function slotsInStep({ geometry }: SizeClass): number {
  return Math.min(STEP_SLOTS, Math.ceil(STEP_BYTES / geometry.stride));
}

/**
 * Returns the pages of free slots, while other threads go on. Run each step inside the gate.
 * It makes free slots idle, and then holds each run of them for the moment in which its pages go.
 */
export function* trimFreeSlots(core: Core, pages: Pages): Steps {
  for (const sizeClass of core.classes.toReversed()) {
    const { free, slab } = sizeClass;
    if (slab.extent() === 0) continue;
    const slots = new Int32Array(
      Math.min(slab.extent(), Math.max(STEP_SLOTS, core.seats.used() * free.caches.capacity)),
    );
    const setAside = (take: () => number): number =>
      holding(core, sizeClass, () => {
        free.returnSpares();
        const count = take();
        free.idle.add(slots, count);
        return count;
      });
    setAside(() => free.caches.takeAllUsed(slots));
    yield 0;
    for (let left = free.list.length(); left > 0; left -= slots.length) {
      if (setAside(() => free.list.pop(slots, 0, slots.length)) === 0) break;
      yield 0;
    }
    // A reset leaves slots unused that still have their pages.
    const unused = (): number => Math.min(slots.length, Math.min(slab.extent(), slab.capacity()) - slab.used());
    while (unused() > 0) {
      setAside(() => slab.takeUnused(slots, 0, Math.max(0, unused()), 0));
      yield 0;
    }
    for (let slot = free.idle.first(); slot < slab.used() && free.idle.count() > 0; ) {
      const run = findRun(sizeClass, pages, slot);
      slot = run.next;
      yield run.from < run.to ? holding(core, sizeClass, () => returnRun(core, sizeClass, pages, run)) : 0;
    }
  }
}

/** The pages from byte `from` to byte `to` lie wholly in idle slots. The search goes on from slot `next`. */
interface Run {
  from: number;
  to: number;
  next: number;
}

function findRun(sizeClass: SizeClass, { size }: Pages, start: number): Run {
  const { free, slab, debug } = sizeClass;
  const used = slab.used();
  // A damaged slot keeps its evidence.
  const canGo = (slot: number): boolean => slot < used && free.idle.has(slot) && !debug?.findDamage(slot);
  const isDue = (slot: number): boolean => slab.isResident(slot) && canGo(slot);
  const stop = Math.min(used, start + STEP_SLOTS);
  let next = start;
  while (next < stop) {
    let first = next++;
    if (!isDue(first)) continue;
    while (next < used && next - first < slotsInStep(sizeClass) && isDue(next)) next++;
    // The pages at the two ends go too if the neighbours in them are idle.
    const [from, to] = [slab.offsetOf(first) - (slab.offsetOf(first) % size), roundUp(slab.offsetOf(next), size)];
    let end = next;
    while (slab.offsetOf(first) > from && canGo(first - 1)) first--;
    while (slab.offsetOf(end) < to && canGo(end) && !slab.isResident(end)) end++;
    const run = {
      from: slab.offsetOf(first) > from ? from + size : from,
      to: slab.offsetOf(end) < to ? to - size : to,
      next,
    };
    if (run.from < run.to) return run;
  }
  return { from: 0, to: 0, next };
}

function returnRun(core: Core, sizeClass: SizeClass, pages: Pages, { from, to }: Run): number {
  const { free, slab, geometry } = sizeClass;
  const start = Math.floor(from / geometry.stride);
  let end = start;
  while (slab.offsetOf(end) < to && free.idle.seize(end)) end++;
  // Another thread may have taken a slot since the run was found.
  const stop = Math.min(to, slab.offsetOf(end) - (slab.offsetOf(end) % pages.size));
  if (stop > from) markReturned(core, sizeClass, start, Math.ceil(stop / geometry.stride));
  const bytes = pages.giveBack(slab.buffer, from, stop);
  free.idle.putBack(start, end);
  return bytes;
}

/** A search that finds nothing meanwhile waits for `work` to end, and then searches again. */
function holding({ freeEvent }: Core, { free }: SizeClass, work: () => number): number {
  free.idle.setTrimming(true);
  const result = work();
  free.caches.bumpVersion();
  free.idle.setTrimming(false);
  freeEvent.wakeAll();
  return result;
}

function markReturned({ budget, words }: Core, sizeClass: SizeClass, start: number, end: number): void {
  const { slab, slots, debug, geometry } = sizeClass;
  let count = 0;
  for (let slot = start; slot < end; slot++) {
    if (!slab.isResident(slot)) continue;
    if (debug?.isPoisoned(slot) === false) debug.poison(slot);
    words[slots.stateAt(slot) + Slot.Length] = Bytes.Returned;
    count++;
  }
  budget.addResident(-count * geometry.cost);
}

/** About how many bytes are resident for slots that a reset has dropped. */
export function droppedBytes({ classes }: Core): number {
  const bytesOf = ({ slab, geometry }: SizeClass): number =>
    Math.max(0, slab.extent() - slab.capacity()) * (geometry.stride + SLOT_WORDS_BYTES);
  return classes.reduce((sum, sizeClass) => sum + bytesOf(sizeClass), 0);
}

/**
 * One step of returning the pages and the words of slots that a reset has dropped. Any thread may grow into them,
 * so it shuts the gate. Returns the bytes, or -1 if a thread stayed inside for `timeout` milliseconds.
 */
export function tryReturnDropped(core: Core, pages: Pages, timeout: number): number {
  let bytes = 0;
  const wasShut = core.gate.whileShut(Activity.Rebuilding, timeout, () => {
    const sizeClass = core.classes.find(({ slab }) => slab.extent() > slab.capacity());
    if (sizeClass === undefined) return;
    const { slab, debug, geometry } = sizeClass;
    const end = slab.extent();
    const start = Math.max(slab.capacity(), end - Math.min(8 * STEP_SLOTS, Math.ceil(STEP_BYTES / geometry.stride)));
    if (debug === null) {
      markReturned(core, sizeClass, start, end);
      // The steps go downwards, so the page that this one shares with the last can go now.
      bytes += pages.giveBack(slab.buffer, slab.offsetOf(start), roundUp(slab.offsetOf(end), pages.size));
      bytes += returnDroppedWords(core, sizeClass, pages, start, end);
    } else {
      // Debug mode keeps the words, and the evidence of a write after free.
      let isDamaged = false;
      for (let slot = start; slot < end; slot++) isDamaged ||= debug.findDamage(slot) !== null;
      markReturned(core, sizeClass, start, end);
      if (!isDamaged) bytes += pages.giveBack(slab.buffer, slab.offsetOf(start), slab.offsetOf(end));
    }
    slab.lowerExtent(start);
  });
  return wasShut ? bytes : -1;
}

function returnDroppedWords(
  { shared }: Core,
  { slab, slots }: SizeClass,
  pages: Pages,
  start: number,
  end: number,
): number {
  const byteOf = (group: number): number => slots.stateAt(Math.min(group * SAVED_GROUP, slots.maxCapacity)) * 4;
  const [first, last] = [Math.ceil(start / SAVED_GROUP), Math.ceil(end / SAVED_GROUP)];
  const to = Math.min(roundUp(byteOf(last), pages.size), slots.stateAt(slots.maxCapacity) * 4);
  // The last page reaches past `end`, into slots that an earlier reset may have dropped with their generations unsaved.
  for (let group = first; byteOf(group) < to; group++) slab.generations.save(group);
  return pages.giveBack(shared.control, byteOf(first), to);
}

/** After a close no slot is handed out again, so all but those that `wereLive` can go, with their words. */
export function* returnAfterClose({ classes, shared }: Core, pages: Pages, wereLive: Uint8Array[]): Steps {
  for (const [index, { slab, slots }] of classes.entries()) {
    const [wasLive, extent] = [wereLive[index], slab.extent()];
    for (let start = 0, end = 0, paused = 0; start < extent; start = end + 1) {
      const live = wasLive.indexOf(1, start);
      end = live < 0 ? extent : live;
      if (end > start) {
        yield* inSteps(pages, slab.buffer, slab.offsetOf(start), slab.offsetOf(end));
        yield* inSteps(pages, shared.control, slots.stateAt(start) * 4, slots.stateAt(end) * 4);
      }
      if (end - paused < STEP_SLOTS) continue;
      paused = end;
      yield 0;
    }
  }
}

function* inSteps(pages: Pages, buffer: SharedArrayBuffer, start: number, end: number): Steps {
  for (let from = roundUp(start, pages.size); from + pages.size <= end; from += STEP_BYTES) {
    yield pages.giveBack(buffer, from, Math.min(end, from + STEP_BYTES));
  }
}
