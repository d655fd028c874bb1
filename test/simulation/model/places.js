/** Which tasks have a place, and so count as running. It knows only the rule, and nothing of the workers. */
export class Places {
  /** The tasks that have their slot and have not ended, in the order in which they get places. */
  line = [];
  #plan;
  #given = 0;

  constructor(plan) {
    this.#plan = plan;
  }

  get placed() {
    return this.line.filter(({ place }) => place !== undefined);
  }

  get queued() {
    return this.line.filter(({ place }) => place === undefined);
  }

  hasRoomFor(task) {
    const tasks = [...this.placed, task];
    const alone = tasks.filter(({ isAlone }) => isAlone).length;
    const plain = tasks.length - alone;
    const { concurrency, maxThreads } = this.#plan;
    return alone + (plain === 0 ? 0 : Math.max(1, Math.ceil(plain / concurrency))) <= maxThreads;
  }

  add(task) {
    this.line = [...this.placed, ...[...this.queued, task].sort((a, b) => b.priority - a.priority)];
    this.#give();
  }

  remove(task) {
    this.line = this.line.filter((other) => other !== task);
    this.#give();
  }

  #give() {
    for (const task of this.queued) {
      if (!this.hasRoomFor(task)) return;
      task.place = this.#given++;
    }
  }
}
