/* The default dispatch: each task is a task of piscina's. Its worker's side is `toReply`. */
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { queueOptionsSymbol } from 'piscina';
import type { Loan } from '../../control/loans.js';
import { newStartClock } from '../../core/queues/start-clock.js';
import { NO_HANDLE } from '../../core/slots/size-class.js';
import type { Outcome } from '../../values/outcome.js';
import { aborts } from '../../waiting/cancellation.js';
import type { Dispatch, Task } from '../dispatch.js';
import { notWrappedError, tookMessageForPayload, withCode } from '../worker/failures.js';
import type { TaskMessage } from '../worker/perform.js';
import type { Workers } from '../workers.js';

/** Stands in for an infinite `concurrentTasksPerWorker` in sums. */
const MOST_AT_ONCE = 2 ** 30;

export class PiscinaDispatch implements Dispatch {
  readonly #workers: Workers;
  readonly #key: string;
  /** Its tasks. One that can be aborted counts as a whole worker. */
  #load = 0;

  constructor(workers: Workers, key: string) {
    this.#workers = workers;
    this.#key = key;
  }

  run(task: Task): Promise<unknown> {
    const { loan, data, parts, name, filename, transferList, queueOptions, signal } = task;
    // Each property costs a part of a microsecond to clone.
    const message: Omit<TaskMessage, 'settle'> = { slabpool: this.#key, handle: loan?.handle ?? NO_HANDLE };
    if (data !== undefined) message.data = data;
    if (parts !== undefined) message.parts = parts;
    if (queueOptions !== undefined) Reflect.set(message, queueOptionsSymbol, queueOptions);
    if (task.isTimed) {
      task.clock = newStartClock();
      message.clock = task.clock;
    }
    const relay = signal && new SignalRelay(signal);
    const weight =
      signal === undefined ? 1 : Math.min(MOST_AT_ONCE, this.#workers.piscina.options.concurrentTasksPerWorker);
    const end = (): void => {
      this.#load -= weight;
      relay?.removeEventListener();
    };
    this.#load += weight;
    return this.#workers.run(message, { name, filename, transferList, signal: relay }).then(
      (reply) => {
        end();
        return this.#endingOf(reply, loan);
      },
      (cause) => {
        end();
        const error = this.#workers.explain(cause, signal);
        throw tookMessageForPayload(error) && !loan?.wasBorrowed() ? notWrappedError(error) : error;
      },
    );
  }

  isBusy(): boolean {
    const { maxThreads, concurrentTasksPerWorker } = this.#workers.piscina.options;
    return this.#load >= maxThreads * Math.min(MOST_AT_ONCE, concurrentTasksPerWorker);
  }

  queued(): number {
    return this.#workers.piscina.queueSize;
  }

  close(force: boolean): Promise<void> {
    return this.#workers.close(force);
  }

  destroy(): Promise<void> {
    return this.#workers.destroy();
  }

  #endingOf(reply: unknown, loan: Loan | null): unknown {
    // A task that has no slot, or fails before it has it, as on a wrong layout, has an outcome all the same.
    if ((reply as Outcome | null | undefined)?.slabpool === true) return reply;
    if (loan === null ? !(typeof reply === 'object' && reply !== null && 'unref' in reply) : !loan.wasBorrowed())
      throw notWrappedError();
    // Piscina takes a worker that threw null for one that returned it.
    if (reply === null) throw withCode(null, 'SLAB_WORKER_FAILED');
    return typeof reply === 'object' ? takeFrom(reply as MessagePort) : reply;
  }
}

function takeFrom(port: MessagePort): unknown {
  try {
    return receiveMessageOnPort(port)?.message;
  } catch (error) {
    throw withCode(error, 'SLAB_NOT_CLONEABLE');
  } finally {
    port.close();
  }
}

/** Piscina adds a listener for each task, which warns past ten, and leaves it on when it refuses the task. */
class SignalRelay {
  removeEventListener: () => void = () => {};
  readonly #signal: AbortSignal;

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  get reason(): unknown {
    return this.#signal.reason;
  }

  addEventListener(_: 'abort', listener: () => void): void {
    this.removeEventListener = aborts.add(this.#signal, listener);
  }
}
