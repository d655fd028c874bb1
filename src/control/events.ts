import { channel } from 'node:diagnostics_channel';
import type { EventEmitter } from 'node:events';
import { throwUncaught } from '../errors.js';
import type { Handle } from '../memory/block.js';

/** What a reset does with the capacity: keep it, drop it to 0, or keep at most so many slots. */
export type ResetMode = 'retain-capacity' | 'free-all' | { retainWithLimit: number };

/** The events of a controller. Each also goes to the diagnostics channel `slabpool:<name>`, with `pool` added. */
export interface PoolEvents {
  /** Some thread raised the capacity for slots of `slotSize`. Steps close together may come as one event. */
  grow: [event: { slotSize: number; from: number; to: number }];
  /** A reset destroyed `destroyed` items, after draining for `waited` milliseconds. */
  reset: [event: { mode: ResetMode; destroyed: number; capacity: number; waited: number }];
  /** An attached thread exited, and its leases and cached slots are free. */
  recover: [event: { threadId: number; leases: number; cached: number }];
  /** In debug mode, `close` found items still live. With no listener this is a process warning. */
  leak: [event: { items: { handle: Handle; leased: boolean; threadId: number; createdAt: string }[] }];
}

const channels = {
  grow: channel('slabpool:grow'),
  reset: channel('slabpool:reset'),
  recover: channel('slabpool:recover'),
  leak: channel('slabpool:leak'),
};

export function publish<Name extends keyof PoolEvents>(
  pool: EventEmitter,
  name: Name,
  event: PoolEvents[Name][0],
): void {
  if (channels[name].hasSubscribers) channels[name].publish({ pool, ...event });
  try {
    pool.emit(name, event);
  } catch (error) {
    // A listener that throws must not cut a recovery short, or fail a reset that has committed.
    throwUncaught(error);
  }
}
