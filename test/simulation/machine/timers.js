import { Lane } from './thread.js';

const LONGEST = 2 ** 31 - 1;

/** The `node:timers` of one thread, on the machine's clock. */
export function timersOf(thread) {
  const [timeouts, immediates] = [new Lane(thread), new Lane(thread)];

  /** `schedule` arranges for an event, and returns what cancels it. */
  class Timer {
    #callback;
    #schedule;
    #cancel;
    /** An event that is in its lane already runs only if it is still this one. */
    #event = null;
    #hasRef = true;

    constructor(callback, schedule) {
      [this.#callback, this.#schedule] = [callback, schedule];
      this.refresh();
    }

    refresh() {
      thread.requireAlive();
      this.close();
      const event = () => {
        if (this.#event !== event) return;
        this.close();
        this.#callback();
      };
      [this.#event, this.#cancel] = [event, this.#schedule(event)];
      return this.#hasRef ? this.ref() : this;
    }

    close() {
      this.#cancel?.();
      this.#event = null;
      thread.refs.delete(this);
    }

    ref() {
      this.#hasRef = true;
      if (this.#event !== null) thread.refs.add(this);
      return this;
    }

    unref() {
      this.#hasRef = false;
      thread.refs.delete(this);
      return this;
    }
  }

  function inTimersPhase(event) {
    thread.event.isTimer = true;
    event();
  }

  /** Node polls between its timers and its immediates, so one that a timer sets comes after the messages that have arrived. */
  function afterPoll(event) {
    if (!thread.event.isTimer) return event;
    const arrived = Array.from(thread.ports, ({ lane }) => [lane, lane.events.at(-1)]);
    const isUnread = ([lane, last]) => lane.thread === thread && lane.isOpen && lane.events.includes(last);
    return Object.assign(event, { isHeld: () => arrived.some(isUnread) });
  }

  const timerOf = (callback, values, schedule) => new Timer(() => callback(...values), schedule);
  const setTimeout = (callback, delay, ...values) =>
    timerOf(callback, values, (event) =>
      thread.machine.after(delay >= 1 && delay <= LONGEST ? Math.trunc(delay) : 1, () =>
        timeouts.add(() => inTimersPhase(event)),
      ),
    );
  const setImmediate = (callback, ...values) => timerOf(callback, values, (event) => immediates.add(afterPoll(event)));
  const clear = (timer) => timer?.close();
  return { setTimeout, setImmediate, clearTimeout: clear, clearImmediate: clear };
}

/** The `node:timers/promises` of one thread. */
export function timerPromisesOf({ realm }, timers) {
  const setImmediate = (value) => new realm.global.Promise((resolve) => timers.setImmediate(resolve, value));
  const setTimeout = (delay, value, { ref = true, signal } = {}) =>
    new realm.global.Promise((resolve, reject) => {
      const timer = timers.setTimeout(resolve, delay, value);
      if (!ref) timer.unref();
      signal?.addEventListener('abort', () => {
        timers.clearTimeout(timer);
        reject(signal.reason);
      });
    });
  return {
    setImmediate,
    setTimeout,
    scheduler: { yield: setImmediate, wait: (delay, options) => setTimeout(delay, undefined, options) },
  };
}
