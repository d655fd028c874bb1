/* A worker's side of the shared dispatch: one long task of piscina's, which takes the runner's tasks from the board. */
import { clearTimeout, setTimeout } from 'node:timers';
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { Board, type BoardMemory, Flag } from '../../core/queues/board.js';
import { ServerState } from '../../core/queues/servers.js';
import { Stage } from '../../core/queues/task-states.js';
import type { WordListener } from '../../core/sync/word-listener.js';
import type { Shared } from '../../pool/attach.js';
import { unpackAt } from '../../values/parcels.js';
import { Spinner } from '../../waiting/spinner.js';
import { TimeSlice, yieldToEventLoop } from '../../waiting/time-slice.js';
import { BoardCall, type CallHost, type PostedTask, type Target } from './board-call.js';
import { notCloneableError } from './failures.js';
import { hasUnsentOutput } from './output.js';
import { blocksWhenIdle, type Export, loadExport } from './piscina-rules.js';
import { valuesOf, type WorkerValues } from './worker-values.js';

export interface ServeMessage {
  slabpool: string;
  board: BoardMemory;
  server: number;
  shift: number;
  /** The server's first task, which the caller has taken from the ring for it. */
  record: number;
  port: MessagePort;
  concurrency: number;
  atomics: string | undefined;
  valueMemory: Shared | null;
}

/** The caller posts this when it has made the runner's value memory. */
export interface MemoryNotice {
  valueMemory: Shared;
}

/** Milliseconds of an idle server's first sleep. It then runs the callbacks that its tasks have left, and stays on if it may. */
const LINGER = 100;
/** Milliseconds for which a worker that may block leaves its event loop unturned. In piscina it would never turn it. */
const BLOCKING_SLICE = 10;
/** Milliseconds for which a server that has tasks leaves the next one to an idle worker. */
const COURTESY = 3;

/** By the place of their names on the board. A worker has one runner, so they hold for all its shifts. */
const exportsByName = new Map<number, Export>();

export class Server implements CallHost {
  readonly key: string;
  readonly board: Board;
  readonly port: MessagePort;
  readonly values: WorkerValues;
  readonly #index: number;
  readonly #concurrency: number;
  readonly #mayBlock: boolean;
  readonly #listener: WordListener;
  readonly #spinner = new Spinner();
  /** The caller sends one message for each task that needs one, and a server prepares one task at a time. Null if it was unreadable. */
  #posted: PostedTask | null | undefined;
  #onPosted: (() => void) | null = null;
  #running = 0;
  /** It has a task that must run alone. If that is withdrawn, this stays so until the thread is ended. */
  #isTaken = false;
  /** It has a task that has not started. It takes no second, which the first could hold up. */
  #isPreparing = false;
  #hasBeenCourteous = false;
  /** It has slept for `LINGER` since its last task. */
  #hasLingered = false;
  #resume: ((hasTimedOut: boolean) => void) | null = null;

