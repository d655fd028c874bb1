/* The modules that the simulated workers load. They report to the model. */
import { handle } from './handler.js';

export const OWN_MODULE = '/virtual/own.js';

/** The options by which a task names each kind of target. Any other kind is a module that loads in that way. */
const TARGETS = { own: {}, missing: { name: 'missing' }, unwrapped: { name: 'unwrapped' } };
export const optionsFor = (target) => TARGETS[target] ?? { filename: `/virtual/${target}.js` };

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
      default: thread
        .require('slabpool/piscina')
        .slotTask((payload, context) => handle(this.#model, thread, payload, context)),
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
}
