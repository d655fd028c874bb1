/* One call of `run` or `stream`, cancelled as its plan says. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { isIntact } from '../rules.js';
import { inputOf } from './inputs.js';
import { markOf, valueFor, Word } from './ledger.js';

export class Call {
  /** How many values it has been given. */
  got = 0;
  /** 'the end', 'a break', 'never read', or 'a failure' with an `error`. Null until it is over. */
  ending = null;
  error;
  /** Whether it was aborted before it was over. */
  wasAborted = false;
  isLetGo;
  #round;
  #controller = new AbortController();

  constructor(plan, round) {
    [this.plan, this.#round] = [plan, round];
  }

  async perform() {
    const { plan } = this;
    const { call, cancel, grace, delay } = plan;
    const { input, isLetGo } = inputOf(plan, this.#round);
    this.isLetGo = isLetGo;
    const options = { name: call, data: { ...plan, padding: valueFor(plan, 0) }, grace };
    if (cancel === 'timeout') options.timeout = 1 + delay;
    const aborting = cancel.startsWith('abort') && this.#abortInTime();
    if (aborting) options.signal = this.#controller.signal;
    try {
      this.ending = await (call === 'run' ? this.#run(input, options) : this.#stream(input, options));
    } catch (error) {
      [this.ending, this.error] = ['a failure', error];
    }
    await aborting;
  }

  async #abortInTime() {
    const { id, cancel, delay } = this.plan;
    const word = { 'abort during': Word.Starts, 'abort after': Word.Stopped }[cancel];
    if (cancel === 'abort soon') await sleep(delay);
    while (word !== undefined && this.ending === null && this.#round.ledger.get(id, word) === 0) await sleep(1);
    this.wasAborted = this.ending === null;
    this.#controller.abort();
  }

  async #run(input, options) {
    const read = (payload, values) => {
      assert(isIntact(payload.slice(), -markOf(this.plan.id)), 'a slot was damaged before it was read');
      return values;
    };
    for (const value of await this.#round.runner.run(input, { ...options, read })) this.#take(value);
    return 'the end';
  }

  async #stream(input, options) {
    const { cancel, reads, delay, isReaderSlow } = this.plan;
    const values = this.#round.runner.stream(input, options);
    if (cancel === 'never read') return cancel;
    let isLeft = false;
    const leave = () => {
      isLeft = true;
      return values.return();
    };
    const leaving = cancel === 'return soon' && sleep(delay).then(leave);
    for await (const value of values) {
      assert(!this.wasAborted, 'a value came after an abort');
      this.#take(value);
      if (cancel === 'break' && this.got === reads) return 'a break';
      if (isReaderSlow && this.got % 50 === 1) await sleep(delay);
    }
    const ending = isLeft ? 'a break' : 'the end';
    await leaving;
    return ending;
  }

  #take(value) {
    assert.deepEqual(value, valueFor(this.plan, this.got++));
  }
}
