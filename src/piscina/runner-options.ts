import { fileURLToPath } from 'node:url';
import { copyOptions, requireInteger, requireOptionsObject, show, unknownOptions } from '../arguments.js';
import type { AllocatorController, PoolController } from '../control/create.js';
import type { Layout } from '../layout/layout.js';
import { warnOnce } from '../stray-arguments.js';
import { requireTimeout } from '../waiting/cancellation.js';
import { piscinaOnlyError } from './failures.js';
import { PISCINA_OPTIONS, type PiscinaOptions } from './piscina-adapter.js';
import type { TaskLimits } from './task.js';

/** Options of `SlotRunner`: the pool, and any option of piscina. Any other gets a process warning. */
export interface SlotRunnerOptions<L extends Layout | undefined = undefined> extends Omit<PiscinaOptions, 'filename'> {
  /** Where payloads live. It must have been made on this thread. By default the runner makes, and closes, an allocator. */
  pool?: PoolController<L> | AllocatorController;
  /** The size of the runner's own allocator, 256 MiB by default. It cannot go with `pool`. */
  maxBytes?: number;
  /** The worker's module, as an absolute path or a file URL. */
  filename?: string | URL | null;
  /**
   * How tasks reach the workers: as piscina's messages, the default, or through shared memory, which takes a microsecond
   * or two. `'shared'` refuses piscina's options for its own queue and timings.
   */
  dispatch?: 'piscina' | 'shared';
  /** The most tasks that have not started. Past it `run` rejects at once with `SLAB_QUEUE_FULL`. No limit by default. */
  maxWaiting?: number;
  /** The `timeout` of every task that has none of its own. Each such task then has a worker to itself, unless its `grace` is `Infinity`. */
  timeout?: number;
  /** The `grace` of every task that has none of its own. The default is 0. */
  grace?: number;
}

/**
 * Refuses `pool` where `maxBytes` is certain to be given. A union of the two cases would also refuse any value of the type
 * `SlotRunnerOptions`, in which both are optional. `MaxBytes` is inferred with `undefined` from such a value.
 */
export type PoolOrMaxBytes<MaxBytes> = ({ maxBytes: MaxBytes } | { maxBytes?: number }) &
  (undefined extends MaxBytes ? unknown : { pool?: undefined });

/** A runner's options, checked and with their defaults. */
export interface RunnerPlan {
  pool: unknown;
  maxBytes: number;
  dispatch: 'piscina' | 'shared';
  maxWaiting: number;
  limits: TaskLimits;
  piscinaOptions: PiscinaOptions;
}

const DEFAULT_MAX_BYTES = 2 ** 28;
const NO_LIMIT = Number.POSITIVE_INFINITY;
const RUNNER_OPTIONS = ['pool', 'maxBytes', 'dispatch', 'maxWaiting', 'timeout', 'grace', ...PISCINA_OPTIONS];

/** They order or time piscina's own tasks, and under the shared dispatch those are not the user's. */
const PISCINA_ONLY = ['taskQueue', 'loadBalancer', 'workerHistogram', 'recordTiming'] as const;

export function planRunner<L extends Layout | undefined>(given: SlotRunnerOptions<L>): RunnerPlan {
  requireOptionsObject('SlotRunner', given);
  // A later piscina may know an option that this list lacks, so unknown ones are passed on.
  const unknown = unknownOptions(given, RUNNER_OPTIONS);
  const options = copyOptions(given, [...RUNNER_OPTIONS, ...unknown]);
  const { pool, maxBytes, filename, dispatch = 'piscina', maxWaiting = NO_LIMIT, timeout, grace, ...others } = options;
  requireDispatch(dispatch, others);
  if (maxWaiting !== NO_LIMIT) requireInteger('maxWaiting', maxWaiting);
  if (pool !== undefined && maxBytes !== undefined && maxBytes !== null) {
    throw new TypeError("maxBytes is the size of the runner's own allocator. Give pool or maxBytes, not both.");
  }
  for (const name of unknown) {
    if (Reflect.get(options, name) !== undefined) warnOnce(`SlotRunner has no option ${show(name)}.`);
  }
  // A URL of another realm is no `instanceof URL`.
  const path = typeof filename === 'object' && filename?.href !== undefined ? fileURLToPath(filename.href) : filename;
  return {
    pool,
    maxBytes: maxBytes ?? DEFAULT_MAX_BYTES,
    dispatch,
    maxWaiting,
    limits: {
      timeout: requireTimeout(timeout ?? undefined, NO_LIMIT),
      grace: requireTimeout(grace ?? undefined, 0, 'grace'),
    },
    piscinaOptions: { ...others, filename: path as string | null | undefined },
  };
}

function requireDispatch(dispatch: unknown, options: PiscinaOptions): void {
  if (dispatch === 'piscina') return;
  if (dispatch !== 'shared') throw new TypeError(`dispatch must be 'piscina' or 'shared', but is ${show(dispatch)}.`);
  const refused = PISCINA_ONLY.find((name) => options[name]);
  if (refused !== undefined) throw piscinaOnlyError(refused);
}
