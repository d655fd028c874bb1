/* A worker's side of the shared dispatch: one long task of piscina's, which takes the runner's tasks from the board. */
import { performance } from 'node:perf_hooks';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { type MessagePort, threadId } from 'node:worker_threads';
import { Board, type BoardMemory, Flag, Stage } from '../../core/queues/board.js';
import { ServerState } from '../../core/queues/servers.js';
import { Compact } from '../../values/compact.js';
import { SLICE } from '../../waiting/poller.js';
import { CORES, Spinner } from '../../waiting/spinner.js';
import { Call, type CallHost } from './call.js';
import { type Export, loadExport } from './load.js';

export interface ServeMessage {
  slabpool: string;
  board: BoardMemory;
  server: number;
  shift: number;
  port: MessagePort;
  concurrency: number;
  /** Piscina's `atomics: 'sync'`: an idle worker runs no timers. */
  mayBlock: boolean;
}

/** What the caller sends for a task whose record could not hold it. With no `target`, the task has been withdrawn. */
export interface Posted {
  target?: Target;
  data?: unknown;
}

export type Target = [filename: string, name: string];

/** Milliseconds with no task until the worker goes back to piscina, whose `idleTimeout` then begins. */
const LINGER = 100;
/** Milliseconds for which a server that has tasks leaves the next one to an idle worker. */
const COURTESY = 3;

export class Server implements CallHost {
  readonly key: string;
  readonly board: Board;
  readonly port: MessagePort;
  readonly compact: Compact;
  readonly #index: number;
  readonly #concurrency: number;
  readonly #mayBlock: boolean;
  readonly #spinner = new Spinner();
  /** By the place of their names on the board. */
  readonly #exports = new Map<number, Export>();
  #onPosted: (posted: Posted) => void = () => {};
  #running = 0;
  /** It has a task that must run alone. If that is withdrawn, this stays so until the thread is ended. */
  #isTaken = false;
  /** It has a task that has not started. It takes no second, which the first could hold up. */
  #isPreparing = false;
  #hasBeenCourteous = false;
  #isListening = false;
  #resume: (() => void) | null = null;

