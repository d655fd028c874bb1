import { requireInteger } from '../arguments.js';
import { bytesOfSlot } from '../containers/bounded-array.js';
import type { Arena } from '../core/arena.js';
import { countTable, countThreads } from '../core/census.js';
import { Handles, slotOf, stampOf } from '../core/handles.js';
import { Seat, Slot } from '../core/memory-map.js';
import { NO_HANDLE, type SlotTable } from '../core/slot-table.js';
import { SlabError } from '../errors.js';
import type { Codec } from '../layout/codec.js';
import { Block, type Handle, type SlotBlock } from '../memory/block.js';
import { NO_MEMORY } from '../memory/memory.js';
import { Admission, type WaitKind } from './admission.js';
import { SMALLEST_CLASS } from './geometry.js';
import { WaitQueue } from './wait-queue.js';

/** The key under which a pool, an allocator or a lease keeps its `Member`. It is not part of the public API. */
export const memberKey: unique symbol = Symbol('slabpool.member');

/** The size of an allocator's slot where the caller could name one and does not. */
const DEFAULT_SIZE = 65_536;

/** All that one thread keeps for one pool or allocator. The public objects are thin fronts on it. */
export class Member {
  readonly id: string;
  readonly arena: Arena;
  /** The layout of a slot, in an `item` pool. */
  readonly item: Codec | null;
  readonly admission: Admission;
  readonly queue: WaitQueue;
  readonly isAllocator: boolean;
  readonly largestSlot: number;
  readonly defaultSize: number;
  /** Views copy what they need from it, so one serves every call. */
  private readonly scratch = new Block(NO_MEMORY, 0);

  constructor(id: string, arena: Arena, item: Codec | null) {
    this.id = id;
    this.arena = arena;
    this.item = item;
    this.admission = new Admission(arena);
    this.queue = new WaitQueue(arena, this.admission);
    this.isAllocator = arena.storage.geometry.budget > 0;
    this.largestSlot = arena.tables[arena.tables.length - 1].geometry.slotSize;
    this.defaultSize = this.isAllocator ? Math.min(DEFAULT_SIZE, this.largestSlot) : this.largestSlot;
  }

  /** The table with the smallest slots that hold `size` bytes. */
  tableFor(size: number, tooLarge: 'SLAB_OVERFLOW' | 'SLAB_OUT_OF_MEMORY'): SlotTable {
    const { tables } = this.arena;
    if (requireInteger('size', size) > this.largestSlot) {
      const limit = this.isAllocator ? 'maxBytes' : 'slotSize';
      const message = `${size} bytes do not fit in a slot of ${this.largestSlot}. Split them, or raise ${limit}.`;
      throw new SlabError(tooLarge, message);
    }
    if (tables.length === 1 || size <= SMALLEST_CLASS) return tables[0];
    return tables[32 - Math.clz32(Math.ceil(size / SMALLEST_CLASS) - 1)];
  }

  /** Not a promise when a slot is free now. It resolves to `NO_HANDLE` after `timeout`. */
  leaseWhenFree(
    table: SlotTable,
    kind: WaitKind,
    signals: (AbortSignal | undefined)[],
    timeout: number,
  ): Handle | Promise<Handle> {
    const handle = this.queue.tryLease(table, kind);
    if (handle !== NO_HANDLE) return handle;
    const waiting = this.queue.wait(table, kind, signals, timeout);
    const { debug } = table;
    if (debug === null) return waiting;
    // The caller is not on the stack when the slot comes.
    const site = debug.sites.here();
    return waiting.then((granted) => {
      if (granted !== NO_HANDLE) debug.recordSite(slotOf(granted), site);
      return granted;
    });
  }

  slotBlock(handle: Handle): SlotBlock {
    const block = new Block(NO_MEMORY, 0);
    const { slotSize } = this.locate(this.requireStamp(handle), slotOf(handle), block).geometry;
    return { block, byteLength: slotSize, lengthAt: block.stateAt + Slot.Length };
  }

  /** A handle costs 16 bytes in any call that V8 does not inline. So this is short, and passes on its two parts. */
  viewOf(handle: Handle, layout: Codec, reuse?: unknown): unknown {
    return this.viewAt(this.requireStamp(handle), slotOf(handle), layout, reuse);
  }

  /** What a task sees of its slot. */
  payloadOf(handle: Handle, layout: Codec | null = this.item): unknown {
    return layout === null ? bytesOfSlot(this.slotBlock(handle)) : this.viewOf(handle, layout);
  }

  /** Frees this thread's lease. False if it is lent, or has gone some other way. */
  release(handle: Handle): boolean {
    this.admission.ended(handle);
    try {
      return this.arena.tableOf(handle).release(handle);
    } catch (error) {
      if (this.arena.gate.isClosed()) return true;
      throw error;
    }
  }

  countFailure(): void {
    this.arena.seats.addTo(this.arena.seat, Seat.FailedCreates, 1);
  }

  outOfMemoryError(table: SlotTable, slots: number): SlabError {
    this.countFailure();
    const what = slots === 1 ? 'a slot' : `${slots} slots`;
    return new SlabError(
      'SLAB_OUT_OF_MEMORY',
      `No room for ${what} of ${table.geometry.slotSize} bytes: ${this.occupancy(table)}. ` +
        `Destroy some items, wait with acquire(), or ${this.remedy(table)}.`,
    );
  }

  timeoutError(table: SlotTable, timeout: number): SlabError {
    this.countFailure();
    const cause = this.arena.gate.isDraining() ? 'a reset is draining the pool' : this.occupancy(table);
    return new SlabError('SLAB_TIMEOUT', `No slot came free in ${timeout} ms: ${cause}. Wait longer, or add slots.`);
  }

  private remedy({ geometry }: SlotTable): string {
    if (!this.isAllocator) return geometry.growable ? 'raise maxCapacity' : 'preheat more';
    if (!this.arena.budget.allows(geometry.cost)) return 'raise maxBytes';
    return `use other sizes: this size class holds at most ${geometry.maxCapacity} items`;
  }

  private occupancy(table: SlotTable): string {
    const { arena } = this;
    const leased = `${countThreads(arena).leased} leased`;
    if (!this.isAllocator) return `${countTable(table).live} of ${table.slab.ceiling()} are in use, ${leased}`;
    const [spent, limit] = [arena.budget.spent(), arena.storage.geometry.budget].map((cost) => cost * SMALLEST_CLASS);
    return `${spent} of ${limit} bytes are in use, with ${leased}`;
  }

  private requireStamp(handle: Handle): number {
    const stamp = stampOf(handle);
    if (stamp < 0) throw this.arena.tables[0].slots.refusal(handle);
    return stamp;
  }

  private viewAt(stamp: number, slot: number, layout: Codec, reuse: unknown): unknown {
    this.locate(stamp, slot, this.scratch);
    return layout.ref(this.scratch, this.scratch.offset, reuse);
  }

  private locate(stamp: number, slot: number, block: Block): SlotTable {
    const table = this.arena.tableAt(stamp);
    const { slots, slab } = table;
    const generation = slots.liveGeneration(stamp, slot);
    if (generation < 0) throw slots.refusal(stamp * Handles.MaxSlots + slot);
    block.memory = slab.memoryOf(slot);
    block.offset = slab.offsetOf(slot);
    block.words = slots.words;
    block.stateAt = slots.stateAt(slot);
    block.generation = generation;
    block.owner = slots;
    return table;
  }
}
