import { SlabError } from '../../errors.js';
import type { Core } from '../core.js';
import type { SizeClass } from '../slots/size-class.js';
import { countResident } from '../upkeep/recovery.js';
import { isLiveState, Seat, Slot, State } from '../words/memory-map.js';
import { leaseholderOf } from '../words/seats.js';

function broken(invariant: string): SlabError {
  return new SlabError('SLAB_CORRUPT', `The pool is inconsistent, or is not at rest: ${invariant}.`);
}

/** Verifies every invariant of a pool at rest, and throws naming the first that is broken. */
export function audit(core: Core): void {
  const { seats, budget } = core;
  const leases = new Array<number>(seats.count).fill(0);
  const queued = auditQueues(core);
  let cost = 0;
  for (const sizeClass of core.classes) cost += sizeClass.geometry.cost * auditClass(core, sizeClass, leases, queued);
  leases.forEach((held, seat) => {
    const counted = seats.leasesOf(seat);
    if (counted !== held) throw broken(`seat ${seat} counts ${counted} leases but holds ${held}`);
  });
  if (budget.spent() !== cost) throw broken(`the budget shows ${budget.spent()} spent but live slots cost ${cost}`);
  const resident = countResident(core);
  if (budget.resident() !== resident) throw broken(`${budget.resident()} is counted resident but ${resident} is`);
  const damage = findWriteAfterFree(core);
  if (damage !== null) throw damage;
}

/** Always null outside debug mode. */
export function findWriteAfterFree({ classes }: Core): SlabError | null {
  for (const { slots, slab, debug } of classes) {
    if (debug === null) break;
    for (let slot = 0, end = slab.capacity(); slot < end; slot++) {
      const state = Atomics.load(slots.words, slots.stateAt(slot));
      const damage = isLiveState(state) ? null : debug.findDamage(slot);
      // A thread that is still running may have taken the slot meanwhile.
      if (damage !== null && debug.isPoisoned(slot) && Atomics.load(slots.words, slots.stateAt(slot)) === state) {
        return damage;
      }
    }
  }
  return null;
}

/** Returns where the state words of the queued slots are. */
function auditQueues({ queues, seats }: Core): Set<number> {
  const cells = queues.contents();
  const [queued, counted] = [new Set(cells), seats.total(Seat.Queued)];
  if (queued.size < cells.length) throw broken('a slot is in the channels twice');
  if (counted !== cells.length)
    throw broken(`${counted} slots are counted as queued but channels hold ${cells.length}`);
  return queued;
}

/** Adds each seat's leases to `leases`. Returns the number of live slots. */
function auditClass({ seats }: Core, sizeClass: SizeClass, leases: number[], queued: Set<number>): number {
  const { slots, slab, free, geometry } = sizeClass;
  const used = slab.used();
  const capacity = slab.capacity();
  if (used < 0 || used > capacity || capacity > geometry.maxCapacity) {
    throw broken(`used ${used} <= capacity ${capacity} <= maxCapacity ${geometry.maxCapacity} does not hold`);
  }
  if (slab.offsetOf(capacity) > slab.buffer.byteLength) throw broken(`the slab is too short for ${capacity} slots`);
  const onList = auditList(sizeClass, used);
  const cached = free.caches.contents();
  const firstIdle = free.idle.first();
  let [live, idle] = [0, 0];
  for (let slot = 0; slot < capacity; slot++) {
    const state = slots.stateOf(slot);
    const status = state & State.StatusMask;
    const seat = state & State.SeatMask;
    if (status > State.Queued) throw broken(`slot ${slot} has the unknown status ${status >> 8}`);
    const isIdle = free.idle.has(slot);
    if (isIdle && slot < firstIdle) throw broken(`slot ${slot} is lost: idle but below the first`);
    if (isIdle) idle++;
    if (slot >= used && (isIdle || status !== State.Listed)) {
      throw broken(`slot ${slot} is in use but was never handed out`);
    }
    if (slot < used && (state & State.GenerationMask) === 0) throw broken(`slot ${slot} has no generation`);
    if (slot < used && status === State.Listed && !isIdle && !onList[slot]) {
      throw broken(`slot ${slot} is lost: free but on no list`);
    }
    if (status === State.Cached && !cached.has(slot)) throw broken(`slot ${slot} is lost: cached but in no cache`);
    if ((status === State.Queued) !== queued.has(slots.stateAt(slot))) {
      throw broken(
        `slot ${slot} is ${status === State.Queued ? 'lost: sent but in no channel' : 'in a channel unsent'}`,
      );
    }
    const isSeated = status !== State.Listed && status !== State.Item && status !== State.Queued;
    if (isSeated && (seat >= seats.count || seats.threadIn(seat) < 0)) {
      throw broken(`slot ${slot} is held by seat ${seat}, whose thread has exited`);
    }
    if (!isLiveState(state)) continue;
    live++;
    if (leaseholderOf(state) >= 0) leases[leaseholderOf(state)]++;
    const length = slots.words[slots.stateAt(slot) + Slot.Length];
    if (length < 0 || length > geometry.slotSize) throw broken(`slot ${slot} has the impossible length ${length}`);
  }
  if (idle !== free.idle.count()) throw broken(`${idle} slots are idle but ${free.idle.count()} are counted`);
  return live;
}

function auditList({ slots, free: { list } }: SizeClass, used: number): Uint8Array {
  const onList = new Uint8Array(used);
  let length = 0;
  for (let slot = list.top(); slot !== -1; slot = list.below(slot), length++) {
    if (slot < 0 || slot >= used) throw broken(`the free list holds slot ${slot}, which was never handed out`);
    if (onList[slot]) throw broken(`the free list holds slot ${slot} twice`);
    if ((slots.stateOf(slot) & State.HolderMask) !== State.Listed) {
      throw broken(`the free list holds slot ${slot}, which is in use`);
    }
    onList[slot] = 1;
  }
  if (length !== list.length()) throw broken(`the free list counts ${list.length()} slots but holds ${length}`);
  return onList;
}
