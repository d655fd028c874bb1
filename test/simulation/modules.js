/* The modules that the simulated workers load, and the handler in them. They report to the model. */
import { clone } from './machine/clone.js';

export const OWN_MODULE = '/virtual/own.js';

/** The options by which a task names each kind of target. Any other kind is a module that loads in that way. */
const TARGETS = { own: {}, missing: { name: 'missing' }, unwrapped: { name: 'unwrapped' } };
export const optionsFor = (target) => TARGETS[target] ?? { filename: `/virtual/${target}.js` };

/** It needs a slot of the runner's value memory. */
export const largeTextOf = (id) => `${id}.`.repeat(1500);

/** A number, a plain object, shared memory and a long text each travel in a different way. */
export function resultOf({ id, largeResult }) {
  const result = largeResult ? largeTextOf(id) : id;
  return [result, { result }, { result, shared: new SharedArrayBuffer(4) }][id % 3];
}

export class Modules {
  #model;
  #plan;
  /** For each thread, its modules by path. */
  #loaded = new Map();

  constructor(model, plan) {
    this.#model = model;
    this.#plan = plan;
  }

  require(thread, path) {
    const { exports } = this.#moduleOf(thread, path);
    if (exports === undefined) throw new Error('This module must be imported.');
    return exports;
  }

  import(thread, path) {
    return this.#moduleOf(thread, path).promise;
  }

  #moduleOf(thread, path) {
    thread.requireAlive();
    if (!this.#loaded.has(thread)) this.#loaded.set(thread, new Map());
    const modules = this.#loaded.get(thread);
    if (!modules.has(path)) modules.set(path, this.#load(thread, path));
    return modules.get(path);
  }

  #load(thread, path) {
    const { random } = thread.machine;
    const { global } = thread.realm;
    const isOwn = path === OWN_MODULE;
    const how = isOwn ? random.key(this.#plan.loads) : path.match(/(\w+)\.js/)[1];
    const exports = {
      __esModule: true,
      default: thread.require('slabpool/piscina').slotTask((payload, { data }) => this.#handle(thread, payload, data)),
      unwrapped: () => 'unwrapped',
    };
    const endLoading = this.#model.loading(thread, isOwn, how);
    if (how === 'good') {
      endLoading();
      return { exports, promise: global.Promise.resolve(exports) };
    }
    const promise = new global.Promise((resolve, reject) => {
      const finish = () => {
        endLoading();
        if (how === 'exits') global.process.exit(1);
        if (how === 'throws') reject(new global.Error(`${path} is broken.`));
        else resolve(exports);
      };
      if (how !== 'never') global.setTimeout(finish, random.pick(how === 'slow' ? [1, 10, 30, 1500] : [1, 10]));
    });
    return { promise };
  }

  #handle(thread, payload, data) {
    thread.requireAlive();
    const { global } = thread.realm;
    const bytes = payload.slice();
    const task = this.#model.started(thread, bytes, data);
    const isWhole = task.data !== 'large' || data.extra === largeTextOf(task.id);
    this.#model.require(isWhole, 'A handler got data that is not that of its task.');
    const finish = () => {
      thread.preempt();
      // The second line waits behind the first, so a worker that ends now loses it.
      if (task.prints) for (const line of ['first', 'last']) global.process[task.prints].write(`${task.id} ${line}`);
      if (bytes.length > 0) bytes[1] = task.id;
      this.#model.handlerEnded(task);
      if (task.throws) throw new global.Error(`Task ${task.id} threw.`);
      return clone(resultOf(task), global);
    };
    if (task.handler === 'exits') global.process.exit(1);
    if (task.handler === 'returns') return finish();
    // A thread that blocked on top of another would hold that one up too.
    if (task.handler === 'blocks' && thread.machine.stack.length === 1) {
      thread.block(task.duration);
      return finish();
    }
    return new global.Promise((resolve, reject) => {
      const later = () => {
        if (task.handler === 'crashes') throw new global.Error('A stray exception.');
        try {
          resolve(finish());
        } catch (error) {
          reject(error);
        }
      };
      if (task.handler === 'hangs') return;
      if (task.duration === 0) global.setImmediate(later);
      else global.setTimeout(later, task.duration);
    });
  }
}
