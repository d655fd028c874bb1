import { takeRealm } from './realm.js';

/** Unwinds a thread that was stopped in the middle of an event. */
export const STOPPED = new Error('This thread has been stopped.');

/** Bytes. A board for unlimited concurrency is far larger, but a run uses only its first records. */
const MOST_SAVED = 2 ** 21;

/** Events that keep their order, such as the messages of one port. Between lanes any order is possible. */
export class Lane {
  events = [];
  isOpen = true;

  constructor(thread) {
    this.moveTo(thread);
  }

  moveTo(thread) {
    this.thread?.lanes.delete(this);
    this.thread = thread;
    this.speed = thread.machine.random.pick([1, 1, 0.2]);
    thread.lanes.add(this);
  }

  get isReady() {
    return this.isOpen && this.events.length > 0 && !this.events[0].isHeld?.();
  }

  add(event) {
    this.events.push(event);
  }
}

/** One simulated thread: an event loop, and a realm that has its own queue of promise jobs. */
export class Thread {
  realm = takeRealm();
  lanes = new Set();
  /** The timers, ports and workers that keep this thread's event loop alive. */
  refs = new Set();
  ticks = [];
  ports = new Set();
  /** The shared memory that it has used. */
  buffers = new Set();
  environment = new Map();
  /** What to call for each object, should it be collected. */
  finalizers = new WeakMap();
  isDead = false;
  isBlocked = false;
  /** Stands for the event that it is running, or ran last. */
  event = null;
  #isSuspended = false;
  #remains = null;

  constructor(machine, onUncaught) {
    this.machine = machine;
    this.id = machine.threads.push(this) - 1;
    this.speed = machine.random.pick([1, 1, 0.1, 10]);
    this.onUncaught = onUncaught;
  }

  /** Whether it has lost its core in the middle of an event. */
  get isPreempted() {
    return this.#isSuspended && !this.isBlocked;
  }

  run(event) {
    this.machine.stack.push(this);
    this.event = {};
    this.ticks.push(event);
    while (this.ticks.length > 0) {
      while (this.ticks.length > 0) this.attempt(this.ticks.shift());
      this.realm.runJobs();
    }
    for (const [bytes, saved] of this.#remains ?? []) bytes.set(saved);
    this.machine.stack.pop();
  }

  attempt(callback) {
    try {
      this.requireAlive();
      callback();
    } catch (error) {
      if (!this.isDead && !this.machine.isOver) this.onUncaught(error);
    }
  }

  /** Acts as if `target` had been garbage collected. */
  finalize(target) {
    this.finalizers.get(target)();
  }

  stop() {
    this.isDead = true;
    for (const port of this.ports) port.close();
    if (this.machine.stack.at(-1) === this && !this.#isSuspended) this.#saveMemory();
  }

  /**
   * Whatever has an effect on another thread calls this first. A real thread stops without running its `catch` and
   * `finally` blocks. This one runs them, so `run` undoes what they write to shared memory.
   */
  requireAlive() {
    if (this.isDead) this.#saveMemory();
    if (this.isDead || this.machine.isOver) throw STOPPED;
  }

  preempt() {
    this.#suspend(() => this.machine.preempt());
  }

  /** Blocks until `isWoken()`, or for so long. */
  block(milliseconds, isWoken = () => false) {
    let isDue = false;
    const cancel = this.machine.after(milliseconds, () => (isDue = true));
    this.isBlocked = true;
    this.#suspend(() => this.machine.runUntil(() => isDue || this.isDead || isWoken()));
    this.isBlocked = false;
    cancel();
  }

  #suspend(runOthers) {
    this.requireAlive();
    this.#isSuspended = true;
    runOthers();
    this.#isSuspended = false;
    this.requireAlive();
  }

  #saveMemory() {
    this.#remains ??= Array.from(this.buffers, (buffer) => {
      const bytes = new Uint8Array(buffer, 0, Math.min(buffer.byteLength, MOST_SAVED));
      return [bytes, bytes.slice()];
    });
  }
}
