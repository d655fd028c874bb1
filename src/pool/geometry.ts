import { requireAlignment, requireFlag, requireInteger, requireOptions } from '../arguments.js';
import { Handles, randomStampBase } from '../core/words/handles.js';
import { type ClassGeometry, type Geometry, SEATS } from '../core/words/memory-map.js';
import { type Codec, codecOf } from '../layout/codec.js';
import type { Layout } from '../layout/layout.js';
import { MAX_BYTE_LENGTH, MAX_SIZE, roundUp } from '../memory/memory.js';

/** The options that pools and allocators share. */
interface CommonOptions {
  /** With `true` a new item's bytes are zero, so one job never sees another's data. Default `false`. */
  zero?: boolean;
  /** Poisons freed slots, reports writes after free, and records where each item was created. Default `false`. */
  debug?: boolean;
}

interface SizingOptions extends CommonOptions {
  /** Slots preheated at the start, in one allocation. Default 0. */
  capacity?: number;
  /** With `true`, the default, any thread may grow the pool. With `false` only `preheat` does. */
  growable?: boolean;
  /** The ceiling in slots, up to 2^25. Default: as many as fit in 1 GiB, or `capacity` if that is more. */
  maxCapacity?: number;
  /** A power of two. Default: the item's own, and at least 8. */
  alignment?: number;
}

/** Options of `createPool`: `slotSize` for a pool of bytes, or `item` for a pool of layout `L`. */
export type PoolOptions<L extends Layout | undefined = undefined> = SizingOptions &
  (L extends Layout ? { item: L; slotSize?: undefined } : { slotSize: number; item?: undefined });

/** Options of `createAllocator`. */
export interface AllocatorOptions extends CommonOptions {
  /** The most that live items may take together, each counted at the size of its class. From 64 to 64 GiB. */
  maxBytes: number;
}

/** The smallest size class, and the unit of an allocator's budget. */
export const SMALLEST_CLASS = 64;

const DEFAULT_MAX_BYTES = 2 ** 30;
const MAX_BUDGET = 2 ** 36;
const COMMON_OPTIONS = ['zero', 'debug'];
const POOL_OPTIONS = ['slotSize', 'item', 'capacity', 'growable', 'maxCapacity', 'alignment', ...COMMON_OPTIONS];

export interface PoolPlan {
  geometry: Geometry;
  item: Codec | null;
  capacity: number;
}

export function planPool(given: PoolOptions<Layout | undefined>): PoolPlan {
  const options = requireOptions('createPool', given, POOL_OPTIONS);
  if ((options.slotSize === undefined) === (options.item === undefined)) {
    throw new TypeError('createPool takes exactly one of slotSize and item.');
  }
  const item = options.item === undefined ? null : codecOf(options.item, 'item');
  const slotSize = requireInteger(item ? "The item's size" : 'slotSize', item?.size ?? options.slotSize, 1, MAX_SIZE);
  const { alignment = 8, capacity = 0 } = options;
  const stride = roundUp(slotSize, Math.max(requireAlignment(alignment), item?.alignment ?? 1));
  requireSlots('capacity', capacity, 0, stride);
  const { maxCapacity = Math.max(capacity, 1, slotsIn(DEFAULT_MAX_BYTES, stride)) } = options;
  if (requireSlots('maxCapacity', maxCapacity, 1, stride) < capacity) {
    throw new RangeError(`capacity is ${capacity}, which is more than maxCapacity, ${maxCapacity}.`);
  }
  const growable = requireFlag('growable', options.growable, true);
  const sizeClass = { slotSize, stride, maxCapacity, growable, batch: batchFor(stride), cost: 0 };
  return { geometry: geometryOf([sizeClass], 0, options), item, capacity };
}

/** Classes double in size. Each may take the whole budget, so a workload can shift from one to another. */
export function planAllocator(given: AllocatorOptions): Geometry {
  const options = requireOptions('createAllocator', given, ['maxBytes', ...COMMON_OPTIONS]);
  const maxBytes = requireInteger('maxBytes', options.maxBytes, SMALLEST_CLASS, MAX_BUDGET);
  const largest = Math.floor(Math.min(maxBytes, MAX_SIZE) / SMALLEST_CLASS) * SMALLEST_CLASS;
  const sizes: number[] = [];
  for (let size = SMALLEST_CLASS; size < largest; size *= 2) sizes.push(size);
  const classes = [...sizes, largest].map(
    (size): ClassGeometry => ({
      slotSize: size,
      stride: size,
      maxCapacity: slotsIn(Math.min(maxBytes, MAX_BYTE_LENGTH), size),
      growable: true,
      batch: batchFor(size),
      cost: size / SMALLEST_CLASS,
    }),
  );
  return geometryOf(classes, Math.floor(maxBytes / SMALLEST_CLASS), options);
}

function geometryOf(classes: ClassGeometry[], budget: number, options: CommonOptions): Geometry {
  return {
    seats: SEATS,
    stampBase: randomStampBase(classes.length),
    budget,
    zero: requireFlag('zero', options.zero, false),
    debug: requireFlag('debug', options.debug, false),
    classes,
  };
}

/** Large slots get small caches, so that a thread that only destroys does not sit on much memory. */
function batchFor(stride: number): number {
  return Math.max(8, Math.min(64, Math.floor(2 ** 22 / stride))) | 0;
}

function slotsIn(bytes: number, stride: number): number {
  return Math.min(Handles.MaxSlots, Math.floor(bytes / stride));
}

function requireSlots(name: string, slots: unknown, min: number, stride: number): number {
  const count = requireInteger(name, slots, min, Handles.MaxSlots);
  if (count * stride <= MAX_BYTE_LENGTH) return count;
  throw new RangeError(
    `${name} ${count} needs a slab of ${count * stride} bytes, and this version of Node allows ${MAX_BYTE_LENGTH}.`,
  );
}
