/* The default dispatch: each task is a task of piscina's. Its worker's side is `toReply`. */
import { setImmediate } from 'node:timers/promises';
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { move } from 'piscina';
import { deliver, type Outcome } from '../cloning/outcome.js';
import { newStartClock } from '../core/start-clock.js';
import { IS_DENO } from '../location.js';
import { aborts } from '../waiting/cancellation.js';
import type { Dispatch, Task } from './dispatch.js';
import { notWrappedError, tookMessageForPayload, withCode } from './failures.js';
import { isPrimitiveResult, parcelOf, type TaskMessage } from './perform.js';
import type { Workers } from './workers.js';

/** Up to this weight, cloning an outcome twice costs less than a port. */
const LIGHT = 16_384;

export class PiscinaDispatch implements Dispatch {
  readonly #workers: Workers;
  readonly #key: string;

  constructor(workers: Workers, key: string) {
    this.#workers = workers;
    this.#key = key;
  }

  async run(task: Task): Promise<unknown> {
    const { loan, data, name, filename, transferList, signal } = task;
    const message: Omit<TaskMessage, 'settle'> = { slabpool: this.#key, handle: loan.handle, data };
    if (task.isTimed) {
      task.clock = newStartClock();
      message.clock = task.clock;
    }
    const relay = signal && new SignalRelay(signal);
    let reply: unknown;
    try {
      reply = await this.#workers.run(message, { name, filename, transferList, signal: relay });
      // Piscina takes a worker that threw null for one that returned it.
      if (reply === null && loan.wasBorrowed()) throw null;
    } catch (cause) {
      const error = this.#workers.explain(cause, signal);
      throw tookMessageForPayload(error) && !loan.wasBorrowed() ? notWrappedError(error) : error;
    } finally {
      relay?.removeEventListener();
    }
    // A task that fails before it has its slot, as on a wrong layout, has an outcome all the same.
    if ((reply as Outcome | null | undefined)?.slabpool === true) return reply;
    if (!loan.wasBorrowed()) throw notWrappedError();
    return typeof reply === 'object' ? takeFrom(reply as MessagePort) : reply;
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
  if (!failed && isPrimitiveResult(value)) return value;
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
