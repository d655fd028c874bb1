/* What the caller and the handlers of a round record outside the pool, and the values that both can compute. */
import { isIntact, Ledger, stamp } from '../rules.js';

/** The words of one task. `Sent` counts the values after which its generator was resumed. */
export const Word = { Starts: 0, Stopped: 1, Sent: 2, Trespassed: 3 };
const WORDS = Object.keys(Word).length;

export class TaskLedger {
  static create(tasks) {
    const words = new Int32Array(new SharedArrayBuffer(4 * WORDS * tasks));
    return new TaskLedger({ words, slots: new Ledger().buffer });
  }

  constructor(shared) {
    this.shared = shared;
    this.slots = new Ledger(shared.slots);
  }

  get(id, word) {
    return Atomics.load(this.shared.words, id * WORDS + word);
  }

  add(id, word) {
    Atomics.add(this.shared.words, id * WORDS + word, 1);
  }

  /**
   * Checks and rewrites a slot through a raw view, so that both holders of a slot which was freed too soon see damage. It
   * records that and does not throw, because the runner drops the errors of a cancelled task.
   */
  touch(id, bytes, mark) {
    if (!isIntact(bytes, mark)) this.add(id, Word.Trespassed);
    stamp(bytes, mark);
  }
}

/** What a task's input fills its slot with. It is never 0, which a fresh page holds. Its handler writes the negative. */
export const markOf = (id) => id + 1;

/** A stream's values take each way to the caller in turn: its queue, the value memory and a message. */
export function valueFor({ id, isLarge }, index) {
  if (!isLarge || index % 4 === 3) return { id, index };
  if (index % 4 === 0) return `${id}.${index} `.repeat(3000);
  const numbers = new Float64Array(3000).fill(id + index / 1000);
  return index % 4 === 1 ? numbers : { numbers, shared: new SharedArrayBuffer(1) };
}
