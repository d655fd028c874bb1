/* The contract between the scheduler, which decides everything about a task, and a dispatch, which only carries it. */
import type { Interruption } from '../core/queues/interruptions.js';
import type { Task } from './task.js';
import type { WorkerThread } from './worker-thread.js';

export interface Dispatch {
  /**
   * Why it may take a task that has no place:
   * - `'ahead'`: so that a worker can start that task as soon as it is free. The task still counts as waiting.
   * - `'balanced'`: because the program's `loadBalancer` has found room for it. The task then has a place.
   */
  readonly takes: 'ahead' | 'balanced';
  /**
   * Sends the task on its way. False if there is no room now, or if the task has ended meanwhile.
   * If it throws, it has kept nothing of the task.
   */
  carry(task: Task): boolean;
  /** Sees to it that there are workers for its tasks, and for so many more that it has not taken. It may return tasks. */
  staff(uncarried: number): void;
  /** Lets go of the task if it has not started, in which case it never will. Says whether it did. */
  recall(task: Task): boolean;
  /** Lets go of the task wherever it is, and ends the worker that is running it. */
  cancel(task: Task): void;
  /** Aborts the `signal` of a task that has started. It keeps the task, and reports its ending as any other's. */
  interrupt(task: Task, why: Interruption): void;
  /** Whether the handler of a task with a `timeout` is running at this moment. */
  isTiming(task: Task): boolean;
}

/**
 * What a dispatch reports. With each report but `timingBegan` it has let go of the tasks that it names.
 * No report calls the dispatch back, so the dispatch calls `advance` when it has made them all.
 */
export interface DispatchOwner {
  timingBegan(task: Task): void;
  /** `ending` is what the handler returned, or a `Thrown`. */
  finished(task: Task, ending: unknown): void;
  /** The handler did not run to its end, though its worker lives. */
  failed(task: Task, error: Error): void;
  /** The task has not started, and must be carried again. */
  returned(task: Task): void;
  /** `worker` has died of `error` with these tasks. The unstarted ones are in the order in which it got them. */
  workerDied(worker: WorkerThread, error: Error, started: Task[], unstarted: Task[]): void;
  advance(): void;
}
