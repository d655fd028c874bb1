import { type Linked, LinkedList } from '../../waiting/linked-list.js';
import type { Task } from '../task.js';

/** What the caller knows of one record of the board. */
export interface Entry extends Linked<Entry> {
  readonly record: number;
  isUsed: boolean;
  /** Null if the task was withdrawn while a server prepared it. */
  task: Task | null;
  /** The record could not hold the task's data, so its server will ask for that. */
  isByPort: boolean;
  isAnswered: boolean;
  /** The record's interruption is set, for this task or for its last. */
  isInterrupted: boolean;
}

/** The caller's own account of the board's records. Each is free, used, or kept out of both by whoever took it. */
export class Records {
  /** The used ones in the ring's order, so those that a server has taken come first. */
  readonly inOrder = new LinkedList<Entry>();
  used = 0;
  readonly #count: number;
  readonly #entries: Entry[] = [];
  /** The one that was freed last is used first, since its memory is the likeliest to be in the cache. */
  readonly #free: number[] = [];

  constructor(count: number) {
    this.#count = count;
  }

  entryOf(record: number): Entry {
    return this.#entries[record];
  }

  hasFree(): boolean {
    return this.#free.length > 0 || this.#entries.length < this.#count;
  }

  /** Takes a free record, to `add` or to `free` again. */
  reserve(): number {
    const record = this.#free.pop() ?? this.#entries.length;
    this.#entries[record] ??= {
      record,
      isUsed: false,
      task: null,
      isByPort: false,
      isAnswered: false,
      isInterrupted: false,
      previous: null,
      next: null,
    };
    return record;
  }

  add(record: number, task: Task, isByPort: boolean): void {
    const entry = this.#entries[record];
    entry.isUsed = true;
    entry.task = task;
    entry.isByPort = isByPort;
    entry.isAnswered = false;
    entry.isInterrupted = false;
    task.index = record;
    this.inOrder.add(entry);
    this.used++;
  }

  /** The record is no longer used, and not yet free. */
  remove(entry: Entry): void {
    entry.isUsed = false;
    entry.task = null;
    this.inOrder.remove(entry);
    this.used--;
  }

  free(record: number): void {
    this.#free.push(record);
  }

  release(entry: Entry): void {
    this.remove(entry);
    this.free(entry.record);
  }
}
