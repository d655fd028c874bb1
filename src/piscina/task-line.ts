import { LinkedList } from '../waiting/linked-list.js';
import type { Task } from './task.js';

/**
 * Tasks in the order in which they must start. Two marks move along it, each at its own pace: tasks are given places
 * from the one, and are given to the dispatch from the other. Every step takes constant time.
 */
export class TaskLine {
  /** The first task that has no place. No later one has a place. */
  nextToPlace: Task | null = null;
  /** The first task that is not carried. A later one can be, after a worker's death has returned this one. */
  nextToCarry: Task | null = null;
  readonly #tasks = new LinkedList<Task>();
  #added = 0;

  add(task: Task): void {
    task.order = this.#added++;
    this.#tasks.add(task);
    this.nextToPlace ??= task;
    this.nextToCarry ??= task;
  }

  /** It does nothing for a task that is not in the line. */
  remove(task: Task): void {
    if (this.nextToPlace === task) this.nextToPlace = task.next;
    if (this.nextToCarry === task) this.#pass(task);
    this.#tasks.remove(task);
  }

  markPlaced(task: Task): void {
    task.hasPlace = true;
    this.nextToPlace = task.next;
  }

  markCarried(task: Task): void {
    task.isCarried = true;
    this.#pass(task);
  }

  markReturned(task: Task): void {
    task.isCarried = false;
    if (this.nextToCarry === null || task.order < this.nextToCarry.order) this.nextToCarry = task;
  }

  /** A copy, with the last task first. */
  reversed(): Task[] {
    return this.#tasks.reversed();
  }

  #pass(task: Task): void {
    let { next } = task;
    while (next?.isCarried) next = next.next;
    this.nextToCarry = next;
  }
}
