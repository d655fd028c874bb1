import { threadId } from 'node:worker_threads';
import { requireInteger } from '../arguments.js';
import { bytesOfSlot } from '../containers/bounded-array.js';
import { Core } from '../core/core.js';
import { poolStats, slotStats } from '../core/inspect/stats.js';
import { NO_HANDLE, type SizeClass } from '../core/slots/size-class.js';
import { Handles, slotOf, stampOf } from '../core/words/handles.js';
import { Seat, Slot } from '../core/words/memory-map.js';
import type { SharedMemory } from '../core/words/shared-memory.js';
import { SlabError } from '../errors.js';
import type { Codec } from '../layout/codec.js';
import { Block, type Handle, type SlotBlock } from '../memory/block.js';
import { NO_MEMORY } from '../memory/memory.js';
import { DrainPolicy, type WaitKind } from '../waiting/drain-policy.js';
import { WaitQueue } from '../waiting/wait-queue.js';
import { SMALLEST_CLASS } from './geometry.js';

/** The key under which a pool, an allocator or a lease keeps its `Attachment`. It is not part of the public API. */
export const attachmentKey: unique symbol = Symbol('slabpool.attachment');

/** The size of an allocator's slot where the caller could name one and does not. */
const DEFAULT_SIZE = 65_536;

const REFUSED = 'the system refused to grow the slab';

/** All that one thread keeps for one pool or allocator. The public objects are thin fronts on it. */
export class Attachment extends Core {
  /** The loop over `fillSlots` that filled each slot, until a runner takes the slot over and so will free it. */
  readonly fillers: Map<Handle, object> = new Map();
  readonly id: string;
  /** The layout of a slot, in an `item` pool. */
  readonly item: Codec | null;
  readonly drainPolicy: DrainPolicy;
  readonly queue: WaitQueue;
  readonly isAllocator: boolean;
  readonly largestSlot: number;
  readonly defaultSize: number;
  /** Views copy what they need from it, so one serves every call. */
  readonly #scratch = new Block(NO_MEMORY, 0);

  constructor(id: string, shared: SharedMemory, item: Codec | null, seat?: number) {
    super(shared, threadId, item?.initialize, seat);
    this.id = id;
    this.item = item;
    this.drainPolicy = new DrainPolicy(this);
    this.queue = new WaitQueue(this, this.drainPolicy);
    this.isAllocator = this.shared.geometry.budget > 0;
    this.largestSlot = this.classes[this.classes.length - 1].geometry.slotSize;
    this.defaultSize = this.isAllocator ? Math.min(DEFAULT_SIZE, this.largestSlot) : this.largestSlot;
  }

  /** The size class with the smallest slots that hold `size` bytes. */
  classFor(size: number, tooLarge: 'SLAB_OVERFLOW' | 'SLAB_OUT_OF_MEMORY'): SizeClass {
    const { classes } = this;
    if (requireInteger('size', size) > this.largestSlot) {
      const limit = this.isAllocator ? 'maxBytes' : 'slotSize';
      const message = `${size} bytes do not fit in a slot of ${this.largestSlot}. Split them, or raise ${limit}.`;
      throw new SlabError(tooLarge, message);
    }
    if (classes.length === 1 || size <= SMALLEST_CLASS) return classes[0];
    return classes[32 - Math.clz32(Math.ceil(size / SMALLEST_CLASS) - 1)];
  }

  /** Not a promise when a slot is free now. It resolves to `NO_HANDLE` after `timeout`. */
  leaseWhenFree(
    sizeClass: SizeClass,
    kind: WaitKind,
    signals: (AbortSignal | undefined)[],
    timeout: number,
  ): Handle | Promise<Handle> {
    const handle = this.queue.tryLease(sizeClass, kind);
    if (handle !== NO_HANDLE) return handle;
    const { debug } = sizeClass;
    if (debug === null) return this.queue.wait(sizeClass, kind, signals, timeout);
    // The caller is not on the stack when the slot comes.
    const site = debug.sites.here();
    return this.queue.wait(sizeClass, kind, signals, timeout).then((granted) => {
      if (granted !== NO_HANDLE) debug.recordSite(slotOf(granted), site);
      return granted;
    });
  }

  slotBlock(handle: Handle): SlotBlock {
    const block = new Block(NO_MEMORY, 0);
    const { slotSize } = this.#locate(this.#requireStamp(handle), slotOf(handle), block).geometry;
    return { block, byteLength: slotSize, lengthAt: block.stateAt + Slot.Length };
  }

  /** A handle costs 16 bytes in any call that V8 does not inline. So this is short, and passes on its two parts. */
  viewOf(handle: Handle, layout: Codec, reuse?: unknown): unknown {
    return this.#viewAt(this.#requireStamp(handle), slotOf(handle), layout, reuse);
  }

