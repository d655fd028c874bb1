import { Lane } from './machine/thread.js';
import { judgeStreamEnding, judgeValue } from './model/streams.js';

/**
 * A loop over `runner.stream`. Its task's `reader` says how it reads. One that 'breaks', 'drops' its iterator, 'rests' for a
 * while or 'stops' until the runner has ended does so after `task.reads` values.
 */
export class StreamLoop {
  /** Calls of `next`, and the values that they have given. */
  asked = 0;
  received = 0;
  isWaiting = false;
  isReturning = false;
  /** It has seen the end of its stream, or has left it. */
  isDone = false;
  /** The longest time for which it has not called `next`, since the runner began to close. */
  #longestRest = 0;
  #askedAt = 0;
  #model;
  #thread;
  #task;
  #values;
  #lane;

  constructor(model, thread, task, values) {
    [this.#model, this.#thread, this.#task, this.#values, this.#lane] = [model, thread, task, values, new Lane(thread)];
  }

  get longestRest() {
    const { machine, closedAt = Infinity } = this.#model;
    return Math.max(this.#longestRest, machine.now - Math.max(closedAt, this.#askedAt));
  }

  /** The program's timer is not one of the thread's, since the model takes those for the runner's. */
  after(milliseconds, act) {
    this.#model.machine.after(milliseconds, () => this.#lane.add(act));
  }

  read() {
    if (this.isDone || this.isWaiting) return;
    const [model, task] = [this.#model, this.#task];
    const wasAborted = task.abortedAt !== undefined;
    [this.#longestRest, this.#askedAt, this.isWaiting] = [this.longestRest, model.machine.now, true];
    this.asked++;
    this.#thread.realm.observe(
      this.#values.next(),
      ({ done, value }) => (done ? this.#end({ value }) : this.#take(value, wasAborted)),
      (error) => this.#end({ error }),
    );
  }

  /** A call of `next` may still be waiting, as when a program races it against a timer. */
  leave() {
    this.#depart('breaks out of');
    this.isReturning = true;
    this.#thread.realm.observe(
      this.#values.return(),
      () => (this.isReturning = false),
      (error) => this.#model.machine.fail(`A break rejected: ${error.message}`),
    );
    this.#model.interrupted(this.#task);
  }

  #drop() {
    this.#depart('drops');
    this.#thread.finalize(this.#values);
    this.#model.interrupted(this.#task);
  }

  #depart(verb) {
    const model = this.#model;
    model.machine.tell(`the program ${verb} stream ${this.#task.id}`);
    model.reached.add(`the program ${verb} a stream`);
    this.isDone = true;
    model.left(this.#task);
  }

  #take(value, wasAborted) {
    const { reader, reads } = this.#task;
    this.isWaiting = false;
    judgeValue(this.#model, this.#task, value, wasAborted);
    if (this.isDone) return;
    if (reader === 'slow') this.after(1 + (this.#task.id % 4), () => this.read());
    else if (reader === 'fast' || this.received !== reads) this.read();
    else if (reader === 'breaks') this.leave();
    else if (reader === 'drops') this.after(5, () => this.isDone || this.#drop());
    else if (reader === 'rests') this.after(this.#model.machine.random.pick([20, 600, 1500]), () => this.read());
  }

  #end(outcome) {
    this.isWaiting = false;
    if (this.isDone) return;
    this.isDone = true;
    judgeStreamEnding(this.#model, this.#task, outcome);
  }
}
