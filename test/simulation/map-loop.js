import { causeOf, judgeEnding } from './model/endings.js';

/** A `for await` loop over `runner.map`, which the program may leave at any moment. */
export class MapLoop {
  tasks = [];
  isLeft = false;
  #model;
  #realm;
  #results;
  /** Calls of `next` and `return` that have not settled. */
  #calls = 0;

  constructor(model, realm, { length, ordered }) {
    [this.#model, this.#realm, this.length, this.ordered] = [model, realm, length, ordered];
  }

  get isOpen() {
    return this.#calls > 0;
  }

  start(results) {
    this.#results = results;
    this.#call('next');
  }

  leave() {
    this.isLeft = true;
    this.#call('return');
    // A forced close has decided already which tasks are spared.
    if (this.#model.isForced) return;
    for (const task of this.tasks) this.#model.withdraw(task);
  }

  #call(method) {
    this.#calls++;
    this.#realm.observe(
      this.#results[method](),
      ({ done, value }) => (done ? this.#end() : this.#take(value)),
      (error) => this.#end(error),
    );
  }

  #take({ index, value }) {
    const task = this.tasks[index];
    const isNext = task === this.tasks.find(({ isSettled }) => !isSettled);
    this.#model.require(!task.isSettled && (isNext || !this.ordered), `A map gave task ${task.id} out of turn.`);
    judgeEnding(this.#model, task, { value });
    task.isSettled = true;
    if (!this.isLeft) this.#call('next');
    this.#calls--;
  }

  #end(error) {
    const model = this.#model;
    const unsettled = this.tasks.filter(({ isSettled }) => !isSettled);
    model.machine.tell(`the map ends: ${error?.message ?? 'done'}`);
    if (error === undefined) {
      model.require(this.isLeft || (this.tasks.length === this.length && unsettled.length === 0), 'A map ended early.');
    } else {
      const isStopped = error.code === 'SLAB_CLOSED' && model.isEnding;
      const hasCause = isStopped || unsettled.some((task) => causeOf(model, task, error));
      model.require(hasCause, `A map failed for no reason: ${error.code} ${error.message}`);
    }
    if (--this.#calls > 0) return;
    for (const task of this.tasks) {
      model.withdraw(task);
      model.places.remove(task);
    }
  }
}
