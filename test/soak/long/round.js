/* The life of one runner: calls among resets and kills, an audit at rest, and then a close among more calls. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { attachAllocator } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';
import { seeded } from '../rules.js';
import { Call } from './calls.js';
import { receiveFromTask } from './channel-call.js';
import { TaskLedger, valueFor } from './ledger.js';
import { planOf } from './plans.js';
import { judge } from './verdict.js';

export const CALLS_A_ROUND = 200;
/** So many of them are kept for the close to fall among. */
const LAST_CALLS = 30;
const LANES = 6;
const THREADS = 2;
/** Milliseconds after which a round is taken to have stalled. It needs a second or two. */
const STALL = 40_000;

export class Round {
  ledger = TaskLedger.create(CALLS_A_ROUND);
  isClosing = false;
  /** Whether a worker may end under a handler that has not been cancelled. */
  mayLoseWorkers;
  #random;
  #plans;
  #calls = [];
  #awaited = '';

  /** `close` names one of the three ways to end a runner. `count` is told of each thing that happens. */
  constructor({ pool, channelPool, count, seed, dispatch, hasDeaths, close }) {
    Object.assign(this, { pool, channelPool, count, dispatch, hasDeaths, close, mayLoseWorkers: hasDeaths });
    this.#random = seeded(seed);
    this.#plans = Array.from({ length: CALLS_A_ROUND }, (_, id) => planOf(id, this.#random, hasDeaths));
  }

  async play() {
    const { pool, dispatch, ledger } = this;
    const watchdog = setTimeout(() => this.#failAsStalled(), STALL);
    const watchExit = (worker) => {
      const { threadId } = worker;
      worker.prependListener('exit', () => ledger.slots.strikeLeasesOf(threadId));
    };
    const requireNoHolder = () => assert(!ledger.slots.holders.some(Boolean), 'a reset did not wait for a handler');
    process.on('worker', watchExit);
    pool.on('reset', requireNoHolder);
    this.runner = new SlotRunner({
      ...{ pool, dispatch, minThreads: THREADS, maxThreads: THREADS, closeTimeout: Infinity },
      filename: new URL('worker.js', import.meta.url),
      concurrentTasksPerWorker: 1 + this.#random(3),
      workerData: { tasks: ledger.shared },
    });
    // The value memory is made for the first value that needs it.
    await this.runner.run(null, { name: 'echo', data: valueFor({ id: 0, isLarge: true }, 1) });
    const memory = attachAllocator(await this.runner.run(null, { name: 'valueMemory' }));

    const plans = this.#plans.slice(0, -LAST_CALLS);
    await Promise.all([this.#perform(plans), this.#disturb(plans)]);
    await this.#audit();
    await this.#until('the value memory to be free', () => memory.stats().live + memory.stats().liveBytes === 0);

    this.mayLoseWorkers ||= this.close === 'destroy';
    await Promise.all([this.#perform(this.#plans.slice(-LAST_CALLS)), this.#closeSoon()]);
    await this.#audit();
    process.off('worker', watchExit);
    pool.off('reset', requireNoHolder);
    clearTimeout(watchdog);
  }

  /** It empties `plans`. */
  #perform(plans) {
    const lane = async () => {
      for (let plan = plans.shift(); plan !== undefined; plan = plans.shift()) {
        if (plan.call === 'channel') await receiveFromTask(plan, this);
        else await this.#begin(plan);
      }
    };
    this.#awaited = 'its calls';
    return Promise.all(Array.from({ length: LANES }, lane));
  }

  #begin(plan) {
    const call = new Call(plan, this);
    this.#calls.push(call);
    return call.perform();
  }

  async #disturb(plans) {
    const random = this.#random;
    while (plans.length > 0) {
      for (const left = Math.max(0, plans.length - 1 - random(50)); plans.length > left; ) await sleep(1);
      if (this.hasDeaths && random(2) === 0) await this.#kill();
      else await this.pool.reset(random(2) === 0 ? 'free-all' : 'retain-capacity').then(() => this.count('a reset'));
    }
  }

  /** It spares a worker that may be loading, whose death would count as a module that cannot be loaded. */
  async #kill() {
    const isInHandler = ({ threadId }) => this.ledger.slots.holders.includes(threadId);
    await this.runner.piscina.threads.find(isInHandler)?.terminate();
  }

  async #closeSoon() {
    await sleep(this.#random(30));
    this.isClosing = true;
    await (this.close === 'destroy' ? this.runner.destroy() : this.runner.close({ force: this.close === 'force' }));
  }

  /** A cancelled handler or fill function outlives its call, so the slots come free a little later. */
  async #audit() {
    const begun = this.#calls.filter(({ ending }) => ending !== 'never read');
    await this.#until('its inputs to be let go', () => begun.every(({ isLetGo }) => isLetGo()));
    await this.#until('its tasks to end', () => this.runner.stats().waiting + this.runner.stats().running === 0);
    for (const pool of [this.pool, this.channelPool]) {
      await this.#until('its slots to be free', () => pool.stats().live === 0);
      pool.check();
    }
    for (const call of this.#calls.splice(0)) {
      try {
        judge(call, this);
      } catch (cause) {
        throw new Error(`A call broke a rule under ${this.dispatch}: ${inspect(call)}`, { cause });
      }
    }
  }

  async #until(awaited, isMet) {
    this.#awaited = awaited;
    while (!isMet()) await sleep(1);
  }

  #failAsStalled() {
    const open = this.#calls.filter(
      ({ ending, isLetGo }) => ending === null || (ending !== 'never read' && !isLetGo()),
    );
    const state = { dispatch: this.dispatch, ...this.runner.stats(), live: this.pool.stats().live, open };
    assert.fail(`A round stalled as it waited for ${this.#awaited}: ${inspect(state, { depth: 3 })}`);
  }
}
