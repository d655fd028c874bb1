import type { Board } from '../../core/queues/board.js';
import { ServerState } from '../../core/queues/servers.js';
import { now } from '../../core/sync/clock.js';
import { type Polled, Poller } from '../../waiting/poller.js';
import { CORES } from '../../waiting/spinner.js';

/** Milliseconds between results. Past it, a wake-up costs little beside a task. */
const SLOW = 0.1;
/** Milliseconds of spinning. Past it, a server that sleeps would do more with the caller's core. */
const BRIEF = 0.008;

/**
 * Decides when the caller of a shared dispatch spins or sleeps, and which servers it wakes. A wake-up costs as much as
 * twenty small tasks, so it wakes no more threads than there are cores until tasks prove slow, which takes a millisecond.
 */
export class Pacer implements Polled {
  readonly #board: Board;
  readonly #countTasks: () => number;
  readonly #collectTasks: () => number;
  readonly #poller: Poller;
  #sleptAt = 0;
  #resultsSince = 0;

  constructor(board: Board, countTasks: () => number, collectTasks: () => number) {
    this.#board = board;
    this.#countTasks = countTasks;
    this.#collectTasks = collectTasks;
    this.#poller = new Poller(board.callerEvent, this);
  }

  posted(): void {
    this.#board.servers.wakeFor(Math.min(this.#countTasks(), Math.max(1, CORES - 1)));
    this.#poller.start();
  }

  collect(): boolean {
    const results = this.#collectTasks();
    this.#resultsSince += results;
    return results > 0;
  }

  isExpecting(): boolean {
    return this.#countTasks() > 0;
  }

  spinLimit(): number {
    const { servers } = this.#board;
    const awake = servers.tally(ServerState.Awake, ServerState.Waking);
    if (awake >= CORES) return 0;
    const isAnyWanted = this.#countTasks() > awake && servers.tally(ServerState.Asleep, ServerState.Listening) > 0;
    return isAnyWanted ? BRIEF : Number.POSITIVE_INFINITY;
  }

  beforeSleep(mayNap: boolean): boolean {
    const { ring, servers } = this.#board;
    const [queued, time] = [ring.size(), now()];
    const areSlow = !mayNap || time - this.#sleptAt > SLOW * (this.#resultsSince + 1);
    this.#sleptAt = time;
    this.#resultsSince = 0;
    for (let left = queued; left > 0 && servers.wakeFor(areSlow ? Number.POSITIVE_INFINITY : CORES); ) left--;
    // A sole task has a server awake, so it needs no timer, provided that its result rings.
    const naps = mayNap && queued > 0 && this.#countTasks() > 1;
    // It sleeps through half of what is queued, so the servers never run dry for it.
    this.#board.setQuietResults(naps ? queued >> 1 : 0);
    return naps;
  }
}
