/* The caller's side of the shared dispatch: tasks go onto the board, and their results are collected from it. */
import { Board, createBoardMemory, Flag, NAME_BYTES, ticketOf, VALUE_BYTES } from '../../core/queues/board.js';
import { MOST_NOTICES } from '../../core/queues/notices.js';
import { hasStarted, Stage, serverOf, stageOf } from '../../core/queues/task-states.js';
import { NO_HANDLE } from '../../core/slots/size-class.js';
import { SEATS } from '../../core/words/memory-map.js';
import { SlabError } from '../../errors.js';
import { Compact } from '../../values/compact.js';
import { plainOutcome } from '../../values/outcome.js';
import type { Dispatch, DispatchOwner } from '../dispatch.js';
import { leastBusy } from '../piscina-adapter.js';
import { mostWorkers } from '../places.js';
import type { Task } from '../task.js';
import type { Posted } from '../worker/server.js';
import type { Workers } from '../workers.js';
import { Pacer } from './pacer.js';
import { type Entry, Records } from './records.js';
import { type Shift, type ShiftListener, Shifts } from './shifts.js';
import { Targets } from './targets.js';

/** Records for tasks that have no place yet. They keep the workers busy while the caller is elsewhere. */
const RECORDS_AHEAD = 512;

/** Up to so many running tasks, the caller finds results by reading each task's record. Past it the servers mark theirs. */
const MOST_SCANNED = 256;

/** The program's code for each result runs before the event loop can. */
const MOST_AT_A_LOOK = 64;

export class SharedDispatch implements Dispatch, ShiftListener {
  readonly takes = 'ahead';
  readonly #owner: DispatchOwner;
  readonly #workers: Workers;
  readonly #board: Board;
  readonly #compact: Compact;
  readonly #records: Records;
  readonly #targets: Targets;
  readonly #shifts: Shifts;
  readonly #pacer: Pacer;
  readonly #concurrency: number;
  /** Records that servers have marked, and that have yet to be looked at, the first last. */
  readonly #noticed: number[] = [];

