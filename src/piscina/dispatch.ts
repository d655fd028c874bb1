/* What the life of a task asks of whatever carries it to a worker. */
import type { Loan } from '../control/loans.js';
import type { PiscinaRunOptions } from './workers.js';

export interface Task {
  loan: Loan;
  data: unknown;
  name: string | undefined;
  filename: string | undefined;
  transferList: PiscinaRunOptions['transferList'];
  signal: AbortSignal | undefined;
}

export interface Dispatch {
  /**
   * Resolves to how the handler ended: an `Outcome`, or a primitive other than `null` that it returned.
   * Rejects if it did not run to its end.
   */
  run(task: Task): Promise<unknown>;
}
