/* What the life of a task asks of whatever carries it to a worker. */
import type { Loan } from '../control/loans.js';
import type { StartClock } from '../core/queues/start-clock.js';
import type { PartsPlan } from './worker/parts.js';
import type { PiscinaRunOptions } from './workers.js';

export interface Task {
  loan: Loan | null;
  data: unknown;
  parts: PartsPlan | undefined;
  queueOptions: object | undefined;
  name: string | undefined;
  filename: string | undefined;
  transferList: PiscinaRunOptions['transferList'];
  signal: AbortSignal | undefined;
  isTimed: boolean;
  /** Of a timed task. The dispatch sets it, and may take it away again. */
  clock: StartClock | null;
}

export interface Dispatch {
  /**
   * Resolves to how the handler ended: an `Outcome`, or a primitive other than `null` that it returned.
   * Rejects if it did not run to its end.
   */
  run(task: Task): Promise<unknown>;
  /** How many of its tasks find no worker free. */
  queued(): number;
  /** Whether one more would find none. */
  isBusy(): boolean;
  /** Lets the running tasks finish, and ends the workers. With `force` it rejects the others. */
  close(force: boolean): Promise<void>;
  destroy(): Promise<void>;
}
