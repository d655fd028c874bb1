import { EventEmitter } from 'node:events';
import { threadId, Worker } from 'node:worker_threads';
import { requireInteger, requireOptions, show } from '../arguments.js';
import { Channel, type ChannelOptions } from '../channel/channel.js';
import { findOrphans } from '../core/inspect/live-slots.js';
import { MAX_RING_CAPACITY } from '../core/queues/ring.js';
import { queueWords } from '../core/queues/slot-queue.js';
import type { Geometry } from '../core/words/memory-map.js';
import { createSharedMemory } from '../core/words/shared-memory.js';
import { SlabError } from '../errors.js';
import type { Codec } from '../layout/codec.js';
import type { Layout } from '../layout/layout.js';
import type { Handle } from '../memory/block.js';
import { Allocator } from '../pool/allocator.js';
import type { Shared } from '../pool/attach.js';
import { Attachment, attachmentKey } from '../pool/attachment.js';
import { type AllocatorOptions, type PoolOptions, planAllocator, planPool } from '../pool/geometry.js';
import { Pool } from '../pool/pool.js';
import type { PoolBase } from '../pool/pool-base.js';
import { watch } from '../pool/thread-watch.js';
import type { WaitOptions } from '../waiting/cancellation.js';
import { Controller, controllerOf } from './controller.js';
import type { PoolEvents, ResetMode } from './events.js';

/** What the thread that made a pool or an allocator can do beyond other threads. */
export interface ControllerMethods extends AsyncDisposable {
  /** A structured-cloneable value for `attach`. It stays valid across growth and reset. */
  share(): Shared;
  /**
   * Waits for leases and runner tasks to end, then destroys every item at once. After `timeout`, 30 seconds by
   * default, or an abort, nothing has changed. The pages of the slots that it drops go back to the system.
   */
  reset(mode?: ResetMode, options?: WaitOptions): Promise<void>;
  /** A queue of this pool's slots, for any threads. The controller keeps it until it is closed and empty. */
  createChannel<P extends Pool<Layout | undefined> | Allocator>(this: P, options?: ChannelOptions): Channel<P>;
  /**
   * Gives the whole pages of free slots back to the system, and resolves to the number of bytes. Other threads keep
   * working. It needs Linux and the optional `koffi`, and resolves to 0 without them.
   */
  trim(): Promise<number>;
  /** Recovers after `worker` too. Only a Worker started before slabpool was loaded needs it. */
  watch(worker: Worker): void;
  /** The items whose creating thread has exited. They stay until destroyed. It visits every used slot. */
  orphans(): Handle[];
  /** Verifies every invariant of a pool at rest, and throws `SLAB_CORRUPT` naming the first that is broken. */
  check(): void;
  /** Makes waiters and all later calls, on every thread, fail with `SLAB_CLOSED`. It is safe to repeat. */
  close(): Promise<void>;
}

/** A `Pool` with the controller's methods added. */
export interface PoolController<L extends Layout | undefined = undefined>
  extends Pool<L>,
    ControllerMethods,
    EventEmitter<PoolEvents> {
  /** Adds `count` slots in one allocation, or throws `SLAB_OUT_OF_MEMORY` and changes nothing. */
  preheat(count: number): void;
}

/** An `Allocator` with the controller's methods added. `retainWithLimit` applies to each size class. */
export interface AllocatorController extends Allocator, ControllerMethods, EventEmitter<PoolEvents> {}

const DEFAULT_CHANNEL_CAPACITY = 1024;

const methods: ControllerMethods & ThisType<PoolBase & ControllerMethods> = {
  share() {
    return controllerOf(this).share();
  },
  async reset(mode = 'retain-capacity', options = {}) {
    await controllerOf(this).reset(mode, options);
  },
  createChannel(given = {}) {
    const options = requireOptions('createChannel', given, ['capacity']);
    const capacity = requireInteger('capacity', options.capacity ?? DEFAULT_CHANNEL_CAPACITY, 1, MAX_RING_CAPACITY);
    const controller = controllerOf(this);
    const memory = { buffer: new SharedArrayBuffer(4 * queueWords(capacity)), at: 0, capacity };
    this[attachmentKey].gate.requireOpen();
    this[attachmentKey].queues.add(memory);
    return new Channel(this, memory, () => controller.share());
  },
  async trim() {
    return controllerOf(this).trimmer.trim();
  },
  watch(worker) {
    this[attachmentKey].gate.requireOpen();
    if (!(worker instanceof Worker)) throw new TypeError(`watch takes a Worker, but got ${show(worker)}.`);
    watch(worker);
  },
  orphans() {
    this[attachmentKey].gate.requireOpen();
    return findOrphans(this[attachmentKey]);
  },
  check() {
    controllerOf(this).check();
  },
  async close() {
    await controllerOf(this).close();
  },
  [Symbol.asyncDispose]() {
    return this.close();
  },
};

class ControlledPool extends Pool<Layout | undefined> {
  preheat(count: number): void {
    const [sizeClass] = this[attachmentKey].classes;
    if (sizeClass.preheat(requireInteger('count', count))) return;
    const [capacity, { maxCapacity }] = [sizeClass.slab.capacity(), sizeClass.geometry];
    const cause = capacity + count > maxCapacity ? `maxCapacity is ${maxCapacity}` : 'the system refused the memory';
    throw new SlabError('SLAB_OUT_OF_MEMORY', `Cannot add ${count} slots to ${capacity}: ${cause}. Ask for fewer.`);
  }
}

class ControlledAllocator extends Allocator {}

// A class has one parent, and the controllers need three.
for (const { prototype } of [ControlledPool, ControlledAllocator]) {
  const { constructor: _, ...emitterMethods } = Object.getOwnPropertyDescriptors(EventEmitter.prototype);
  Object.defineProperties(prototype, { ...emitterMethods, ...Object.getOwnPropertyDescriptors(methods) });
}

let poolsMade = 0;

function firstAttachment(geometry: Geometry, item: Codec | null): Attachment {
  // The time tells two copies of this library apart, and the count does for one copy when fake timers have stopped the clock.
  const id = `${threadId}.${process.hrtime.bigint().toString(36)}.${poolsMade++}`;
  return new Attachment(id, createSharedMemory(geometry), item);
}

function takeControl(pool: PoolBase): unknown {
  const emitter = pool as unknown as EventEmitter;
  EventEmitter.call(emitter);
  new Controller(pool[attachmentKey], emitter);
  return pool;
}

/**
 * Makes a pool of byte slots. The calling thread, normally the main one, is its controller and must outlive its use.
 */
export function createPool(options: PoolOptions): PoolController;
/** Makes a pool whose slots each hold one `item`. */
export function createPool<L extends Layout>(options: PoolOptions<Layout> & { item: L }): PoolController<L>;
export function createPool(options: PoolOptions<Layout | undefined>): unknown {
  const { geometry, item, capacity } = planPool(options);
  const pool = new ControlledPool(firstAttachment(geometry, item), item);
  pool.preheat(capacity);
  return takeControl(pool);
}

/** Makes an allocator, for shared lists and for payloads whose sizes vary. The calling thread is its controller. */
export function createAllocator(options: AllocatorOptions): AllocatorController {
  return takeControl(new ControlledAllocator(firstAttachment(planAllocator(options), null))) as AllocatorController;
}
