/* The caller's side of the shared dispatch: tasks go onto the board, and their results are collected from it. */
import { receiveMessageOnPort } from 'node:worker_threads';
import {
  Board,
  createBoardMemory,
  Flag,
  NAME_BYTES,
  Stage,
  serverOf,
  stageOf,
  ticketOf,
  VALUE_BYTES,
} from '../../core/queues/board.js';
import { NO_HANDLE } from '../../core/slots/size-class.js';
import { SEATS } from '../../core/words/memory-map.js';
import { SlabError } from '../../errors.js';
import { Compact } from '../../values/compact.js';
import { type Outcome, plainOutcome } from '../../values/outcome.js';
import { aborts } from '../../waiting/cancellation.js';
import { type Linked, LinkedList } from '../../waiting/linked-list.js';
import type { Dispatch, Task } from '../dispatch.js';
import { piscinaOnlyError, queueFullError, taskAbortedError, terminatedError } from '../failures.js';
import type { PostedOutcome } from '../worker/call.js';
import { withCode } from '../worker/failures.js';
import type { Posted, Target } from '../worker/server.js';
import type { PiscinaRunOptions, Workers } from '../workers.js';
import { Pacer } from './pacer.js';
import { type ShiftListener, Shifts } from './shifts.js';
import { type Named, Targets } from './targets.js';

interface Entry extends Linked<Entry> {
  task: Task;
  named: Named;
  resolve(ending: unknown): void;
  reject(error: unknown): void;
  stopListening: (() => void) | null;
  /** -1 in the backlog. */
  record: number;
  /** A clone of what the record could not hold, until a server asks for it. */
  held: Pick<Task, 'data' | 'transferList'> | null;
  isAnswered: boolean;
  /** Whether it may run elsewhere if its server dies before starting it. Once only, as it may be what kills them. */
  mayMove: boolean;
}

/** Enough to keep the workers busy while the caller is elsewhere. Further tasks wait in the backlog. */
const [FEWEST_RECORDS, MOST_RECORDS] = [512, 2 ** 15];

/** The program's code for each result runs before the event loop can turn. */
const MOST_AT_A_LOOK = 64;

export class SharedDispatch implements Dispatch, ShiftListener {
  readonly #workers: Workers;
  readonly #board: Board;
  readonly #compact: Compact;
  readonly #targets: Targets;
  readonly #shifts: Shifts;
  readonly #pacer: Pacer;
  readonly #maxQueue: number;
  readonly #maxThreads: number;
  readonly #concurrency: number;
  /** In the ring's order, so those that a server has taken come first. */
  readonly #onBoard = new LinkedList<Entry>();
  readonly #backlog = new LinkedList<Entry>();
  readonly #freeRecords: number[];
  /** Records of withdrawn tasks that a dying server may still write, by server. */
  readonly #withheld = new Map<number, number[]>();
  readonly #outcomes = new Map<number, Outcome>();
  #tasks = 0;
  #aloneTasks = 0;
  /** A getter in a task's data can run any code. */
  #isPosting = false;
  #isEnding = false;

