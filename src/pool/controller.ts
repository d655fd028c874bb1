import { EventEmitter } from 'node:events';
import { threadId, Worker } from 'node:worker_threads';
import { requireInteger, show } from '../arguments.js';
import { Arena } from '../core/arena.js';
import { findOrphans } from '../core/census.js';
import type { Geometry } from '../core/memory-map.js';
import { createStorage } from '../core/storage.js';
import { SlabError } from '../errors.js';
import type { Codec } from '../layout/codec.js';
import type { Layout } from '../layout/layout.js';
import type { Handle } from '../memory/block.js';
import { Allocator } from './allocator.js';
import type { Shared } from './attach.js';
import type { WaitOptions } from './cancellation.js';
import type { PoolEvents, ResetMode } from './events.js';
import { type AllocatorOptions, type PoolOptions, planAllocator, planPool } from './geometry.js';
import { Member, memberKey } from './member.js';
import { Pool } from './pool.js';
import type { SlotSource } from './slot-source.js';
import { Supervisor } from './supervisor.js';
import { watch } from './thread-watch.js';

/** What the thread that made a pool or an allocator can do beyond other threads. */
export interface Controls extends AsyncDisposable {
  /** A structured-cloneable value for `attach`. It stays valid across growth and reset. */
  share(): Shared;
  /**
   * Waits for leases and runner tasks to end, then destroys every item at once. After `timeout`, 30 seconds by
   * default, or an abort, nothing has changed. Lowering the capacity does not return pages to the system.
   */
  reset(mode?: ResetMode, options?: WaitOptions): Promise<void>;
  /** Recovers after `worker` too. Only a Worker started before slabpool was loaded needs it. */
  watch(worker: Worker): void;
  /** The items whose creating thread has exited. They stay until destroyed. It visits every used slot. */
  orphans(): Handle[];
  /** Verifies every invariant of a pool at rest, and throws `SLAB_CORRUPT` naming the first that is broken. */
  check(): void;
  /** Makes waiters and all later calls, on every thread, fail with `SLAB_CLOSED`. It is safe to repeat. */
  close(): Promise<void>;
}

/** A `Pool` with the controls added. */
export interface PoolController<L extends Layout | undefined = undefined>
  extends Pool<L>,
    Controls,
    EventEmitter<PoolEvents> {
  /** Adds `count` slots in one allocation, or throws `SLAB_OUT_OF_MEMORY` and changes nothing. */
  preheat(count: number): void;
}

/** An `Allocator` with the controls added. `retainWithLimit` applies to each size class. */
export interface AllocatorController extends Allocator, Controls, EventEmitter<PoolEvents> {}

const supervisors = new WeakMap<object, Supervisor>();

export function supervisorOf(controller: unknown): Supervisor {
  const supervisor = supervisors.get(controller as object);
  if (supervisor !== undefined) return supervisor;
  throw new TypeError(`pool must come from createPool or createAllocator on this thread, but is ${show(controller)}.`);
}

const controls: Controls & ThisType<SlotSource & Controls> = {
  share() {
    return supervisorOf(this).share();
  },
  async reset(mode = 'retain-capacity', options = {}) {
    await supervisorOf(this).reset(mode, options);
  },
  watch(worker) {
    this[memberKey].arena.gate.requireOpen();
    if (!(worker instanceof Worker)) throw new TypeError(`watch takes a Worker, but got ${show(worker)}.`);
    watch(worker);
  },
  orphans() {
    this[memberKey].arena.gate.requireOpen();
    return findOrphans(this[memberKey].arena);
  },
  check() {
    supervisorOf(this).check();
  },
  async close() {
    supervisorOf(this).close();
  },
  [Symbol.asyncDispose]() {
    return this.close();
  },
};

class ControlledPool extends Pool<Layout | undefined> {
  preheat(count: number): void {
    const [table] = this[memberKey].arena.tables;
    if (table.preheat(requireInteger('count', count))) return;
    const [capacity, { maxCapacity }] = [table.slab.capacity(), table.geometry];
    const cause = capacity + count > maxCapacity ? `maxCapacity is ${maxCapacity}` : 'the system refused the memory';
    throw new SlabError('SLAB_OUT_OF_MEMORY', `Cannot add ${count} slots to ${capacity}: ${cause}. Ask for fewer.`);
  }
}

class ControlledAllocator extends Allocator {}

// A class has one parent, and the controllers need three.
for (const { prototype } of [ControlledPool, ControlledAllocator]) {
  const { constructor: _, ...emitterMethods } = Object.getOwnPropertyDescriptors(EventEmitter.prototype);
  Object.defineProperties(prototype, { ...emitterMethods, ...Object.getOwnPropertyDescriptors(controls) });
}

function firstMember(geometry: Geometry, item: Codec | null): Member {
  const arena = new Arena(createStorage(geometry), threadId, item?.initialize);
  // Unique in the process, even if it has loaded this library twice.
  return new Member(`${threadId}.${process.hrtime.bigint().toString(36)}.`, arena, item);
}

function supervise(controller: SlotSource): unknown {
  const emitter = controller as unknown as EventEmitter;
  EventEmitter.call(emitter);
  supervisors.set(controller, new Supervisor(controller[memberKey], emitter));
  return controller;
}

/**
 * Makes a pool of byte slots. The calling thread, normally the main one, is its controller and must outlive its use.
 */
export function createPool(options: PoolOptions): PoolController;
/** Makes a pool whose slots each hold one `item`. */
export function createPool<L extends Layout>(options: PoolOptions<Layout> & { item: L }): PoolController<L>;
export function createPool(options: PoolOptions<Layout | undefined>): unknown {
  const { geometry, item, capacity } = planPool(options);
  const pool = new ControlledPool(firstMember(geometry, item), item);
  pool.preheat(capacity);
  return supervise(pool);
}

/** Makes an allocator, for shared lists and for payloads whose sizes vary. The calling thread is its controller. */
export function createAllocator(options: AllocatorOptions): AllocatorController {
  return supervise(new ControlledAllocator(firstMember(planAllocator(options), null))) as AllocatorController;
}
