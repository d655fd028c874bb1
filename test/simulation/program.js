/* The program on the caller's thread. Its actions use only the public API, and it reports each to the model. */
import { fillOf, inputOf, SLOT_SIZE } from './inputs.js';
import { clone } from './machine/clone.js';
import { MapLoop } from './map-loop.js';
import { OWN_MODULE, optionsFor } from './modules.js';
import { GRACES, slotsOf } from './plan.js';
import { steeringOptions } from './steering.js';
import { StreamLoop } from './stream-loop.js';
import { largeTextOf } from './values.js';

export class Program {
  pool;
  runner;
  closeEvents = 0;
  /** Whether it listens for piscina's `'error'`. */
  listens;
  hasHeardGivingUp = false;
  #model;
  #plan;
  #thread;
  #random;

  constructor(model, thread) {
    [this.#model, this.#plan, this.#thread, this.#random] = [model, model.plan, thread, model.machine.random];
  }

  start() {
    const [model, plan, { require }] = [this.#model, this.#plan, this.#thread];
    const { dispatch, minThreads, maxThreads, maxQueue, maxWaiting, closeTimeout, idleTimeout, atomics } = plan;
    const capacity = slotsOf(plan);
    this.pool = require('slabpool').createPool({ slotSize: SLOT_SIZE, capacity, maxCapacity: capacity });
    // The pool's own races are the explorer's to find, and its gate would block a thread on top of the one it waits for.
    const { control, slabs } = this.pool.share();
    for (const buffer of [control, ...slabs]) model.machine.indivisible.add(buffer);
    this.runner = new (require('slabpool/piscina').SlotRunner)({
      ...{ dispatch, minThreads, maxThreads, maxQueue, maxWaiting, closeTimeout, idleTimeout, atomics },
      ...steeringOptions(model, require('piscina')),
      concurrentTasksPerWorker: plan.concurrency,
      grace: plan.grace,
      filename: OWN_MODULE,
      pool: this.pool,
    });
    this.runner.piscina.on('close', () => this.closeEvents++);
    // An exception on an idle worker ends a program that does not listen, as it does under piscina.
    const mayCrash = plan.actions.crash > 0 || plan.handlers.crashes > 0;
    this.listens = mayCrash || this.#random.chance(0.5);
    if (this.listens) this.runner.piscina.on('error', (error) => this.#onError(error));
  }

  /* The actions. */

  run() {
    const [model, plan, random] = [this.#model, this.#plan, this.#random];
    const { task, options } = this.#newCall({ data: random.key(plan.data) });
    const { controller } = task;
    model.given(task);
    const hasSlot = task.input !== 'none';
    if (hasSlot) options.read = (payload, value) => this.#read(task, payload) ?? value;
    // A listener that is added before the call of `run` hears of the abort before the runner does.
    const listensFirst = random.chance(0.5);
    const listen = () => random.chance(plan.listener) && controller?.signal.addEventListener('abort', this.#reenter);
    if (listensFirst) listen();
    // A getter in the data runs before its task is submitted, so a task that it gives goes first.
    const submit = () => !hasSlot && task.submission === undefined && model.submitted(task);
    if (task.data !== 'getter' || task.isLate) submit();
    else task.afterGetter = submit;
    this.#thread.realm.observe(
      this.runner.run(inputOf(model, this.#thread, task), options),
      (value) => model.settled(task, { value }),
      (error) => model.settled(task, { error }),
    );
    if (!listensFirst) listen();
    // To find an idle worker for a message, the runner takes the results that are ready, which have yet to settle.
    if (plan.dispatch === 'shared' && ['cloned', 'transferred'].includes(task.data)) model.isReentered = true;
  }

  stream() {
    const [model, plan, random] = [this.#model, this.#plan, this.#random];
    const generator = random.key(plan.generators);
    const { task, options } = this.#newCall({
      data: random.key({ ...plan.data, getter: 0 }),
      generator: generator !== 'none' && generator,
      count: Number(random.key(plan.counts)),
      values: random.key(plan.values),
      gap: random.pick([0, 0, 0, 1]),
      reader: random.key(plan.readers),
      reads: random.pick([1, 1, 4]),
      yielded: 0,
      owed: 0,
    });
    const hasSlot = task.input !== 'none';
    const values = this.runner.stream(inputOf(model, this.#thread, task), options);
    const begin = () => {
      this.#tell(`begins to read stream ${task.id}`);
      model.given(task);
      if (!hasSlot) model.submitted(task);
      task.loop = loop;
      loop.read();
      // The task of a stream needs a message, as some of `run` do.
      if (plan.dispatch === 'shared') model.isReentered = true;
    };
    const loop = new StreamLoop(model, this.#thread, task, values);
    const beginning = random.key(plan.beginnings);
    if (beginning === 'now') begin();
    else if (beginning === 'later') loop.after(random.pick([1, 30]), begin);
  }

  leaveStream() {
    this.#random.pick(this.#model.loops.filter(({ isDone }) => !isDone))?.leave();
  }

  /** The loops that had stopped read on. */
  resumeStreams() {
    for (const loop of this.#model.loops) loop.read();
  }

  abort() {
    const isOpen = ({ controller }) => controller?.signal.aborted === false;
    const tasks = this.#random.chance(0.9) ? this.#model.pending : this.#model.tasks;
    const task = this.#random.pick(tasks.filter(isOpen));
    if (task === undefined) return;
    this.#tell(`aborts task ${task.id}`);
    this.#model.aborted(task);
    task.controller.abort();
    this.#model.abortReturned(task);
  }

  terminate() {
    const worker = this.#random.pick(this.runner.piscina.threads);
    if (worker === undefined) return;
    this.#model.ending(worker.thread, 'program');
    worker.terminate();
  }

  /** A worker dies wherever it is, as when it runs out of memory. */
  crash() {
    const workers = [...this.#model.workers.values()].filter(({ isLoaded }) => isLoaded);
    const { handle } = this.#random.pick(workers.filter(({ thread }) => !thread.isDead)) ?? {};
    handle?.die(1, this.#random.pick([undefined, new Error('A stray exception.')]));
  }

  map() {
    const [model, random, { realm }] = [this.#model, this.#random, this.#thread];
    if (model.hasOpenMap || model.isEnding) return;
    const map = new MapLoop(model, realm, { length: 1 + random.below(8), ordered: random.chance(0.5) });
    const options = {
      data: clone({ id: -1 }, realm.global),
      ordered: map.ordered,
      concurrency: random.pick([1, 3, 8]),
    };
    this.#tell(`maps ${map.length} tasks, ${map.ordered ? 'in order' : 'in any order'}`);
    model.maps.push(map);
    map.start(this.runner.map(this.#inputsOf(map), options));
  }

  leaveMap() {
    const map = this.#model.maps.find(({ isOpen, isLeft }) => isOpen && !isLeft);
    if (map === undefined) return;
    this.#tell('leaves its map');
    this.#model.reached.add('a map is left');
    map.leave();
  }

  /** The program computes for a while, so the workers' news and its own timers pile up. */
  compute() {
    const { machine } = this.#model;
    // The caller must not block on top of a worker, nor under one that blocks.
    if (machine.blocks || machine.stack.length > 1) return;
    this.#tell('computes');
    const milliseconds = this.#random.pick([2, 15, 40]);
    this.#model.computed += milliseconds;
    this.#thread.block(milliseconds);
  }

  close(force = false) {
    const model = this.#model;
    this.#tell(force ? 'closes by force' : 'closes');
    const doomed = model.closing(force);
    this.#awaitEnd(this.runner.close({ force }), () => {
      model.require(this.closeEvents === 1, `When close resolved, 'close' had been emitted ${this.closeEvents} times.`);
    });
    for (const task of doomed) model.withdraw(task);
  }

  forceClose() {
    this.close(true);
  }

  destroy() {
    this.#tell('destroys');
    this.#model.destroying();
    this.#awaitEnd(this.runner.destroy(), () => {});
  }

  /** The live slots of the runner's value memory, or undefined if no worker has been sent that, or it is closed. */
  liveValues() {
    const { valueMemory } = this.#model.machine;
    if (valueMemory === undefined || this.#model.isEnding) return undefined;
    return this.#thread.require('slabpool').attachAllocator(valueMemory).stats().live;
  }

  /* Their parts. */

  #tell(what) {
    this.#model.machine.tell(`the program ${what}`);
  }

  /** A task of `run` or `stream`, with the options that both take. */
  #newCall(traits) {
    const [plan, random] = [this.#plan, this.#random];
    const controller = random.chance(plan.signal) ? new AbortController() : undefined;
    const timeout = random.chance(plan.timeout) ? random.pick([2, 10, 30, 300]) : undefined;
    const ownGrace = random.chance(plan.ownGrace) ? random.pick(GRACES) : undefined;
    const grace = ownGrace ?? plan.grace;
    const input = random.key({ none: 3, fill: 7, ...(plan.hasSlowInputs && plan.slowInputs) });
    const fillings = { upload: plan.uploads, slowFill: plan.slowFills }[input];
    const task = this.#newTask({
      input,
      ...(fillings && { filling: random.key(fillings), delay: random.pick([0, 0, 1, 10, 300]) }),
      controller,
      timeout,
      grace,
      isAlone: (controller !== undefined || timeout !== undefined) && grace < Infinity,
      target: random.key(plan.targets),
      priority: plan.steering === 'taskQueue' ? random.below(3) : 0,
      ...traits,
    });
    const limits = { signal: controller?.signal, timeout, grace: ownGrace };
    const options = { ...optionsFor(task.target), ...this.#dataOf(task), ...limits };
    if (plan.steering !== 'none') options.queueOptions = { id: task.id };
    return { task, options };
  }

  #newTask(traits) {
    const [plan, random] = [this.#plan, this.#random];
    const heeds = random.key(plan.heeds);
    const task = {
      id: this.#model.tasks.length,
      handler: random.key(plan.handlers),
      duration: random.pick([0, 1, 2, 10, 30]),
      largeResult: random.chance(plan.largeResult),
      heeds: heeds !== 'never' && heeds,
      lateness: heeds === 'never' ? 0 : random.pick([0, 0, 2, 20]),
      throws: random.chance(plan.throws),
      prints: random.chance(plan.prints) && random.pick(['stdout', 'stderr']),
      ...traits,
    };
    const shown = Object.entries(task).filter(([key, value]) => value && !['id', 'isAlone'].includes(key));
    const words = shown.map(([key, value]) => (typeof value === 'object' || value === true ? key : `${key}=${value}`));
    this.#tell(`gives task ${task.id}: ${words.join(' ')}`);
    this.#model.tasks.push(task);
    return task;
  }

  *#inputsOf(map) {
    while (map.tasks.length < map.length) {
      map.tasks.push(this.#newTask({ map, target: 'own', isAlone: false, priority: 0 }));
      this.#model.given(map.tasks.at(-1));
      yield fillOf(this.#model, map.tasks.at(-1));
    }
  }

  #dataOf(task) {
    const { id, data: kind } = task;
    const { global } = this.#thread.realm;
    const data = clone({ id }, global);
    if (kind === 'cloned') data.extra = new global.SharedArrayBuffer(4);
    if (kind === 'large') data.extra = largeTextOf(id);
    if (kind === 'transferred') data.extra = new global.ArrayBuffer(8);
    if (kind === 'getter') {
      const get = () => {
        this.#reenter();
        task.afterGetter?.();
      };
      Object.defineProperty(data, 'extra', { enumerable: true, get });
    }
    return kind === 'transferred' ? { data, transferList: [data.extra] } : { data };
  }

  #read({ id }, payload) {
    this.#model.require(payload.slice().join() === `${id},${id}`, `Task ${id} read a slot that is not its own.`);
  }

  #reenter = () => {
    this.#tell('is called from inside the runner');
    this.#model.reached.add('the runner is re-entered');
    this.#model.isReentered = true;
    this[this.#random.key({ run: 6, abort: 6, close: 1, forceClose: 1 })]();
  };

  #awaitEnd(promise, check) {
    const model = this.#model;
    model.closesPending++;
    const onEnd = () => {
      this.#tell('has seen the runner end');
      model.closesPending--;
      const isNoneLeft = [...model.workers.keys()].every(({ isDead }) => isDead);
      model.require(isNoneLeft, 'A worker outlived the end of the runner.');
      check();
    };
    this.#thread.realm.observe(promise, onEnd, (error) => model.machine.fail(`The close rejected: ${error.message}`));
  }

  #onError({ message }) {
    this.#tell(`hears of an error: ${message}`);
    if (message === 'Close operation timed out') this.hasHeardGivingUp = this.closeEvents === 0;
    else this.#model.require(/stray|is broken/.test(message), `Piscina emitted an error of its own: ${message}`);
  }
}