  constructor(workers: Workers, key: string) {
    const { options } = workers.piscina;
    this.#workers = workers;
    this.#maxQueue = options.maxQueue;
    options.maxQueue = Number.POSITIVE_INFINITY;
    this.#maxThreads = Math.min(options.maxThreads, SEATS - 1);
    this.#concurrency = Math.ceil(options.concurrentTasksPerWorker);
    const records = Math.min(MOST_RECORDS, FEWEST_RECORDS + Math.ceil(this.#maxThreads) * this.#concurrency);
    const memory = createBoardMemory(SEATS, records);
    this.#board = new Board(memory);
    this.#compact = new Compact(this.#board.bytes, false);
    this.#targets = new Targets(options, this.#compact, this.#board.namesAt, NAME_BYTES);
    this.#freeRecords = Array.from({ length: records }, (_, index) => records - 1 - index);
    this.#shifts = new Shifts(workers, key, this.#board, memory, this);
    this.#pacer = new Pacer(
      this.#board,
      () => this.#tasks,
      () => this.#collect(),
    );
  }

  run(task: Task): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const { signal } = task;
      if (task.queueOptions !== undefined) throw piscinaOnlyError('queueOptions');
      const entry: Entry = {
        task,
        named: this.#targets.of(task.filename, task.name),
        resolve,
        reject,
        stopListening: null,
        record: -1,
        held: null,
        isAnswered: false,
        mayMove: true,
        previous: null,
        next: null,
      };
      this.#tasks++;
      this.#backlog.add(entry);
      if (signal !== undefined) {
        this.#aloneTasks++;
        entry.stopListening = aborts.add(signal, () => this.#fail(entry, taskAbortedError(signal.reason, 'ABORT_ERR')));
      }
      if (this.#tasks > this.#maxQueue && this.queued() > this.#maxQueue) throw this.#refuse(entry);
      this.#postBacklog();
      if (this.#shifts.count < this.#maxThreads) this.#staff();
    });
  }

  /** By count, and not by what the servers happen to have taken, so that a limit refuses the same tasks every time. */
  queued(): number {
    let room = this.#maxThreads * this.#concurrency;
    if (this.#aloneTasks === 0 || this.#concurrency === 1) return Math.max(0, this.#tasks - room);
    let placed = 0;
    for (const { task } of this.#entries()) {
      room -= task.signal === undefined ? 1 : this.#concurrency;
      if (room < 0) break;
      placed++;
    }
    return this.#tasks - placed;
  }

  isBusy(): boolean {
    const places = this.#maxThreads - this.#aloneTasks;
    return places <= 0 || this.#tasks - this.#aloneTasks >= places * this.#concurrency;
  }

  close(force: boolean): Promise<void> {
    this.#isEnding = true;
    if (force) this.#failUnstarted(() => taskAbortedError('pool is closed', 'SLAB_CLOSED'));
    this.#board.servers.close();
    return this.#workers.close(true);
  }

  destroy(): Promise<void> {
    this.#isEnding = true;
    const ended = this.#workers.destroy();
    for (const entry of [...this.#entries()]) this.#fail(entry, terminatedError());
    this.#board.callerBell.ring();
    return ended;
  }

  serverLost(server: number, error: Error, hasExited: boolean): boolean {
    let hasFailedAny = false;
    for (const entry of [...this.#onBoard]) {
      const state = this.#board.stateOf(entry.record);
      if (stageOf(state) === Stage.Queued) break;
      if (serverOf(state) === server && this.#takeBack(entry, error)) hasFailedAny = true;
    }
    // It may have died owing a move of the head.
    this.#board.ring.peek();
    if (hasExited) {
      this.#freeRecords.push(...(this.#withheld.get(server) ?? []));
      this.#withheld.delete(server);
    }
    return hasFailedAny;
  }

  targetFailed([filename, name]: Target, error: Error): void {
    const isSame = (target: Target): boolean => target[0] === filename && target[1] === name;
    this.#failUnstarted((entry) => (isSame(entry.named.target) ? error : null));
  }

  shiftEnded(): void {
    this.#postBacklog();
    this.#staff();
  }

  *#entries(): Generator<Entry> {
    yield* this.#onBoard;
    yield* this.#backlog;
  }

  /** A worker for each task, up to the limit, while any task has none. */
  #staff(): void {
    while (!this.#isEnding && this.#shifts.count < Math.min(this.#tasks, this.#maxThreads)) {
      const last = this.#backlog.last ?? (this.#board.ring.peek() < 0 ? null : this.#onBoard.last);
      if (last === null || !this.#shifts.start(last.named.target)) return;
    }
  }

  #postBacklog(): void {
    if (this.#isPosting) return;
    this.#isPosting = true;
    for (let entry = this.#backlog.first; entry !== null && this.#freeRecords.length > 0; entry = this.#backlog.first) {
      const record = this.#freeRecords.pop() as number;
      try {
        if (this.#post(entry, record)) continue;
      } catch (error) {
        this.#fail(entry, withCode(error, 'SLAB_NOT_CLONEABLE'));
      }
      this.#freeRecords.push(record);
      if (this.#backlog.first === entry) break;
    }
    this.#isPosting = false;
  }

  #post(entry: Entry, record: number): boolean {
    const board = this.#board;
    const { task, named } = entry;
    const { parts, transferList } = task;
    const data = parts === undefined ? task.data : [task.data, parts];
    const isSimple = entry.held === null && named.at >= 0 && (transferList === undefined || transferList.length === 0);
    if (!isSimple || this.#compact.write(board.valueAt(record), VALUE_BYTES, data) < 0) {
      entry.held ??= structuredClone({ data, transferList }, { transfer: transferList as never });
    }
    const flags =
      (task.signal === undefined ? 0 : Flag.Alone) |
      (parts === undefined ? 0 : Flag.HasParts) |
      (task.isTimed ? Flag.Timed : 0) |
      (entry.held === null ? 0 : Flag.ByPort);
    if (this.#backlog.first !== entry || !board.post(record, task.loan?.handle ?? NO_HANDLE, named.at, flags))
      return false;
    if (task.isTimed) task.clock = board.clockOf(record);
    entry.record = record;
    this.#backlog.remove(entry);
    this.#onBoard.add(entry);
    this.#pacer.posted();
    return true;
  }

  /** Returns how many tasks it ended. */
  #collect(): number {
    const before = this.#tasks;
    for (let next = this.#onBoard.first; next !== null && before - this.#tasks < MOST_AT_A_LOOK; ) {
      const entry: Entry = next;
      next = entry.next;
      const state = this.#board.stateOf(entry.record);
      const stage = stageOf(state);
      if (stage === Stage.Done) this.#complete(entry, state);
      else if (stage === Stage.Preparing) this.#answer(entry, state, true);
      else if (stage === Stage.Queued) break;
    }
    const ended = before - this.#tasks;
    if (ended > 0) this.#postBacklog();
    return ended;
  }

  #complete(entry: Entry, state: number): void {
    const { record } = entry;
    this.#remove(entry, state);
    if (this.#board.flagsOf(record) & Flag.ByPort) {
      const outcome = this.#receive(serverOf(state), ticketOf(record, state));
      if (outcome !== undefined) entry.resolve(outcome);
      else entry.reject(new SlabError('SLAB_NOT_CLONEABLE', "The task's result could not be read on this thread."));
    } else {
      const value = this.#compact.read(this.#board.valueAt(record));
      entry.resolve(typeof value === 'object' ? plainOutcome(value) : value);
    }
  }

  /** A server posts an outcome before it marks the record done. Those of its other tasks may come first. */
  #receive(server: number, ticket: number): Outcome | undefined {
    const port = this.#shifts.portOf(server);
    while (port !== undefined && !this.#outcomes.has(ticket)) {
      try {
        const posted: PostedOutcome | undefined = receiveMessageOnPort(port)?.message;
        if (posted === undefined) break;
        this.#outcomes.set(posted.ticket, posted.outcome);
      } catch {
        // The task that it belongs to finds none, and says so.
      }
    }
    const outcome = this.#outcomes.get(ticket);
    this.#outcomes.delete(ticket);
    return outcome;
  }

  #answer(entry: Entry, state: number, isWanted: boolean): void {
    const { held } = entry;
    if (held === null || entry.isAnswered) return;
    entry.isAnswered = true;
    const posted: Posted = isWanted ? { target: entry.named.target, data: held.data } : {};
    const transferList: PiscinaRunOptions['transferList'] = isWanted ? held.transferList : undefined;
    if (transferList?.length) entry.mayMove = false;
    this.#shifts.portOf(serverOf(state))?.postMessage(posted, transferList as never);
  }

  /** Of a server that has died. Says whether the task failed. */
  #takeBack(entry: Entry, error: Error): boolean {
    const state = this.#board.withdraw(entry.record, false);
    if (stageOf(state) === Stage.Done) {
      this.#complete(entry, state);
    } else if (stageOf(state) === Stage.Running || !entry.mayMove || this.#isEnding) {
      this.#remove(entry, state);
      entry.reject(error);
      return true;
    } else {
      this.#leaveBoard(entry, state);
      Object.assign(entry, { isAnswered: false, mayMove: false });
      this.#backlog.add(entry);
    }
    return false;
  }

  /** Ends the task wherever it is, and with it the worker that is running it. */
  #fail(entry: Entry, error: Error, sparesStarted = false): void {
    const state = entry.record < 0 ? Stage.Free : this.#board.withdraw(entry.record, sparesStarted);
    const stage = stageOf(state);
    if (sparesStarted && (stage === Stage.Running || stage === Stage.Done)) return;
    if (stage === Stage.Preparing) this.#answer(entry, state, false);
    if (stage === Stage.Done) this.#receive(serverOf(state), ticketOf(entry.record, state));
    this.#remove(entry, state);
    entry.reject(error);
    if (stage === Stage.Running) this.#shifts.stop(serverOf(state));
  }

  #failUnstarted(errorFor: (entry: Entry) => Error | null): void {
    for (const entry of [...this.#entries()].reverse()) {
      const error = errorFor(entry);
      if (error !== null) this.#fail(entry, error, true);
    }
  }

  #refuse(entry: Entry): Error {
    this.#remove(entry, Stage.Free);
    return queueFullError(this.#maxQueue);
  }

  #remove(entry: Entry, state: number): void {
    if (entry.record < 0) this.#backlog.remove(entry);
    else this.#leaveBoard(entry, state);
    this.#tasks--;
    if (entry.stopListening === null) return;
    this.#aloneTasks--;
    entry.stopListening();
  }

  #leaveBoard(entry: Entry, state: number): void {
    const { record } = entry;
    this.#onBoard.remove(entry);
    entry.record = -1;
    entry.task.clock = null;
    if (stageOf(state) !== Stage.Running) this.#freeRecords.push(record);
    else this.#withheld.set(serverOf(state), [...(this.#withheld.get(serverOf(state)) ?? []), record]);
  }
}
