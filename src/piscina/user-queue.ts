/* The runner's tasks as the program's own `taskQueue` and `loadBalancer` see them. */
import { performance } from 'node:perf_hooks';
import { type PiscinaTask, queueOptionsSymbol, type TaskQueue } from 'piscina';
import { throwUncaught } from '../errors.js';
import type { Task } from './task.js';

const descriptions = new WeakMap<Task, PiscinaTask>();
let nextTaskId = 0;

/** The same object at every call for one task. */
export function describe(task: Task): PiscinaTask {
  let description = descriptions.get(task);
  if (description === undefined) {
    const { filename, name, isAlone, queueOptions = null } = task;
    const [taskId, created] = [nextTaskId++, performance.now()];
    description = { taskId, filename, name, created, isAbortable: isAlone, [queueOptionsSymbol]: queueOptions };
    descriptions.set(task, description);
  }
  return description;
}

/** The program's `taskQueue`. It is the program's code, so this keeps its own record of the tasks that are in it. */
export class UserQueue {
  readonly #queue: TaskQueue;
  readonly #tasks = new Map<unknown, Task>();
  #sharingTasks = 0;

  constructor(queue: TaskQueue) {
    this.#queue = queue;
  }

  /** Whether it has a task that can share a worker. */
  get hasSharingTask(): boolean {
    return this.#sharingTasks > 0;
  }

  /** Whether `putBack` can restore a task's position. As in piscina, a queue with no `unshift` gets it by `push`. */
  get canUnshift(): boolean {
    return this.#queue.unshift !== undefined;
  }

  /** If the queue throws, so does this, and the task is not in it. */
  push(task: Task): void {
    this.#queue.push(describe(task));
    this.#note(task);
  }

  /** Undoes `shift`. */
  putBack(task: Task): void {
    const queue = this.#queue;
    if (queue.unshift === undefined || this.#tasks.size === 0) queue.push(describe(task));
    else queue.unshift(describe(task));
    this.#note(task);
  }

  shift(): Task | null {
    while (this.#tasks.size > 0) {
      const shift = (): unknown => this.#queue.shift() ?? null;
      let description = this.#guard(shift);
      // A queue that throws once must not leave its tasks beside an idle worker.
      if (description === undefined) description = this.#guard(shift);
      if (description === null || description === undefined) break;
      const task = this.#forget(description);
      // A queue may leave a task in its place when it is told to remove it.
      if (task !== undefined) return task;
    }
    return null;
  }

  /** It does nothing for a task that is not in the queue. */
  remove(task: Task): void {
    const description = descriptions.get(task) as PiscinaTask;
    if (this.#forget(description) !== undefined) this.#guard(() => this.#queue.remove(description));
  }

  /** Empties it. `shift` goes first, because `remove` may search the whole queue each time. */
  takeAll(): Task[] {
    const tasks = [...this.#tasks.values()];
    while (this.shift() !== null);
    return tasks;
  }

  #note(task: Task): void {
    this.#tasks.set(describe(task), task);
    if (!task.isAlone) this.#sharingTasks++;
  }

  #forget(description: unknown): Task | undefined {
    const task = this.#tasks.get(description);
    this.#tasks.delete(description);
    if (task?.isAlone === false) this.#sharingTasks--;
    return task;
  }

  /** No one task is to blame for such an exception, so it is an uncaught one, as in piscina. */
  #guard<Result>(call: () => Result): Result | undefined {
    try {
      return call();
    } catch (error) {
      throwUncaught(error);
      return undefined;
    }
  }
}