  constructor(owner: DispatchOwner, workers: Workers, key: string) {
    const { options } = workers.piscina;
    const places = mostWorkers(options) * options.concurrentTasksPerWorker;
    const count = Math.min(MOST_NOTICES, RECORDS_AHEAD + places);
    const memory = createBoardMemory(SEATS, count, places > MOST_SCANNED);
    this.#concurrency = options.concurrentTasksPerWorker;
    this.#owner = owner;
    this.#workers = workers;
    this.#board = new Board(memory);
    this.#compact = new Compact(this.#board.bytes, false);
    this.#records = new Records(count);
    this.#targets = new Targets(this.#compact, this.#board.namesAt, NAME_BYTES);
    this.#shifts = new Shifts(workers, key, this.#board, memory, this);
    this.#pacer = new Pacer(
      this.#board,
      () => this.#records.used,
      () => this.#collect(),
    );
  }

  carry(task: Task): boolean {
    const board = this.#board;
    if (!this.#records.hasFree()) return false;
    // Withdrawn tasks keep their cells while a live one is ahead of them. Posting the live ones anew frees those cells.
    if (!board.hasRoom() && this.#returnQueued() > 0) return false;
    const name = this.#targets.placeOf(task.filename, task.name);
    const record = this.#records.reserve();
    let isByPort: boolean;
    try {
      isByPort = name < 0 || !this.#tryWrite(task, record);
      if (isByPort) task.cloneData();
    } catch (error) {
      this.#records.free(record);
      throw error;
    }
    if (task.hasEnded) {
      this.#records.free(record);
      return false;
    }
    const flags =
      (task.isAlone ? Flag.Alone : 0) |
      (task.parts === undefined ? 0 : Flag.HasParts) |
      (task.timeout === undefined ? 0 : Flag.Timed) |
      (isByPort ? Flag.ByPort : 0);
    board.post(record, task.loan?.handle ?? NO_HANDLE, name, flags);
    this.#records.add(record, task, isByPort);
    this.#pacer.posted();
    return true;
  }

  /** A worker for each task, up to the limit, while any task is still in the ring. */
  staff(): void {
    if (this.#workers.hasLoadingFirstWorker && this.#hasLoadedWorker() && this.#returnFromLoading()) return;
    const wanted = Math.min(this.#records.used, mostWorkers(this.#workers.piscina.settings));
    if (this.#shifts.count < wanted) this.#startShifts(wanted);
  }

  #startShifts(wanted: number): void {
    const [shifts, workers, { ring }] = [this.#shifts, this.#workers, this.#board];
    while (shifts.count < wanted) {
      const [record, server] = [ring.peek(), shifts.freeServer()];
      if (record < 0 || server < 0) return;
      const worker = workers.threadOf(leastBusy(workers.usable(), true, 1));
      if (worker === undefined || (!worker.isLoaded && this.#hasLoadedWorker())) {
        workers.want(wanted - shifts.count);
        return;
      }
      if (ring.take(Stage.Preparing | server) === 0) continue;
      const { filename, name } = this.#records.entryOf(record).task as Task;
      void shifts.start(server, worker, record, [filename, name]);
    }
  }

  recall(task: Task): boolean {
    const state = this.#board.withdraw(task.index, true);
    if (hasStarted(stageOf(state))) return false;
    const entry = this.#records.entryOf(task.index);
    if (stageOf(state) === Stage.Preparing) {
      this.#abandon(entry, state, task.isAlone);
    } else {
      this.#records.release(entry);
      if (task.hasEnded && task.hasPlace) this.#workers.doubtLoading();
      // Busy servers that could not take this task may be listening, and must be woken for the tasks behind it.
      if (task.isAlone && this.#concurrency > 1) this.#board.callerEvent.ring();
    }
    return true;
  }

  cancel(task: Task): void {
    if (this.recall(task)) return;
    const entry = this.#records.entryOf(task.index);
    const state = this.#board.withdraw(entry.record, false);
    if (stageOf(state) === Stage.Done) this.#complete(entry, state);
    else this.#stopServer(entry, state);
  }

  isTiming(task: Task): boolean {
    return stageOf(this.#board.stateOf(task.index)) === Stage.Timing;
  }

  shiftEnded(shift: Shift, error: Error, hasDied: boolean): [started: number, unstarted: number] {
    const [started, unstarted]: Task[][] = [[], []];
    for (const entry of this.#takenBy(shift.server)) {
      const { task } = entry;
      const state = this.#board.withdraw(entry.record, false);
      if (stageOf(state) === Stage.Done) {
        this.#complete(entry, state);
        continue;
      }
      if (stageOf(state) === Stage.Preparing) this.#takeDataBack(entry);
      if (task !== null) (hasStarted(stageOf(state)) ? started : unstarted).push(task);
      this.#withhold(entry, shift);
    }
    if (!hasDied) for (const task of [...started, ...unstarted]) this.#owner.failed(task, error);
    else this.#owner.workerDied(shift.worker, error, started, unstarted);
    // A task that moves must still start before those that were queued behind it.
    if (hasDied && unstarted.length > 0) this.#returnQueued();
    // The server may have died owing a move of the ring's head, or with a wake-up that was meant for a task.
    if (this.#board.ring.peek() >= 0) this.#pacer.posted();
    this.#owner.advance();
    return [started.length, unstarted.length];
  }

  shiftClosed({ withheld }: Shift): void {
    for (const record of withheld) this.#records.free(record);
    this.#owner.advance();
  }

  #hasLoadedWorker(): boolean {
    return this.#workers.threadOf(this.#workers.usable()[0])?.isLoaded === true;
  }

  /** Takes back the first task of each shift whose worker is still loading. Says whether there was any. */
  #returnFromLoading(): boolean {
    let hasReturned = false;
    for (const shift of this.#shifts.all()) {
      const [entry] = shift.worker.isLoaded || shift.worker.isDying ? [] : this.#takenBy(shift.server);
      const task = entry?.task ?? null;
      if (task === null || task.hasTransferred) continue;
      const state = this.#board.withdraw(entry.record, true);
      if (hasStarted(stageOf(state))) continue;
      this.#takeDataBack(entry);
      this.#abandon(entry, state, false);
      this.#owner.returned(task);
      hasReturned = true;
    }
    if (hasReturned) this.#returnQueued();
    return hasReturned;
  }

  #tryWrite(task: Task, record: number): boolean {
    if (task.isDataCloned || task.transferList !== undefined) return false;
    return this.#compact.write(this.#board.valueAt(record), VALUE_BYTES, sentValueOf(task)) >= 0;
  }

  /** The program may have changed its `data` since the task was posted, so the task goes on with what the record holds. */
  #takeDataBack({ task, record, isByPort }: Entry): void {
    if (task === null || isByPort) return;
    const value = this.#compact.read(this.#board.valueAt(record));
    task.data = task.parts === undefined ? value : (value as unknown[])[0];
  }

  /** Empties the ring, from its tail, and has the scheduler carry those tasks again. Returns how many. */
  #returnQueued(): number {
    const { used } = this.#records;
    for (const entry of this.#records.inOrder.reversed()) {
      const state = this.#board.stateOf(entry.record);
      if (!this.#board.advance(entry.record, state, Stage.Queued, Stage.Withdrawn)) break;
      const task = entry.task as Task;
      this.#takeDataBack(entry);
      this.#records.release(entry);
      this.#owner.returned(task);
    }
    return used - this.#records.used;
  }

  #takenBy(server: number): Entry[] {
    const taken: Entry[] = [];
    for (const entry of this.#records.inOrder) {
      const state = this.#board.stateOf(entry.record);
      if (stageOf(state) === Stage.Queued) break;
      if (serverOf(state) === server) taken.push(entry);
    }
    return taken;
  }

  /** Returns how many records it freed. */
  #collect(): number {
    const freed = this.#board.notices === null ? this.#scan() : this.#readNotices();
    if (freed > 0) this.#owner.advance();
    return freed;
  }

  /**
   * Servers take records in order, so the scan ends at the first one that is still queued, or when it has seen as many
   * running as there can be. The second also makes one worker's tasks settle in the order in which they ran.
   */
  #scan(): number {
    let freed = 0;
    let unseen = this.#shifts.count * this.#concurrency;
    for (let next = this.#records.inOrder.first; next !== null && freed < MOST_AT_A_LOOK; ) {
      const entry: Entry = next;
      next = entry.next;
      const state = this.#board.stateOf(entry.record);
      if (stageOf(state) === Stage.Queued) break;
      if (this.#attend(entry, state)) freed++;
      else if (--unseen === 0) break;
    }
    return freed;
  }

  #readNotices(): number {
    const noticed = this.#noticed;
    let freed = 0;
    for (let isFresh = false; freed < MOST_AT_A_LOOK; ) {
      if (noticed.length === 0) {
        if (isFresh) break;
        isFresh = true;
        this.#board.notices?.takeAll(noticed);
        noticed.sort((a, b) => this.#orderOf(b) - this.#orderOf(a));
        continue;
      }
      const entry = this.#records.entryOf(noticed.pop() as number);
      if (entry.isUsed && this.#attend(entry, this.#board.stateOf(entry.record))) freed++;
    }
    return freed;
  }

  #orderOf(record: number): number {
    return this.#records.entryOf(record).task?.order ?? 0;
  }

  /** Does what the record's stage asks of the caller. Says whether that freed the record. */
  #attend(entry: Entry, state: number): boolean {
    const stage = stageOf(state);
    if (stage === Stage.Done) this.#complete(entry, state);
    else if (stage === Stage.Timing) this.#owner.timingBegan(entry.task as Task);
    else if (stage === Stage.Preparing && this.#board.servers.hasArrived(serverOf(state))) this.#answer(entry, state);
    return stage === Stage.Done;
  }

  #complete(entry: Entry, state: number): void {
    const { task, record } = entry;
    this.#records.release(entry);
    if (task === null) return;
    if (this.#board.flagsOf(record) & Flag.ByPort) {
      const outcome = this.#shifts.of(serverOf(state)).receive(ticketOf(record, state));
      if (outcome !== undefined) this.#owner.finished(task, outcome);
      else this.#owner.failed(task, unreadableResultError());
    } else if (!task.hasEnded) {
      const value = this.#compact.read(this.#board.valueAt(record));
      this.#owner.finished(task, typeof value === 'object' ? plainOutcome(value) : value);
    }
  }

  /** A server that prepares a task whose data is not in its record waits for exactly one message. */
  #answer(entry: Entry, state: number): void {
    const { task } = entry;
    if (!entry.isByPort || entry.isAnswered) return;
    entry.isAnswered = true;
    const posted: Posted = task === null ? {} : { target: [task.filename, task.name], data: sentValueOf(task) };
    if (task?.transferList !== undefined) task.hasTransferred = true;
    this.#shifts.of(serverOf(state)).port.postMessage(posted, task?.transferList as never);
  }

  /** The record stays until its server has seen the withdrawal, which it does at once unless it is stuck loading. */
  #abandon(entry: Entry, state: number, isAlone: boolean): void {
    entry.task = null;
    this.#answer(entry, state);
    if (!isAlone) return;
    this.#workers.doubt(this.#shifts.of(serverOf(state)).worker, () => {
      // After this swap the server takes no other task, should it get free just as it is ended.
      const isStuck = entry.isUsed && this.#board.advance(entry.record, state, Stage.Withdrawn, Stage.Free);
      if (isStuck) this.#stopServer(entry, state);
      return isStuck;
    });
  }

  #stopServer(entry: Entry, state: number): void {
    const shift = this.#shifts.of(serverOf(state));
    this.#withhold(entry, shift);
    this.#shifts.stop(shift);
  }

  #withhold(entry: Entry, shift: Shift): void {
    this.#records.remove(entry);
    shift.withheld.push(entry.record);
  }
}

function sentValueOf({ data, parts }: Task): unknown {
  return parts === undefined ? data : [data, parts];
}

function unreadableResultError(): SlabError {
  return new SlabError('SLAB_NOT_CLONEABLE', "The task's result could not be read on this thread.");
}
