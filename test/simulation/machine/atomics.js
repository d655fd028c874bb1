import { Lane } from './thread.js';

const OPERATIONS = ['add', 'and', 'compareExchange', 'exchange', 'load', 'or', 'store', 'sub', 'xor'];

/** The `Atomics` of one thread, which may lose its core before each operation. `waiters` is shared by all threads. */
export function atomicsOf(thread, waiters) {
  const { machine, realm } = thread;
  const wakeUps = new Lane(thread);
  const step = ({ buffer }) => {
    thread.requireAlive();
    thread.buffers.add(buffer);
    if (!machine.indivisible.has(buffer)) thread.preempt();
  };
  const addressOf = (words, at) => words.byteOffset + at * words.BYTES_PER_ELEMENT;
  const enlist = (words, at, wake) => {
    const waiter = { thread, buffer: words.buffer, address: addressOf(words, at), wake };
    waiters.add(waiter);
    return waiter;
  };

  const atomics = {
    wait(words, at, expected, milliseconds = Infinity) {
      step(words);
      if (words[at] !== expected) return 'not-equal';
      const waiter = enlist(words, at, () => {});
      thread.block(milliseconds, () => !waiters.has(waiter));
      return waiters.delete(waiter) ? 'timed-out' : 'ok';
    },

    waitAsync(words, at, expected, milliseconds = Infinity) {
      step(words);
      if (words[at] !== expected) return { async: false, value: 'not-equal' };
      if (milliseconds <= 0) return { async: false, value: 'timed-out' };
      const value = new realm.global.Promise((resolve) => {
        const waiter = enlist(words, at, () => wakeUps.add(() => resolve('ok')));
        machine.after(milliseconds, () => waiters.delete(waiter) && wakeUps.add(() => resolve('timed-out')));
      });
      return { async: true, value };
    },

    notify(words, at, count = Infinity) {
      step(words);
      const isHere = ({ buffer, address }) => buffer === words.buffer && address === addressOf(words, at);
      const woken = [...waiters].filter((waiter) => isHere(waiter) && !waiter.thread.isDead).slice(0, count);
      for (const waiter of woken) {
        waiters.delete(waiter);
        waiter.wake();
      }
      return woken.length;
    },
  };
  for (const name of OPERATIONS) {
    atomics[name] = (words, at, first, second) => {
      step(words);
      return Atomics[name](words, at, first, second);
    };
  }
  return atomics;
}
