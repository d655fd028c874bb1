import { SlabError } from '../../errors.js';
import { allocationError } from '../../memory/memory.js';
import { type Geometry, Header, MEMORY_VERSION, mapMemory } from './memory-map.js';
import { type SwapMemory, trySwapMemory } from './swap.js';

/** Everything that threads share. It survives structured cloning. */
export interface SharedMemory {
  geometry: Geometry;
  control: SharedArrayBuffer;
  /** What `control` is the buffer of, if anything. */
  swapMemory: SwapMemory | null;
  slabs: SharedArrayBuffer[];
}

/** A growable buffer starts on a page boundary, and its pages cost nothing until they are touched. */
function reserve(byteLength: number, maxByteLength: number): SharedArrayBuffer {
  try {
    return new SharedArrayBuffer(byteLength, { maxByteLength });
  } catch (cause) {
    throw allocationError(maxByteLength, cause);
  }
}

export function createSharedMemory(geometry: Geometry): SharedMemory {
  const controlBytes = mapMemory(geometry).size * 4;
  // Only these have fast paths.
  const swapMemory = geometry.budget === 0 && !geometry.debug ? trySwapMemory(controlBytes) : null;
  const control = swapMemory?.buffer ?? reserve(controlBytes, controlBytes);
  Atomics.store(new Int32Array(control, 0, Header.Size), Header.Version, MEMORY_VERSION);
  return {
    geometry,
    control,
    swapMemory,
    slabs: geometry.classes.map((sizeClass) => reserve(0, sizeClass.maxCapacity * sizeClass.stride)),
  };
}

/** Refuses memory that another release of the library laid out differently. */
export function requireSameVersion(control: SharedArrayBuffer): void {
  const version = control.byteLength < 4 ? 0 : Atomics.load(new Int32Array(control, 0, 1), Header.Version);
  if (version === MEMORY_VERSION) return;
  throw new SlabError(
    'SLAB_LAYOUT_MISMATCH',
    `The pool's memory has version ${version}, but this thread's slabpool reads version ${MEMORY_VERSION}. ` +
      'Load the same release of slabpool on every thread.',
  );
}