  /** What a task sees of its slot. */
  payloadOf(handle: Handle, layout: Codec | null = this.item): unknown {
    return layout === null ? bytesOfSlot(this.slotBlock(handle)) : this.viewOf(handle, layout);
  }

  /** Writes a value that `item` has accepted to a slot that this thread holds. */
  store(handle: Handle, item: Codec, accepted: unknown): void {
    const { block } = this.slotBlock(handle);
    item.store(block.memory, block.offset, accepted, true);
  }

  /** Frees this thread's lease. False if it is lent, or has gone some other way. */
  release(handle: Handle): boolean {
    this.drainPolicy.ended(handle);
    try {
      return this.classOf(handle).release(handle);
    } catch (error) {
      if (this.gate.isClosed()) return true;
      throw error;
    }
  }

  countFailure(): void {
    this.seats.addTo(this.seat, Seat.FailedCreates, 1);
  }

  outOfMemory(sizeClass: SizeClass, slots: number): never {
    this.countFailure();
    const what = slots === 1 ? 'a slot' : `${slots} slots`;
    const advice = this.#wasRefused(sizeClass, slots)
      ? `${REFUSED}. Destroy some items, or give the process more memory`
      : `${this.#occupancy(sizeClass)}. Destroy some items, wait with acquire(), or ${this.#remedy(sizeClass)}`;
    throw new SlabError(
      'SLAB_OUT_OF_MEMORY',
      `No room for ${what} of ${sizeClass.geometry.slotSize} bytes: ${advice}.`,
    );
  }

  timeoutError(sizeClass: SizeClass, timeout: number): SlabError {
    this.countFailure();
    const cause = this.#obstacle(sizeClass);
    return new SlabError('SLAB_TIMEOUT', `No slot came free in ${timeout} ms: ${cause}. Wait longer, or add slots.`);
  }

  #obstacle(sizeClass: SizeClass): string {
    const { seats } = this;
    if (this.gate.isDraining()) return 'a reset is draining the pool';
    if (this.#wasRefused(sizeClass, 1)) return REFUSED;
    const { live, leased } = poolStats(this, this.classes.map(slotStats));
    const holders = seats.taken().flatMap((seat) => {
      const leases = seats.leasesOf(seat);
      return leases === 0 ? [] : `${leases} by the leases of thread ${seats.threadIn(seat)}`;
    });
    if (live > leased) holders.push(`${live - leased} by items`);
    const inUse = `${this.#occupancy(sizeClass)}${holders.length > 0 ? `. Slots are held: ${holders.join(', ')}` : ''}`;
    const rival = this.queue.turnPolicy.rivalOf(sizeClass);
    if (rival === undefined) return inUse;
    const { slotSize } = rival.sizeClass.geometry;
    return `an earlier request of thread ${seats.threadIn(rival.seat)}, for ${slotSize} bytes, had the turn. ${inUse}`;
  }

  #wasRefused({ slab, free, geometry }: SizeClass, slots: number): boolean {
    return slab.wasRefused && free.mayHave(slots) && this.budget.allows(geometry.cost);
  }

  #remedy({ geometry }: SizeClass): string {
    if (!this.isAllocator) return geometry.growable ? 'raise maxCapacity' : 'preheat more';
    if (!this.budget.allows(geometry.cost)) return 'raise maxBytes';
    return `use other sizes: this size class holds at most ${geometry.maxCapacity} items`;
  }

  #occupancy(sizeClass: SizeClass): string {
    const { live, leased } = poolStats(this, [slotStats(sizeClass)]);
    const writes = this.pins.isEmpty ? '' : ', some of them by a writeSlot that has not finished';
    if (!this.isAllocator) return `${live} of ${sizeClass.slab.ceiling()} are in use, ${leased} leased${writes}`;
    const [spent, limit] = [this.budget.spent(), this.shared.geometry.budget].map((cost) => cost * SMALLEST_CLASS);
    return `${spent} of ${limit} bytes are in use, with ${leased} leased${writes}`;
  }

  #requireStamp(handle: Handle): number {
    const stamp = stampOf(handle);
    if (stamp < 0) throw this.classes[0].slots.refusal(handle);
    return stamp;
  }

  #viewAt(stamp: number, slot: number, layout: Codec, reuse: unknown): unknown {
    this.#locate(stamp, slot, this.#scratch);
    return layout.ref(this.#scratch, this.#scratch.offset, reuse);
  }

  #locate(stamp: number, slot: number, block: Block): SizeClass {
    const sizeClass = this.classAt(stamp);
    const { slots, slab } = sizeClass;
    const generation = slots.liveGeneration(stamp, slot);
    if (generation < 0) throw slots.refusal(stamp * Handles.MaxSlots + slot);
    block.memory = slab.memoryOf(slot);
    block.offset = slab.offsetOf(slot);
    block.words = slots.words;
    block.stateAt = slots.stateAt(slot);
    block.generation = generation;
    block.owner = slots;
    return sizeClass;
  }
}
