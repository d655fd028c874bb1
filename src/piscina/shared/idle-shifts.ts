/*
 * To start a shift takes several times as long as a task of piscina's, so idle servers stay on. To piscina each is a task
 * that is still running. This makes up for that: they keep no process alive, and they leave for the program's own tasks.
 */
import type { Servers } from '../../core/queues/servers.js';
import { yieldToEventLoop } from '../../waiting/time-slice.js';
import { type RunnerPiscina, setKeepsProcessAlive } from '../piscina-adapter.js';
import type { Records } from './records.js';
import type { Shifts } from './shifts.js';

/** A worker's `idleTimeout` begins only when its server has left, so the stay is a small part of that. */
const STAY_SHARE = 0.1;
/** In milliseconds. */
const LONGEST_STAY = 5000;

export class IdleShifts {
  readonly #piscina: RunnerPiscina;
  readonly #servers: Servers;
  readonly #shifts: Shifts;
  readonly #records: Records;
  #stay = 0;
  #keepsAlive = true;
  #isLookDue = false;

  constructor(piscina: RunnerPiscina, servers: Servers, shifts: Shifts, records: Records) {
    this.#piscina = piscina;
    this.#servers = servers;
    this.#shifts = shifts;
    this.#records = records;
  }

  /** Call it after any change in the number of tasks, the runner's or the program's own. */
  review(): void {
    const { directTasks, settings } = this.#piscina;
    const stay = directTasks.size > 0 ? 0 : Math.min(LONGEST_STAY, settings.idleTimeout * STAY_SHARE) | 0;
    if (stay !== this.#stay) this.#servers.setStay(stay);
    this.#stay = stay;
    if (this.#hasTasks()) {
      if (!this.#keepsAlive) this.#setKeepsAlive(true);
    } else if (this.#keepsAlive && !this.#isLookDue) {
      // A program that awaits one task after another has none for a moment each time.
      this.#isLookDue = true;
      void yieldToEventLoop().then(this.#look);
    }
  }

  readonly #look = (): void => {
    this.#isLookDue = false;
    if (!this.#hasTasks()) this.#setKeepsAlive(false);
  };

  #hasTasks(): boolean {
    return this.#records.used + this.#piscina.directTasks.size > 0;
  }

  #setKeepsAlive(keepsAlive: boolean): void {
    this.#keepsAlive = keepsAlive;
    for (const { worker } of this.#shifts.all())
      if (worker.info !== null) setKeepsProcessAlive(worker.info, keepsAlive);
  }
}
