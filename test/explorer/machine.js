/*
 * Runs several logical threads of synchronous code on one real thread, switching at any shared access.
 *
 * JavaScript cannot suspend a function, so a thread is suspended by throwing, and resumed by running it again from
 * its start with every earlier access answered from its log. The code under test is unchanged: it only sees other
 * `Atomics`, `Int32Array`, `BigInt64Array`, clock and event loop globals. Accesses are sequentially consistent.
 */

const SUSPEND = Symbol('suspend');
const MAX_STEPS = 5000;

/** Thrown where a call is cut short and its thread lives on. */
export const CUT = Symbol('cut');

/** No timer ever fires, so that none can make up for a lost wake-up. */
const timers = { setTimeout: () => ({ unref() {} }), clearTimeout() {} };

const thenable = (then) => ({ then });

/** Settles at once, so that a thread can see it without the real event loop. */
class PlainPromise {
  constructor(executor) {
    const reject = (error) => {
      throw error;
    };
    executor((value) => Object.assign(this, { value }), reject);
  }
}

export const CONTINUE = -1;
export const FAULT = -2;

export class Machine {
  constructor(byteLength) {
    this.buffer = new ArrayBuffer(byteLength);
    this.words = new Int32Array(this.buffer);
    this.wide = new BigInt64Array(this.buffer);
    /** A longer wait never runs out, so that it cannot make up for a lost wake-up. */
    this.longestTimeout = 1;
    this.globals = this.#makeGlobals();
  }

  /**
   * Runs `programs` to their ends. `decide(options)` picks at each point from `{ choice, cost }` options: the first is
   * the default, and a cost of 1 is a preemption. `FAULT` ends the current thread where it stands, or with
   * `cuts` throws there.
   */
  run(programs, canFault, cuts, decide) {
    this.threads = programs.map((program, index) => ({ index, program, log: [], state: 'ready', clock: 0 }));
    Object.assign(this, { canFault, cuts, decide, steps: 0, faulted: null, next: null, asyncWaits: [] });
    for (let thread = this.#pick(); thread !== null; thread = this.#pick()) this.#resume(thread);
    const stuck = this.threads.find(({ state }) => state === 'blocked');
    if (stuck) throw new Error(`thread ${stuck.index} waits for ever`);
  }

  /** A shared access: a point where another thread may run first. */
  step(access, isRead = false) {
    const thread = this.current;
    if (this.unwinding) throw SUSPEND;
    if (this.cursor === thread.log.length) {
      if (++this.steps > MAX_STEPS) throw new Error(`thread ${thread.index} makes no progress`);
      if (this.justResumed) this.justResumed = false;
      else this.#offerSwitch(thread);
      thread.justRead = isRead;
    }
    const result = this.once(access);
    if (result === CUT) throw CUT;
    return result;
  }

  /** A side effect that must not happen again when the thread is replayed. */
  once(effect) {
    if (this.unwinding) throw SUSPEND;
    const { log } = this.current;
    if (this.cursor === log.length) log.push(effect());
    return log[this.cursor++];
  }

  /** Blocks the current thread until `ready()`, and returns its value. */
  until(ready) {
    return this.once(() => {
      const thread = this.current;
      if (ready()) return ready();
      Object.assign(thread, { state: 'blocked', ready, timeout: Infinity });
      return this.#suspend();
    });
  }

  /** Runs the current thread's microtasks, and the callbacks of its asynchronous waits, until `isDone()`. */
  runEventLoop(isDone, isCalledAway = () => false) {
    const { microtasks, listeners } = this.current;
    while (!isDone()) {
      if (microtasks.length > 0) microtasks.shift()();
      else {
        const found = this.until(() => listeners.findIndex(({ wait }) => wait.woken) + 1 || -isCalledAway());
        if (found < 0) return;
        listeners.splice(found - 1, 1)[0].callback();
      }
    }
  }

  /** Whether some thread but the first has been woken from an asynchronous wait, and has yet to run. */
  hasWokenListener() {
    return this.threads.some((thread) => thread.index > 0 && this.#isRunnable(thread));
  }

  othersAreIdle(self) {
    return this.threads.every((thread) => thread.index === self || thread.state !== 'ready');
  }

  #resume(thread) {
    if (thread.state === 'blocked' && thread.waitingAt !== undefined) {
      thread.clock += thread.timeout;
      thread.waitingAt = undefined;
    }
    Object.assign(this, { current: thread, cursor: 0, unwinding: false, justResumed: thread.preempted });
    Object.assign(thread, { state: 'ready', ready: undefined, preempted: false, microtasks: [], listeners: [] });
    try {
      thread.program();
      thread.state = 'done';
    } catch (error) {
      if (error !== SUSPEND) throw error;
    }
  }

  #suspend() {
    this.unwinding = true;
    throw SUSPEND;
  }

