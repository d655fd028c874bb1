import { setImmediate } from 'node:timers';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import type { Board, BoardMemory } from '../../core/queues/board.js';
import { ServerState } from '../../core/queues/servers.js';
import { notWrappedError, tookMessageForPayload } from '../worker/failures.js';
import type { ServeMessage, Target } from '../worker/server.js';
import type { Workers } from '../workers.js';

/** What the end of a shift means for the tasks. */
export interface ShiftListener {
  /** The server's thread is dead or dying. It may be called again, with `hasExited`. Says whether a task failed. */
  serverLost(server: number, error: Error, hasExited: boolean): boolean;
  /** No server can be started through this export. */
  targetFailed(target: Target, error: Error): void;
  shiftEnded(): void;
}

/** A worker can be killed as it starts through no fault of its module, but not so many in a row. */
const MOST_FAILED_STARTS = 3;

/** The caller's side of the servers. A shift is one task of piscina's, for which a worker is a server. */
export class Shifts {
  /** Shifts that piscina has, begun or not. */
  count = 0;
  readonly #workers: Workers;
  readonly #board: Board;
  readonly #message: Omit<ServeMessage, 'server' | 'shift' | 'port'>;
  readonly #listener: ShiftListener;
  /** By server. One stays here until its thread can no longer touch the board. */
  readonly #shifts: ({ port: MessagePort; stop: AbortController } | undefined)[] = [];
  #started = 0;
  #failedStarts = 0;

  constructor(workers: Workers, key: string, board: Board, memory: BoardMemory, listener: ShiftListener) {
    const { concurrentTasksPerWorker: concurrency, atomics } = workers.piscina.options;
    this.#workers = workers;
    this.#board = board;
    this.#message = { slabpool: key, board: memory, concurrency, mayBlock: (atomics ?? 'sync') === 'sync' };
    this.#listener = listener;
  }

  portOf(server: number): MessagePort | undefined {
    return this.#shifts[server]?.port;
  }

  /** It enters the worker through the user's own export, so the library needs no file that a bundler could lose. */
  start(target: Target): boolean {
    const free = this.#shifts.indexOf(undefined);
    const server = free < 0 ? this.#shifts.length : free;
    if (server === this.#board.servers.count) return false;
    void this.#work(server, target);
    return true;
  }

  /** Ends the server's thread. */
  stop(server: number): void {
    this.#board.servers.declare(server, ServerState.Absent);
    this.#shifts[server]?.stop.abort();
  }

  async #work(server: number, target: Target): Promise<void> {
    const { servers } = this.#board;
    const [{ port1, port2 }, stop] = [new MessageChannel(), new AbortController()];
    const [filename, name] = target;
    this.#shifts[server] = { port: port1, stop };
    this.count++;
    const shift = (this.#started++ % 2 ** 30) + 1;
    servers.expect(server, shift);
    let error: Error | null = null;
    try {
      // With a signal, piscina gives it a worker to itself.
      const options = { filename, name, transferList: [port2] as never, signal: stop.signal };
      await this.#workers.run({ ...this.#message, server, shift, port: port2 }, options);
    } catch (cause) {
      error = this.#workers.explain(cause, stop.signal);
    }
    this.count--;
    const thread = servers.dismiss(server);
    if (thread !== 0) this.#failedStarts = 0;
    else this.#noteFailedStart(target, error);
    const exit = error === null ? undefined : this.#workers.exitOf(thread);
    const lose = (hasExited: boolean): boolean => {
      servers.declare(server, ServerState.Absent);
      return this.#listener.serverLost(server, error as Error, hasExited);
    };
    // As piscina does with an uncaught exception that no task can take.
    if (!lose(exit === undefined) && thread !== 0 && error !== null && isUncaught(error)) {
      setImmediate(() => this.#workers.piscina.emit('error', error));
    }
    if (exit !== undefined) {
      this.#listener.shiftEnded();
      await exit;
      lose(true);
    }
    this.#shifts[server] = undefined;
    port1.close();
    this.#listener.shiftEnded();
  }

  #noteFailedStart(target: Target, error: Error | null): void {
    if (error !== null && isExit(error) && ++this.#failedStarts < MOST_FAILED_STARTS) return;
    const isUnwrapped = error === null || tookMessageForPayload(error);
    this.#listener.targetFailed(target, isUnwrapped ? notWrappedError(error ?? undefined) : error);
  }
}

function isExit({ message }: Error): boolean {
  return String(message).startsWith('worker exited');
}

function isUncaught(error: Error & { code?: unknown }): boolean {
  return !isExit(error) && error.code !== 'ABORT_ERR' && error.code !== 'SLAB_CLOSED';
}
