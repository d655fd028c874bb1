/*
 * Runs simulated threads on one real thread, in an order that the seed decides, and keeps their time.
 *
 * A thread is preempted, or blocks, by running the others from within its own call. The clock jumps ahead only when
 * nothing can run, so a lost wake-up shows as a stall and no timer hides it.
 */

/** What an event or a reading of the clock takes, in milliseconds. Without it a spin would never end. */
const TICK = 0.001;
/** Milliseconds. Ticks alone add up to so much only if the threads never rest. */
const LONGEST_BUSY = 100;

export class Machine {
  now = 0;
  /** The time for which threads have been held in the middle of an event. */
  stalled = 0;
  threads = [];
  /** The threads that are in the middle of an event. The last is the one that runs. */
  stack = [];
  /** Memory in whose operations no thread is preempted. */
  indivisible = new Set();
  /** The runner's value memory, once a message has carried it. */
  valueMemory;
  story = [];
  failure = null;
  isOver = false;
  /** Hears that nothing can happen before the time that it is given. */
  onQuiet = () => {};
  #steps = 0;
  #restedAt = 0;
  #alarms = [];
  #interruptions = [];

  constructor(random, { preemption, blocks }) {
    this.random = random;
    this.preemption = preemption;
    this.blocks = blocks;
  }

  /** Like the pool's, the races of the value memory are the explorer's to find. */
  noteMessage(message) {
    // The port of a stream carries it bare.
    const shared = message?.control ? message : (message?.task ?? message)?.valueMemory;
    if (!shared) return;
    this.valueMemory = shared;
    this.indivisible.add(shared.control);
  }

  tell(line) {
    this.story.push(`${this.now.toFixed(3).padStart(10)}  ${line}`);
  }

  /** It does not throw, since the code under test would catch that. */
  fail(message) {
    this.failure ??= message;
    this.isOver = true;
  }

  tick() {
    this.now += TICK;
    this.#steps++;
    if (this.now - this.#restedAt > LONGEST_BUSY) this.fail('The threads keep busy without end.');
    return this.now;
  }

  /** Alarms go off on whole milliseconds, as Node's timers do, so many go off together. Returns what cancels it. */
  after(milliseconds, ring) {
    const alarm = { due: Math.floor(this.now) + Math.ceil(milliseconds), ring };
    if (alarm.due < Infinity)
      this.#alarms.splice(this.#alarms.findLastIndex(({ due }) => due <= alarm.due) + 1, 0, alarm);
    return () => {
      this.#alarms = this.#alarms.filter((other) => other !== alarm);
    };
  }

  /** Calls `act` so many steps from now, even in the middle of an event, or sooner if all falls quiet. */
  interrupt(steps, act) {
    this.#interruptions.push({ due: this.#steps + steps, act });
  }

  /** A place at which the running thread may lose its core. */
  preempt() {
    const { random } = this;
    this.tick();
    // If a worker blocked on top of the caller, the caller could never go on and wake it.
    if (this.blocks && this.stack.at(-1).id === 0) return;
    if (!this.#interruptIfDue() && !random.chance(this.preemption)) return;
    if (random.chance(0.2)) this.#stall();
    else for (let events = random.pick([1, 3, 20]); events > 0 && this.#step(); ) events--;
  }

  runUntil(isDone) {
    while (!this.isOver) {
      // A thread that has been woken may still have to wait for a core.
      if (isDone() && this.random.chance(0.5)) return;
      if (this.#step()) continue;
      if (isDone()) return;
      if (this.#interruptions.length > 0) this.#interruptions.shift().act();
      else this.#jump();
    }
  }

  #stall() {
    let isDone = false;
    this.stalled += 2;
    this.after(2, () => (isDone = true));
    this.runUntil(() => isDone);
  }

  #interruptIfDue() {
    const at = this.#interruptions.findIndex(({ due }) => due <= this.#steps);
    if (at >= 0) this.#interruptions.splice(at, 1)[0].act();
    return at >= 0;
  }

  /** Runs one event of a thread that is not in the middle of one. False if there is none. */
  #step() {
    this.#interruptIfDue();
    while (this.#alarms[0]?.due <= this.now) this.#alarms.shift().ring();
    const free = this.threads.filter((thread) => !thread.isDead && !this.stack.includes(thread));
    const lanes = free.flatMap((thread) => [...thread.lanes].filter((lane) => lane.isReady));
    if (lanes.length === 0 || this.isOver) return false;
    const lane = this.random.weighted(lanes, ({ speed, thread }) => speed * thread.speed);
    this.tick();
    lane.thread.run(lane.events.shift());
    return true;
  }

  #jump() {
    const next = this.#alarms[0]?.due ?? Infinity;
    if (this.stack.every((thread) => thread.isBlocked || thread.isDead)) this.onQuiet(next);
    if (next === Infinity) this.fail('Nothing can happen any more.');
    if (!this.isOver) this.now = Math.max(this.now, next);
    this.#restedAt = this.now;
  }
}
