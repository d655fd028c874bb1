/* The default dispatch: each task is a task of piscina's. Its worker's side is `toReply`. */
import { setImmediate } from 'node:timers/promises';
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { move, queueOptionsSymbol } from 'piscina';
import { deliver, type Outcome } from '../cloning/outcome.js';
import type { Loan } from '../control/loans.js';
import { NO_HANDLE } from '../core/size-class.js';
import { newStartClock } from '../core/start-clock.js';
import { IS_DENO } from '../location.js';
import { aborts } from '../waiting/cancellation.js';
import type { Dispatch, Task } from './dispatch.js';
import { notWrappedError, tookMessageForPayload, withCode } from './failures.js';
import { isPrimitiveResult, parcelOf, type TaskMessage } from './perform.js';
import type { Workers } from './workers.js';

/** Up to this weight, cloning an outcome twice costs less than a port. */
const LIGHT = 16_384;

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

/** A value that piscina fails to clone kills its worker. So it gets one that has been cloned, or a port that holds one. */
export const toReply: TaskMessage['settle'] = (value, failed, slot) => {
  if (!failed && slot !== null && isPrimitiveResult(value)) return value;
  const parcel = parcelOf(value, failed, slot);
  const { outcome, transfers, weight } = parcel;
  if (transfers.length === 0) {
    if (ArrayBuffer.isView(outcome.value) && outcome.value.byteLength > 0) return outcome;
    if (weight <= LIGHT) return deliver(parcel, (tried) => structuredClone(tried) && tried);
  }
  const { port1, port2 } = new MessageChannel();
  deliver(parcel, (sent, moved) => port1.postMessage(sent, moved));
  // Deno cannot transfer a port whose other end has closed. The caller's close ends both.
  if (!IS_DENO) port1.close();
  // Closed ports are freed by the event loop, which a worker of piscina's may otherwise never turn.
  return setImmediate(move(port2));
};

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
