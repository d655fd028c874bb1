/* The handler of every simulated task. It does what the task's traits say, and reports to the model. */
import { fileURLToPath } from 'node:url';
import { Heeding } from './heeding.js';
import { clone } from './machine/clone.js';
import { noteSent, noteYield } from './model/streams.js';
import { largeTextOf, resultOf, yieldOf } from './values.js';

const GENERATORS = fileURLToPath(new URL('generators.cjs', import.meta.url));

export function handle(model, thread, payload, context) {
  thread.requireAlive();
  const { data } = context;
  const bytes = payload.slice();
  const task = model.started(thread, bytes, data);
  const isWhole = task.data !== 'large' || data.extra === largeTextOf(task.id);
  model.require(isWhole, 'A handler got data that is not that of its task.');
  const handler = new Handler(model, thread, task, bytes, new Heeding(model, thread, task, context));
  return task.generator ? handler.generate() : handler.conclude();
}

class Handler {
  #model;
  #thread;
  #task;
  #bytes;
  #heeding;

  constructor(model, thread, task, bytes, heeding) {
    [this.#model, this.#thread, this.#task, this.#bytes, this.#heeding] = [model, thread, task, bytes, heeding];
  }

  /** A generator yields its values, and then ends as any other handler does. */
  generate() {
    const [model, thread, task, heeding] = [this.#model, this.#thread, this.#task, this.#heeding];
    const { global } = thread.realm;
    const resumed = () => {
      thread.requireAlive();
      task.isPaused = false;
      noteSent(model, task);
    };
    return thread.require(GENERATORS).generate(task.generator, {
      hasMore: () => task.yielded < task.count && !heeding.shouldStop(),
      compute: () => task.gap > 0 && this.#mayBlock && heeding.block(task.gap),
      wait: () => task.gap > 0 && new global.Promise((resolve) => heeding.wait(task.gap, resolve)),
      nextValue() {
        thread.preempt();
        const value = clone(yieldOf(task, task.yielded), global);
        noteYield(model, task);
        return value;
      },
      resumed,
      conclude: () => this.conclude(),
      closed: () => {
        resumed();
        if (task.endedAt === undefined) this.#end();
      },
    });
  }

  conclude() {
    const [task, { global }] = [this.#task, this.#thread.realm];
    if (task.handler === 'exits') global.process.exit(1);
    if (task.handler === 'returns') return this.#finish();
    if (task.handler === 'blocks' && this.#mayBlock) {
      this.#heeding.block(task.duration);
      return this.#finish();
    }
    if (task.generator === 'sync') return this.#finish();
    return new global.Promise((resolve, reject) => {
      const later = () => {
        if (task.handler === 'crashes' && task.heardAt === undefined) throw new global.Error('A stray exception.');
        try {
          resolve(this.#finish());
        } catch (error) {
          reject(error);
        }
      };
      this.#heeding.wait(task.handler === 'hangs' ? Infinity : task.duration, later);
    });
  }

  /** A thread that blocked on top of another would hold that one up too. */
  get #mayBlock() {
    return this.#thread.machine.stack.length === 1;
  }

  #finish() {
    const [task, { global }] = [this.#task, this.#thread.realm];
    this.#end();
    task.hasConcluded = true;
    if (task.throws) throw new global.Error(`Task ${task.id} threw.`);
    return clone(resultOf(task), global);
  }

  #end() {
    const [task, bytes, { global }] = [this.#task, this.#bytes, this.#thread.realm];
    this.#thread.preempt();
    // The second line waits behind the first, so a worker that ends now loses it.
    if (task.prints) for (const line of ['first', 'last']) global.process[task.prints].write(`${task.id} ${line}`);
    if (bytes.length > 0) bytes[1] = task.id;
    this.#heeding.leaveLook();
    this.#model.handlerEnded(task);
  }
}