  constructor({ slabpool, board, server, port, concurrency, mayBlock }: ServeMessage) {
    this.key = slabpool;
    this.board = new Board(board);
    this.port = port;
    this.compact = new Compact(this.board.bytes, true);
    this.#index = server;
    this.#concurrency = concurrency;
    this.#mayBlock = mayBlock;
    port.on('message', (posted: Posted) => this.#onPosted(posted));
  }

  /** Resolves when it has had no task for a while. */
  async serve(shift: number): Promise<void> {
    if (!this.board.servers.arrive(this.#index, shift, threadId)) return this.port.close();
    for (let turnAt = performance.now() + SLICE; ; ) {
      if (this.#isTaken || this.#isPreparing || this.#running >= this.#concurrency) {
        await this.#pause();
      } else if (this.#running > 0) {
        await this.#takeAnother();
      } else if (!this.#takeOne() && !this.#spin() && !(await this.#sleep())) {
        return this.port.close();
      }
      if (performance.now() < turnAt) continue;
      await new Promise((resolve) => setImmediate(resolve));
      turnAt = performance.now() + SLICE;
    }
  }

  ended(isAlone: boolean, wasWanted: boolean): void {
    this.#running--;
    if (isAlone && wasWanted) this.#isTaken = false;
    this.#resumeOnce();
  }

  /** False if there is none that it may take. */
  #takeOne(): boolean {
    const { board } = this;
    const record = board.ring.peek();
    if (record < 0) return false;
    const [name, flags] = [board.nameOf(record), board.flagsOf(record)];
    if (flags & Flag.Alone && this.#running > 0) return false;
    const handler = flags & Flag.ByPort ? undefined : this.#exports.get(name);
    const state = board.ring.take((handler === undefined ? Stage.Preparing : Stage.Running) | this.#index);
    if (state === 0) return true;
    this.#running++;
    this.#isTaken = (flags & Flag.Alone) !== 0;
    if (handler === undefined) void this.#prepare(record, state, name, flags);
    else new Call(this, record, state, flags).run(handler, this.compact.read(board.valueAt(record)));
    return true;
  }

  async #prepare(record: number, preparing: number, name: number, flags: number): Promise<void> {
    const { board } = this;
    this.#isPreparing = true;
    const posted = flags & Flag.ByPort ? await this.#fetch() : null;
    const target = posted === null ? (this.compact.read(board.namesAt + name) as Target) : posted.target;
    let handler = this.#exports.get(name);
    let failure: unknown;
    try {
      if (target !== undefined) handler ??= await loadExport(...target);
      if (handler !== undefined && name >= 0) this.#exports.set(name, handler);
    } catch (error) {
      failure = error;
    }
    this.#isPreparing = false;
    this.#resumeOnce();
    const state = board.start(record, preparing);
    if (state === 0) return this.ended((flags & Flag.Alone) !== 0, true);
    const call = new Call(this, record, state, flags);
    if (handler === undefined) call.failOutsideHandler(failure);
    else call.run(handler, posted === null ? this.compact.read(board.valueAt(record)) : posted.data);
  }

  /** The caller sees the record's stage, and sends what it holds for it. */
  #fetch(): Promise<Posted> {
    this.board.callerBell.ring();
    return new Promise((resolve) => {
      this.#onPosted = resolve;
    });
  }

  /** Its tasks go on first, and an idle worker has first pick, so that no task waits behind one that then turns slow. */
  async #takeAnother(): Promise<void> {
    const { servers, ring } = this.board;
    await this.#pause((resume) => setImmediate(resume));
    if (this.#running === 0) return;
    if (ring.peek() < 0) {
      this.#hasBeenCourteous = false;
      return this.#listen();
    }
    if (
      !this.#hasBeenCourteous &&
      (servers.wakeIdle() || servers.tally(ServerState.Starting, ServerState.Waking) > 0)
    ) {
      this.#hasBeenCourteous = true;
    } else if (this.#takeOne()) {
      return;
    }
    await this.#pauseFor(COURTESY);
  }

  readonly #hasTask = (): boolean => this.board.ring.peek() >= 0;

  #spin(): boolean {
    // The caller needs a core too.
    const isCoreSpare = this.board.servers.tally(ServerState.Awake, ServerState.Waking) < CORES;
    return isCoreSpare && this.#spinner.spin(this.#hasTask, Number.POSITIVE_INFINITY);
  }

  /** False if it has left. */
  async #sleep(): Promise<boolean> {
    const { servers } = this.board;
    // What a handler has printed is sent on by the event loop.
    const mayBlock = this.#mayBlock && process.stdout.writableLength + process.stderr.writableLength === 0;
    const leaveAt = performance.now() + LINGER;
    servers.declare(this.#index, ServerState.Asleep);
    if (!this.#hasTask() && !servers.isClosing()) {
      if (mayBlock) servers.sleep(this.#index, LINGER);
      else await this.#awaitWaking(ServerState.Asleep, LINGER);
    }
    const isDone = (servers.isClosing() || performance.now() >= leaveAt) && !this.#hasTask();
    if (isDone && servers.tryLeave(this.#index)) return false;
    servers.declare(this.#index, ServerState.Awake);
    return true;
  }

  async #listen(): Promise<void> {
    const { servers } = this.board;
    servers.declare(this.#index, ServerState.Listening);
    if (!this.#hasTask()) await this.#awaitWaking(ServerState.Listening, Number.POSITIVE_INFINITY);
    servers.declare(this.#index, ServerState.Awake);
  }

  /** A wait cannot be taken back, so one that is left over serves again. */
  async #awaitWaking(doing: ServerState, milliseconds: number): Promise<void> {
    if (!this.#isListening) {
      const woken = this.board.servers.woken(this.#index, doing);
      if (woken === null) return;
      this.#isListening = true;
      void woken.then(() => {
        this.#isListening = false;
        this.#resumeOnce();
      });
    }
    await (milliseconds === Number.POSITIVE_INFINITY ? this.#pause() : this.#pauseFor(milliseconds));
  }

  /** Until a task ends, the caller wakes it, or `arrange` has it resumed. */
  #pause(arrange?: (resume: () => void) => void): Promise<void> {
    return new Promise((resolve) => {
      this.#resume = resolve;
      arrange?.(resolve);
    });
  }

  #resumeOnce(): void {
    this.#resume?.();
    this.#resume = null;
  }

  async #pauseFor(milliseconds: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await this.#pause((resume) => {
      timer = setTimeout(resume, milliseconds);
    });
    clearTimeout(timer);
  }
}
