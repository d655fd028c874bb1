import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import type { Board, BoardMemory } from '../../core/queues/board.js';
import type { ValueMemory } from '../../values/value-memory.js';
import { type PiscinaWorker, Stopper } from '../piscina-adapter.js';
import type { PostedResult, Target } from '../worker/board-call.js';
import { notWrappedError, withCode } from '../worker/failures.js';
import type { MemoryNotice, ServeMessage } from '../worker/server.js';
import type { WorkerThread } from '../worker-thread.js';
import type { Workers } from '../workers.js';

/** One task of piscina's, for the length of which a worker is a server. */
export class Shift {
  readonly server: number;
  readonly worker: WorkerThread;
  readonly port: MessagePort;
  readonly stopper: Stopper = new Stopper();
  /** Records of withdrawn tasks that its thread may write until it has exited. */
  readonly withheld: number[] = [];
  readonly #results = new Map<number, PostedResult>();

  constructor(server: number, worker: WorkerThread, port: MessagePort) {
    this.server = server;
    this.worker = worker;
    this.port = port;
  }

  /** A server posts a result before it marks the record done. Those of its other tasks may come first. */
  receive(ticket: number): PostedResult | undefined {
    while (!this.#results.has(ticket)) {
      try {
        const posted: PostedResult | undefined = receiveMessageOnPort(this.port)?.message;
        if (posted === undefined) break;
        this.#results.set(posted.ticket, posted);
      } catch {
        // The task that it belongs to finds none, and says so.
      }
    }
    const result = this.#results.get(ticket);
    this.#results.delete(ticket);
    return result;
  }
}

export interface ShiftListener {
  /**
   * The server must hold no task any longer. `error` says why, should it hold one. If its worker has died, this is
   * called again at the worker's exit. Returns how many tasks it held that had started, and that had not.
   */
  shiftEnded(shift: Shift, error: Error, hasDied: boolean): [started: number, unstarted: number];
  /** Whether the server has an unfinished task, or could be taking one. */
  mayHaveTask(shift: Shift): boolean;
  /** Its thread can no longer touch the board. */
  shiftClosed(shift: Shift): void;
}

/** The caller's side of the servers. */
export class Shifts {
  /** Shifts that piscina has, begun or not. */
  count = 0;
  readonly #workers: Workers;
  readonly #board: Board;
  readonly #message: Omit<ServeMessage, 'server' | 'shift' | 'record' | 'port' | 'valueMemory'>;
  readonly #valueMemory: ValueMemory;
  readonly #listener: ShiftListener;
  /** By server. One stays here until its thread can no longer touch the board. */
  readonly #shifts: (Shift | undefined)[] = [];
  #started = 0;

  constructor(
    workers: Workers,
    key: string,
    board: Board,
    memory: BoardMemory,
    valueMemory: ValueMemory,
    listener: ShiftListener,
  ) {
    const { concurrentTasksPerWorker: concurrency, atomics } = workers.piscina.options;
    this.#workers = workers;
    this.#board = board;
    this.#message = { slabpool: key, board: memory, concurrency, atomics };
    this.#listener = listener;
    this.#valueMemory = valueMemory;
    valueMemory.onMade = (shared) => {
      for (const { port } of this.all()) port.postMessage({ valueMemory: shared } satisfies MemoryNotice);
    };
  }

  /** For the server that a record's state word names. */
  of(server: number): Shift {
    return this.#shifts[server] as Shift;
  }

  all(): Shift[] {
    return this.#shifts.filter((shift): shift is Shift => shift?.worker.runsOn === false);
  }

  /** A number for a new server, or -1 if all are in use. */
  freeServer(): number {
    const free = this.#shifts.indexOf(undefined);
    if (free >= 0) return free;
    return this.#shifts.length < this.#board.servers.count ? this.#shifts.length : -1;
  }

  /**
   * Starts a server whose first task is `record`. It enters the worker through that task's own export, so the library
   * needs no file that a bundler could lose, and an export that is missing or broken fails that task alone.
   */
  async start(server: number, worker: WorkerThread, record: number, [filename, name]: Target): Promise<void> {
    const { servers } = this.#board;
    const { port1, port2 } = new MessageChannel();
    const shift = new Shift(server, worker, port1);
    const serial = (this.#started++ % 2 ** 30) + 1;
    const message: ServeMessage = {
      ...this.#message,
      server,
      shift: serial,
      record,
      port: port2,
      valueMemory: this.#valueMemory.shared,
    };
    const options = { filename, name, transferList: [port2] as never, signal: shift.stopper };
    this.#shifts[server] = shift;
    this.count++;
    servers.expect(server, serial);
    const dismiss = (): boolean => this.#dismiss(shift);
    worker.dismissServer = dismiss;
    const error = await this.#workers.piscina.runOn(worker.info as PiscinaWorker, message, options, 0).then(
      (reply) => (reply === null && worker.failure !== null ? withCode(null, 'SLAB_WORKER_FAILED') : null),
      (cause) => this.#explain(shift, [filename, name], cause),
    );
    this.count--;
    // The worker may have begun another shift already.
    if (worker.dismissServer === dismiss) worker.dismissServer = null;
    await this.#end(shift, error);
    port1.close();
    // Its thread may still write to its records and name its server, so neither is used again.
    if (worker.runsOn) return;
    this.#shifts[server] = undefined;
    this.#listener.shiftClosed(shift);
  }

  /** Ends the server's thread. */
  stop(shift: Shift): void {
    this.#board.servers.dismiss(shift.server);
    shift.stopper.stop();
  }

  /** A server looks for its dismissal between seeing a task and taking it, so one that has no task after this gets none. */
  #dismiss(shift: Shift): boolean {
    this.#board.servers.dismiss(shift.server);
    return shift.withheld.length > 0 || this.#listener.mayHaveTask(shift);
  }

  /** If the server never arrived, no `slotTask` had the message. */
  #explain({ server, worker, stopper }: Shift, target: Target, cause: unknown): Error | Promise<Error> {
    const coded = (error: unknown): Error => withCode(error, 'SLAB_WORKER_FAILED');
    if (worker.isDying || this.#board.servers.hasArrived(server)) return coded(cause);
    return this.#workers.piscina.explainUnopened(worker.info as PiscinaWorker, target, cause, stopper).then(coded);
  }

  async #end(shift: Shift, cause: Error | null): Promise<void> {
    const { server, worker } = shift;
    const { servers } = this.#board;
    const hasDied = cause !== null && this.#workers.hasLost(worker);
    const error = cause ?? notWrappedError();
    servers.dismiss(server);
    const [started, unstarted] = this.#listener.shiftEnded(shift, error, hasDied);
    if (!hasDied) return;
    if (started === 0) this.#workers.reportUnclaimed(worker, unstarted > 0);
    await worker.exit;
    servers.dismiss(server);
    this.#listener.shiftEnded(shift, error, true);
  }
}
