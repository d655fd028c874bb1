/* How a simulated handler spends its time, and what it does about its signal meanwhile. */
import { judgeAbort, judgeLook } from './model/cancelling.js';

/** A task `heeds` its signal by 'polling', by 'listening' or not at all, and stops `lateness` milliseconds after it has heard. */
export class Heeding {
  #model;
  #thread;
  #task;
  #signal;
  #onAbort = () => {};

  constructor(model, thread, task, context) {
    [this.#model, this.#thread, this.#task] = [model, thread, task];
    if (!task.heeds) return;
    this.#signal = context.signal;
    // The listener stays after the handler has ended, so it would hear an abort that is meant for a later task.
    this.#signal.addEventListener('abort', () => {
      if (thread.isDead) return;
      judgeAbort(model, task, this.#signal.reason);
      if (task.heeds === 'listening') this.#onAbort();
    });
    if (this.#look()) judgeAbort(model, task, this.#signal.reason);
  }

  /** A handler that listens does not look, since a look would hide a lost wake-up. */
  shouldStop() {
    return this.#task.heeds === 'polling' ? this.#look() : this.#task.heardAt !== undefined;
  }

  /** Computes for so long, or until it should stop. */
  block(milliseconds) {
    const [thread, task] = [this.#thread, this.#task];
    if (task.heeds !== 'polling') return thread.block(milliseconds);
    for (let left = milliseconds; left > 0 && !this.#look(); left--) thread.block(1);
    if (task.heardAt !== undefined && task.lateness > 0) thread.block(task.lateness);
  }

  /** Calls `then` after so long, which may be `Infinity`, or when it should stop. */
  wait(milliseconds, then) {
    const { setTimeout, setImmediate, clearTimeout } = this.#thread.realm.global;
    const { heeds, lateness } = this.#task;
    const timers = [];
    const end = (delay) => {
      for (const timer of timers) clearTimeout(timer);
      this.#onAbort = () => {};
      if (delay > 0) setTimeout(then, delay);
      else then();
    };
    // The pauses grow, or a handler that hangs would take most of a run's time.
    const poll = (pause) => (this.#look() ? end(lateness) : timers.push(setTimeout(poll, pause, 2 * pause)));
    if (milliseconds === 0) timers.push(setImmediate(end));
    else if (milliseconds < Infinity) timers.push(setTimeout(end, milliseconds));
    if (heeds === 'polling') poll(1);
    else if (this.shouldStop()) end(lateness);
    else this.#onAbort = () => end(lateness);
  }

  /** Work that the handler leaves behind looks at the signal when another task may have its word. */
  leaveLook() {
    if (this.#task.heeds) this.#thread.realm.global.setTimeout(() => this.#signal.aborted, 3);
  }

  #look() {
    const { isInterrupted } = this.#task;
    const { aborted } = this.#signal;
    if (isInterrupted) judgeLook(this.#model, this.#task, aborted);
    return aborted;
  }
}
