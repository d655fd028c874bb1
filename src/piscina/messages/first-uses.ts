import type { PiscinaWorker } from '../piscina-adapter.js';
import type { Task } from '../task.js';

/**
 * A worker loads an export when it first gets a task for it. If it runs several tasks at once, a later task whose export
 * it has already could start meanwhile. This keeps such a task from that worker until the earlier one has started.
 */
export class FirstUses {
  /** The tasks that have not been seen to start, and whose export is new to their worker. */
  readonly pending: Map<Task, PiscinaWorker> = new Map();
  readonly #namesByFile = new WeakMap<PiscinaWorker, Map<string, Set<string>>>();

  /** Those of `workers` on which `task` cannot pass an earlier one. */
  allowed(workers: PiscinaWorker[], { filename, name }: Task): PiscinaWorker[] {
    if (this.pending.size === 0) return workers;
    const others = [...this.pending].filter(([first]) => first.filename !== filename || first.name !== name);
    return workers.filter((worker) => others.every(([, loading]) => loading !== worker));
  }

  sent(task: Task, worker: PiscinaWorker): void {
    const files = this.#namesByFile.get(worker) ?? new Map<string, Set<string>>();
    if (files.get(task.filename)?.has(task.name)) return;
    this.#namesByFile.set(worker, files.set(task.filename, (files.get(task.filename) ?? new Set()).add(task.name)));
    this.pending.set(task, worker);
  }

  /** The task has ended or been taken back. If it never started, the next task for its export is a first use again. */
  letGo(task: Task, hasStarted: boolean): void {
    const worker = this.pending.get(task);
    if (worker === undefined) return;
    this.pending.delete(task);
    if (!hasStarted) this.#namesByFile.get(worker)?.get(task.filename)?.delete(task.name);
  }
}
