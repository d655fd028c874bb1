import { requireInteger, requireOptions, show } from '../arguments.js';
import type { Core } from '../core/core.js';
import { now } from '../core/sync/clock.js';
import { Activity, Seat } from '../core/words/memory-map.js';
import { CONTROLLER_SEAT } from '../core/words/seats.js';
import { SlabError } from '../errors.js';
import { abortError } from '../waiting/cancellation.js';
import { pause, retryShutting } from './backoff.js';
import type { ResetMode } from './events.js';
import type { Loans } from './loans.js';

/** Milliseconds between two looks at the leases. Their end wakes nobody, which keeps a release cheap. */
const POLL = 1;

/** The most slots that `mode` keeps. */
export function capacityLimitOf(mode: ResetMode): number {
  if (mode === 'retain-capacity') return Number.POSITIVE_INFINITY;
  if (mode === 'free-all') return 0;
  if (typeof mode !== 'object' || mode === null) {
    throw new TypeError(`mode must be 'retain-capacity', 'free-all' or { retainWithLimit }, but is ${show(mode)}.`);
  }
  const { retainWithLimit } = requireOptions("reset's mode", mode, ['retainWithLimit']);
  return requireInteger('retainWithLimit', retainWithLimit);
}

/** Waits, without blocking, for moments when `commit` may succeed, until it does. */
export function drain(
  core: Core,
  loans: Loans,
  commit: (timeout: number) => boolean,
  signal: AbortSignal | undefined,
  timeout: number,
): Promise<void> {
  const deadline = now() + timeout;
  let ended = endedLeases(core);
  const attempt = async (shutFor: number): Promise<boolean> => {
    for (;;) {
      core.gate.requireOpen();
      if (signal?.aborted)
        throw abortError(signal, `The reset was aborted, and nothing changed. ${blockers(core, loans)}`);
      const isOverdue = now() >= deadline;
      const tries = worthTrying(core, ended);
      if (tries && commit(shutFor)) return true;
      if (isOverdue) {
        throw new SlabError(
          'SLAB_TIMEOUT',
          `The reset did not drain in ${timeout} ms, and nothing changed. ${blockers(core, loans)} ` +
            `${core.pins.isEmpty ? 'Release the leases' : 'Release the leases and await writeSlot'}, or allow more time.`,
        );
      }
      if (tries) break;
      await pause(POLL);
    }
    ended = endedLeases(core);
    return false;
  };
  // The deadline, an abort or a close cuts a rest short.
  const rest = async (milliseconds: number): Promise<void> => {
    const end = Math.min(deadline, now() + milliseconds);
    while (now() < end && !signal?.aborted && !core.gate.isClosed()) await pause(POLL);
  };
  return retryShutting(attempt, rest);
}

/**
 * Threads that call `lease` in a loop may never all be empty-handed at once. If each has ended a lease lately,
 * shutting the gate catches them one by one.
 */
function worthTrying({ seats }: Core, endedBefore: Map<number, number>): boolean {
  return seats.taken().every((seat) => {
    if (seats.leasesOf(seat) === 0) return true;
    return seat !== CONTROLLER_SEAT && seats.counter(seat, Seat.EndedLeases) !== endedBefore.get(seat);
  });
}

function endedLeases({ seats }: Core): Map<number, number> {
  return new Map(Array.from({ length: seats.count }, (_, seat) => [seat, seats.counter(seat, Seat.EndedLeases)]));
}

function blockers({ seats }: Core, loans: Loans): string {
  const borrowers = loans.borrowers();
  const reasons = seats.taken().flatMap((seat) => {
    const thread = `thread ${seats.threadIn(seat)}${seat === CONTROLLER_SEAT ? ' (the controller)' : ''}`;
    const leases = seats.leasesOf(seat);
    if (leases > 0) return `${thread} holds ${leases} ${leases === 1 ? 'lease' : 'leases'}`;
    if (borrowers.has(seat)) return `${thread} is running a task`;
    return seats.activityOf(seat) & Activity.Busy ? `${thread} is stopped inside a call` : [];
  });
  return reasons.length === 0 ? 'No lease is held at this moment.' : `Still waiting: ${reasons.join(', ')}.`;
}
