/* The options of the calls that cut their own input into tasks. */
import type { Allocator } from '../pool/allocator.js';
import type { Pool } from '../pool/pool.js';
import { attachmentOfBytes } from '../streams/fill-slots.js';
import { FRAMING_OPTIONS, type FramingOptions, type FramingPlan, planFraming } from '../streams/framing.js';
import { MAP_OPTIONS, type MapOptions, type MapPlan, type MayGoOn, planMap } from './map-options.js';

/** Options of `mapFile`: those of `map`, and how to cut the input, as in `fillSlots`. */
export interface MapFileOptions extends Omit<MapOptions, 'size'>, Omit<FramingOptions, 'size'> {
  /**
   * About how many bytes one task gets. Default: the slot size, or 64 KiB in an allocator. It is no limit: a longer
   * record arrives whole if the pool has a slot for it.
   */
  size?: number;
}

/** Options of `transform`. */
export interface TransformOptions extends MayGoOn<MapFileOptions> {
  /** The readable side gives each handler's value as it is. `stopOnError: false` needs it, and adds each `Failed`. */
  objectMode?: boolean;
}

export const MAP_FILE_OPTIONS: string[] = [...new Set([...MAP_OPTIONS, ...FRAMING_OPTIONS])];

export interface FramedPlan {
  pool: Pool | Allocator;
  framing: FramingPlan;
  map: MapPlan;
}

/** `options` come from `readOptions`. */
export function planFramed(caller: string, pool: unknown, options: TransformOptions, concurrency: number): FramedPlan {
  const framing = planFraming(attachmentOfBytes(caller, pool), options, false);
  // Every other framing takes slots of `size` by itself.
  const size = framing.prefix === null ? undefined : options.size;
  return { pool: pool as Pool | Allocator, framing, map: planMap({ ...options, size }, concurrency) };
}
