import type { Worker } from 'node:worker_threads';
import { IS_DENO } from '../location.js';
import { withholdSlotsOf } from './busy-ending.js';
import { outliveClosedOutput } from './closed-output.js';
import { isReadyMessage, type PiscinaWorker } from './piscina-adapter.js';

export interface WorkerEvents {
  loaded(worker: WorkerThread): void;
  /** It takes no more tasks. Its code may run on until it has exited. */
  dying(worker: WorkerThread): void;
  exited(worker: WorkerThread): void;
}

/** What the caller knows of one of piscina's workers: whether it has loaded, and how it came to its end. */
export class WorkerThread {
  readonly thread: Worker;
  /** Piscina's view of it. It is null while piscina would send it no task. */
  info: PiscinaWorker | null = null;
  isLoaded = false;
  isDying = false;
  hasExited = false;
  /** It was ended by `terminate`, so neither its module nor its tasks are to blame. */
  wasKilled = false;
  /** It was ended while busy on Deno, so it can write to shared memory even after its exit. */
  runsOn = false;
  /**
   * Set while it is a server, which piscina takes for busy even when it has no task. It keeps the server from taking
   * another task, and says whether it may have one.
   */
  dismissServer: (() => boolean) | null = null;
  /** It has been seen to attach to the runner's value memory. */
  hasValueMemory = false;
  /** The uncaught exception that ended it. */
  failure: { error: unknown } | null = null;
  /** True while its `'error'` event is being emitted. */
  isFailingNow = false;
  /** Resolves when it has loaded, or never will. */
  readonly settled: Promise<void>;
  /** Resolves when it can no longer write to shared memory, unless it `runsOn`. */
  readonly exit: Promise<void>;
  /** For a worker that is first seen after its ready message. */
  readonly noteLoaded: () => void;

  constructor(thread: Worker, events: WorkerEvents) {
    let [settle, resolveExit] = [(): void => {}, (): void => {}];
    this.thread = thread;
    this.settled = new Promise((resolve) => {
      settle = resolve;
    });
    this.exit = new Promise((resolve) => {
      resolveExit = resolve;
    });
    const die = (wasKilled: boolean): void => {
      if (this.isDying) return;
      this.isDying = true;
      this.wasKilled = wasKilled;
      settle();
      events.dying(this);
    };
    // These go before piscina's listeners, so that the facts are known when piscina acts on the same event.
    const onMessage = (message: unknown): void => {
      if (isReadyMessage(message)) this.noteLoaded();
    };
    this.noteLoaded = () => {
      if (this.isLoaded) return;
      thread.off('message', onMessage);
      this.isLoaded = true;
      settle();
      events.loaded(this);
    };
    thread.prependListener('message', onMessage);
    thread.prependListener('error', (error: unknown) => {
      this.failure ??= { error };
      this.isFailingNow = true;
      die(false);
    });
    thread.on('error', () => {
      this.isFailingNow = false;
    });
    thread.prependListener('exit', () => {
      this.hasExited = true;
      die(false);
      resolveExit();
      events.exited(this);
    });
    // Nothing else tells a worker that was terminated from one that called `process.exit(1)`.
    const terminate = (...args: []): Promise<number> => {
      if (IS_DENO && !this.isDying) this.#withholdIfBusy();
      die(true);
      return Object.getPrototypeOf(thread).terminate.apply(thread, args);
    };
    Object.defineProperty(thread, 'terminate', { value: terminate, writable: true, configurable: true });
    outliveClosedOutput(thread);
  }

  /** Piscina calls `terminate` before it forgets the worker's tasks, so it still counts them here. */
  #withholdIfBusy(): void {
    this.runsOn = this.dismissServer?.() ?? (this.info?.currentUsage ?? 0) > 0;
    if (this.runsOn) withholdSlotsOf(this.thread);
  }
}