  constructor({ slabpool, board, server, port, concurrency, atomics, valueMemory }: ServeMessage) {
    this.key = slabpool;
    this.board = new Board(board);
    this.port = port;
    this.values = valuesOf(slabpool);
    if (valueMemory !== null) this.values.learn(valueMemory);
    this.#index = server;
    this.#concurrency = concurrency;
    this.#mayBlock = blocksWhenIdle(atomics);
    this.#listener = this.board.servers.listener(server, () => this.#resumeOnce());
    port.on('message', (message) => this.#receive(message)).on('messageerror', () => this.#receive(null));
  }

  /** Resolves when it has had no task for a while. */
  async serve({ shift, record }: ServeMessage): Promise<void> {
    const { board } = this;
    if (!board.servers.arrive(this.#index, shift)) return this.port.close();
    const slice = new TimeSlice(this.#mayBlock ? BLOCKING_SLICE : undefined);
    slice.restart();
    this.#takeHanded(record);
    for (;;) {
      if (this.#isTaken || this.#isPreparing || this.#running >= this.#concurrency) {
        await this.#pause();
      } else if (this.#running > 0) {
        await this.#takeAnother();
      } else if (!this.#takeOne() && !this.#spinner.spin(this.#hasTask)) {
        if (!(await this.#sleep())) return this.port.close();
        // A task that has woken it does not wait for the event loop.
        if (this.#mayBlock) this.#takeOne();
      }
      if (slice.isOver()) await slice.yield();
    }
  }

  ended(isAlone: boolean, wasWanted: boolean): void {
    this.#running--;
    if (isAlone && wasWanted) this.#isTaken = false;
    this.#resumeOnce();
  }

  readPort(): void {
    try {
      for (let entry = receiveMessageOnPort(this.port); entry !== undefined; entry = receiveMessageOnPort(this.port)) {
        this.#receive(entry.message);
      }
    } catch {
      this.#receive(null);
    }
  }

  #receive(message: PostedTask | MemoryNotice | null): void {
    if (message !== null && 'valueMemory' in message) {
      this.values.learn(message.valueMemory);
    } else {
      this.#posted = message;
      this.#onPosted?.();
    }
  }

  /** For a task that the caller has taken from the ring for this server. */
  #takeHanded(record: number): void {
    const { board } = this;
    void this.#prepare(record, board.stateOf(record), board.nameOf(record), board.flagsOf(record));
  }

  /** False if there is none that it may take. */
  #takeOne(): boolean {
    const { board } = this;
    const record = board.ring.peek();
    if (board.servers.isDismissed(this.#index)) return false;
    // The caller hands a task over before it pushes a later one, so this look comes second.
    const handed = board.servers.takeHanded(this.#index);
    if (handed >= 0) this.#takeHanded(handed);
    if (handed >= 0 || record < 0) return handed >= 0;
    const name = board.nameOf(record);
    const flags = board.flagsOf(record);
    if (flags & Flag.Alone && this.#running > 0) return false;
    const handler = flags & Flag.ByPort ? undefined : exportsByName.get(name);
    const state = board.ring.take((handler === undefined ? Stage.Preparing : Stage.Running) | this.#index);
    if (state === 0) return true;
    if (handler === undefined) {
      void this.#prepare(record, state, name, flags);
    } else {
      this.#count(flags);
      new BoardCall(this, record, state, flags).run(handler, null);
    }
    return true;
  }

  #count(flags: number): void {
    this.#running++;
    this.#hasLingered = false;
    this.#isTaken = (flags & Flag.Alone) !== 0;
    // Busy servers could not take this task, and may be listening. The caller wakes them for the tasks behind it.
    if (this.#isTaken && this.#concurrency > 1) this.board.callerEvent.ring();
  }

  /** Gets the task's export, and its data if the record does not hold that, and then starts it. */
  async #prepare(record: number, state: number, name: number, flags: number): Promise<void> {
    const { board } = this;
    this.#count(flags);
    this.#isPreparing = true;
    let handler = exportsByName.get(name);
    let posted: PostedTask | null = null;
    let failure: unknown;
    try {
      if (flags & Flag.ByPort) posted = await this.#fetch(record);
      const target = posted === null ? (unpackAt(board.memory, board.namesAt + name) as Target) : posted.target;
      if (target !== undefined) handler ??= await loadExport(...target);
      if (handler !== undefined && name >= 0) exportsByName.set(name, handler);
    } catch (error) {
      [handler, failure] = [undefined, error];
    }
    this.#isPreparing = false;
    this.#resumeOnce();
    if (!board.advance(record, state, Stage.Preparing, Stage.Running)) return this.#drop(record, state, flags);
    const call = new BoardCall(this, record, state, flags);
    if (handler === undefined) call.failOutsideHandler(failure);
    else call.run(handler, posted);
  }

  /** Tells the caller that a withdrawn task holds this server no longer, unless the caller is ending it as stuck. */
  #drop(record: number, state: number, flags: number): void {
    const isSpared = this.board.advance(record, state, Stage.Withdrawn, Stage.Done);
    this.board.announce(record);
    this.ended((flags & Flag.Alone) !== 0, isSpared);
  }

  /** Unless the message is there already, the caller sees the record's stage, and sends it. */
  async #fetch(record: number): Promise<PostedTask> {
    if (!this.#hasPosted()) this.board.announce(record);
    if (!this.#spinner.spin(this.#hasPosted) && this.#posted === undefined) {
      await new Promise<void>((resolve) => {
        this.#onPosted = resolve;
      });
    }
    const posted = this.#posted;
    this.#posted = undefined;
    this.#onPosted = null;
    if (!posted) throw notCloneableError("The task's data could not be read on its worker", undefined);
    return posted;
  }

  readonly #hasPosted = (): boolean => {
    if (this.#posted === undefined) this.readPort();
    return this.#posted !== undefined;
  };

  /** Its tasks go on first, and an idle worker has first pick, so that no task waits behind one that then turns slow. */
  async #takeAnother(): Promise<void> {
    const { servers } = this.board;
    await yieldToEventLoop();
    if (this.#running === 0) return;
    if (!this.#hasTaskToShare()) {
      this.#hasBeenCourteous = false;
      return this.#listen();
    }
    if (
      !this.#hasBeenCourteous &&
      (servers.wakeIdle() || servers.tally(ServerState.Starting, ServerState.Waking) > 0)
    ) {
      this.#hasBeenCourteous = true;
      await this.#pauseFor(COURTESY);
    } else {
      this.#takeOne();
    }
  }

  readonly #hasTask = (): boolean => this.board.ring.peek() >= 0 || this.board.servers.isHanded(this.#index);

  /** Whether the first task in the ring can run beside others. */
  #hasTaskToShare(): boolean {
    const record = this.board.ring.peek();
    return record >= 0 && (this.board.flagsOf(record) & Flag.Alone) === 0;
  }

  /** False if it has left. */
  async #sleep(): Promise<boolean> {
    const { servers } = this.board;
    let hasTimedOut = false;
    servers.declare(this.#index, ServerState.Asleep);
    const stay = servers.stay();
    const milliseconds = this.#hasLingered ? stay : LINGER;
    if (!this.#hasTask()) {
      // What a callback has printed since its task ended is sent on by the event loop.
      if (this.#mayBlock && !hasUnsentOutput()) hasTimedOut = servers.sleep(this.#index, milliseconds);
      else hasTimedOut = this.#listener.listen(ServerState.Asleep) && (await this.#pauseFor(milliseconds));
    }
    if (servers.isDismissed(this.#index)) return false;
    const isDue = hasTimedOut && (this.#hasLingered || stay === 0);
    this.#hasLingered ||= hasTimedOut;
    if (isDue && !this.#hasTask() && servers.tryLeave(this.#index)) return false;
    servers.declare(this.#index, ServerState.Awake);
    // The timers that have come due must run before the long sleep. From a callback of I/O, one yield reaches the check
    // phase without passing them. So this yield comes first, and the one at the end of the slice then makes a whole turn.
    if (hasTimedOut && !this.#hasTask()) await yieldToEventLoop();
    return true;
  }

  async #listen(): Promise<void> {
    const { servers } = this.board;
    servers.declare(this.#index, ServerState.Listening);
    if (!this.#hasTaskToShare() && this.#listener.listen(ServerState.Listening)) await this.#pause();
    servers.declare(this.#index, ServerState.Awake);
  }

  /** Waits until one of its tasks has started or ended, or the caller wakes it. */
  #pause(): Promise<boolean> {
    return new Promise((resolve) => {
      this.#resume = resolve;
    });
  }

  /** As `pause`, but for no longer than `milliseconds`. Returns true if the time ran out. */
  async #pauseFor(milliseconds: number): Promise<boolean> {
    const timer = setTimeout(() => this.#resumeOnce(true), milliseconds);
    const hasTimedOut = await this.#pause();
    clearTimeout(timer);
    return hasTimedOut;
  }

  #resumeOnce(hasTimedOut = false): void {
    this.#resume?.(hasTimedOut);
    this.#resume = null;
  }
}