  #isRunnable(thread) {
    return thread.state === 'ready' || (thread.state === 'blocked' && Boolean(thread.ready?.()));
  }

  #offerSwitch(thread) {
    const options = [{ choice: CONTINUE, cost: 0 }];
    for (const other of this.threads) {
      if (other !== thread && this.#isRunnable(other)) options.push({ choice: other.index, cost: 1 });
    }
    // To die after a read leaves the same memory as to die before it.
    const isNews = this.cuts || !thread.justRead;
    if (isNews && this.faulted === null && this.canFault(thread.index)) options.push({ choice: FAULT, cost: 0 });
    const choice = options.length === 1 ? CONTINUE : this.decide(options);
    if (choice === CONTINUE) return;
    if (choice === FAULT) {
      this.faulted = thread.index;
      if (this.cuts) return void thread.log.push(CUT);
      thread.state = 'faulted';
    } else {
      thread.preempted = true;
      this.next = this.threads[choice];
    }
    this.#suspend();
  }

  #pick() {
    const { next } = this;
    this.next = null;
    if (next !== null) return next;
    const options = this.threads.filter((t) => this.#isRunnable(t)).map((t) => ({ choice: t.index, cost: 0 }));
    // A timed wait can run out at any time. While another thread could run, that counts as preempting it.
    const cost = options.length > 0 ? 1 : 0;
    for (const { state, timeout, index } of this.threads) {
      if (state === 'blocked' && timeout !== Infinity) options.push({ choice: index, cost });
    }
    if (options.length === 0) return null;
    return this.threads[options.length === 1 ? options[0].choice : this.decide(options)];
  }

  #makeGlobals() {
    const { words, wide, buffer } = this;
    /** Where each view of 32-bit words starts. */
    const starts = new WeakMap();
    const wordView = (byteOffset = 0) => {
      const part = words.subarray(byteOffset / 4);
      const view = new Proxy(part, {
        get: (_, key) => this.step(() => part[key], true),
        set: (_, key, value) =>
          this.step(() => {
            part[key] = value;
            return true;
          }),
      });
      starts.set(view, byteOffset / 4);
      return view;
    };
    const atomics = {};
    for (const name of ['load', 'store', 'add', 'sub', 'and', 'or', 'exchange', 'compareExchange']) {
      atomics[name] = (view, at, a, b) =>
        this.step(
          () => Atomics[name](starts.has(view) ? words : wide, (starts.get(view) ?? view.start) + at, a, b),
          name === 'load',
        );
    }
    atomics.wait = (view, index, expected, limit = Infinity) => {
      const at = starts.get(view) + index;
      const thread = this.current;
      const timeout = limit > this.longestTimeout ? Infinity : limit;
      const sleeps = this.step(() => {
        if (words[at] === expected) Object.assign(thread, { state: 'blocked', waitingAt: at, timeout });
        return words[at] === expected;
      });
      if (sleeps && thread.state === 'blocked') this.#suspend();
    };
    atomics.waitAsync = (view, index, expected, timeout) => {
      const at = starts.get(view) + index;
      const begin = () => this.asyncWaits[this.asyncWaits.push({ at, woken: words[at] !== expected }) - 1];
      const wait = timeout === undefined ? this.step(begin) : {};
      return { async: true, value: thenable((callback) => this.current.listeners.push({ wait, callback })) };
    };
    atomics.notify = (view, index) =>
      this.step(() => {
        const at = starts.get(view) + index;
        for (const wait of this.asyncWaits) wait.woken ||= wait.at === at;
        for (const thread of this.threads) {
          if (thread.waitingAt === at) Object.assign(thread, { state: 'ready', waitingAt: undefined });
        }
      });
    const queueMicrotask = (callback) => this.current.microtasks.push(callback);
    const viewing = (type, sharedView) =>
      new Proxy(type, { construct: (_, args) => (args[0] === buffer ? sharedView(args[1]) : new type(...args)) });
    return {
      Atomics: atomics,
      Int32Array: viewing(Int32Array, wordView),
      BigInt64Array: viewing(BigInt64Array, (byteOffset) => ({ start: byteOffset / 8 })),
      ...timers,
      Promise: class extends PlainPromise {
        static resolve = (value = thenable(queueMicrotask)) => value;
      },
      queueMicrotask,
      performance: { now: () => this.once(() => this.current.clock) },
    };
  }
}
