/* The caller's side of the shared dispatch: tasks go onto the board, and their results are collected from it. */
import { Board, createBoardMemory, Flag, ticketOf } from '../../core/queues/board.js';
import type { Interruption } from '../../core/queues/interruptions.js';
import { MOST_NOTICES } from '../../core/queues/notices.js';
import { hasStarted, Stage, serverOf, stageOf } from '../../core/queues/task-states.js';
import { NO_HANDLE } from '../../core/slots/size-class.js';
import { SEATS } from '../../core/words/memory-map.js';
import type { Dispatch, DispatchOwner } from '../dispatch.js';
import { leastBusy } from '../piscina-adapter.js';
import { mostWorkers } from '../places.js';
import { type Task, transfersOf } from '../task.js';
import { type TaskValues, unreadableResult } from '../task-values.js';
import type { Workers } from '../workers.js';
import { handOver, withdrawQueued } from './hand-over.js';
import { IdleShifts } from './idle-shifts.js';
import { Pacer } from './pacer.js';
import { type Entry, Records } from './records.js';
import { type Shift, type ShiftListener, Shifts } from './shifts.js';
import { Targets } from './targets.js';
import { postedOf, writeIndexAndRange, writeValues } from './task-writer.js';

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
  readonly #values: TaskValues;
  readonly #records: Records;
  readonly #targets: Targets;
  readonly #shifts: Shifts;
  readonly #idleShifts: IdleShifts;
  readonly #pacer: Pacer;
  readonly #concurrency: number;
  /** Records that servers have marked, and that have yet to be looked at, the first last. */
  readonly #noticed: number[] = [];
  /** A task that needs a message has been posted since the last `staff`. */
  #hasMessageToSend = false;

  constructor(owner: DispatchOwner, workers: Workers, values: TaskValues, key: string) {
    const { options } = workers.piscina;
    const places = mostWorkers(options) * options.concurrentTasksPerWorker;
    const count = Math.min(MOST_NOTICES, RECORDS_AHEAD + places);
    const memory = createBoardMemory(SEATS, count, places > MOST_SCANNED);
    this.#concurrency = options.concurrentTasksPerWorker;
    this.#owner = owner;
    this.#workers = workers;
    this.#board = new Board(memory);
    this.#values = values;
    this.#records = new Records(count);
    this.#targets = new Targets(this.#board, values);
    this.#shifts = new Shifts(workers, key, this.#board, memory, values.memory, this);
    this.#idleShifts = new IdleShifts(workers.piscina, this.#board.servers, this.#shifts, this.#records);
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
    // A slot may come free before the task has its place.
    if (!this.#values.settle(task, !task.hasPlace)) return false;
    const name = this.#targets.placeOf(task.filename, task.name);
    const record = this.#records.reserve();
    if (this.#records.entryOf(record).isInterrupted) board.interruptions.clear(record);
    const flags =
      (task.isAlone ? Flag.Alone : 0) |
      (task.timeout === undefined ? 0 : Flag.Timed) |
      (task.mayBeInterrupted ? Flag.MayBeInterrupted : 0) |
      (task.inputIndex === undefined ? 0 : writeIndexAndRange(board, record, task)) |
      (name < 0 || task.yields !== null ? Flag.ByPort : writeValues(board, record, this.#values, task));
    const isByPort = (flags & Flag.ByPort) !== 0;
    if (isByPort) this.#hasMessageToSend = true;
    board.post(record, task.loan?.handle ?? NO_HANDLE, name, flags);
    this.#records.add(record, task, isByPort);
    this.#pacer.posted();
    return true;
  }

  /** A worker for each task, up to the limit, while any task is still in the ring. */
  staff(): void {
    this.#idleShifts.review();
    if (this.#workers.hasLoadingFirstWorker && this.#hasLoadedWorker() && this.#returnFromLoading()) return;
    const wanted = Math.min(this.#records.used, mostWorkers(this.#workers.piscina.settings));
    if (this.#shifts.count < wanted) this.#startShifts(wanted);
    if (this.#hasMessageToSend) this.#sendAtOnce();
  }

  #sendAtOnce(): void {
    this.#hasMessageToSend = false;
    // A server whose task has ended is idle, though the caller has been too busy to see that.
    if (this.#records.used > this.#shifts.count) this.#collect();
    if (this.#records.used > this.#shifts.count) return;
    handOver(this.#board, this.#records, this.#shifts);
    for (const entry of this.#records.inOrder) {
      const state = this.#board.stateOf(entry.record);
      if (stageOf(state) === Stage.Preparing) this.#answerIfLoaded(entry, state);
      // A task that went back into the ring may have missed its wake-up.
      else if (stageOf(state) === Stage.Queued) this.#pacer.posted();
    }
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
      if (task.isCancelled && task.isAlone && task.hasPlace) this.#workers.doubtLoading();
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

  interrupt(task: Task, why: Interruption): void {
    this.#records.entryOf(task.index).isInterrupted = true;
    this.#board.interruptions.raise(task.index, why);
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

  mayHaveTask({ server }: Shift): boolean {
    const isUnfinished = ({ record }: Entry): boolean => stageOf(this.#board.stateOf(record)) !== Stage.Done;
    return this.#board.ring.peek() >= 0 || this.#takenBy(server).some(isUnfinished);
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
      this.#abandon(entry, state, false);
      this.#owner.returned(task);
      hasReturned = true;
    }
    if (hasReturned) this.#returnQueued();
    return hasReturned;
  }

  /** Empties the ring, and has the scheduler carry those tasks again. Returns how many. */
  #returnQueued(): number {
    const queued = withdrawQueued(this.#board, this.#records);
    for (const entry of queued) {
      const task = entry.task as Task;
      this.#records.release(entry);
      this.#owner.returned(task);
    }
    return queued.length;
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
    else if (stage === Stage.Preparing) this.#answerIfLoaded(entry, state);
    return stage === Stage.Done;
  }

  #complete(entry: Entry, state: number): void {
    const { task, record } = entry;
    this.#records.release(entry);
    if (task === null) return;
    const [board, values] = [this.#board, this.#values];
    const flags = board.flagsOf(record);
    const hasThrown = (flags & Flag.HasThrown) !== 0;
    if ((flags & (Flag.ByPort | Flag.InSlot)) === 0) {
      if (!task.hasEnded) this.#owner.finished(task, values.endingAt(board.memory, board.valueAt(record), hasThrown));
      return;
    }
    const packed =
      flags & Flag.InSlot
        ? { bytes: board.valueSlotOf(record) }
        : this.#shifts.of(serverOf(state)).receive(ticketOf(record, state));
    if (packed === undefined) this.#owner.finished(task, unreadableResult(undefined));
    else if (task.hasEnded) values.memory.dropResult(packed.bytes);
    else this.#owner.finished(task, values.endingOf(packed, hasThrown));
  }

  /** A task can still move from a worker that is loading, which it could not with its transfers gone. */
  #answerIfLoaded(entry: Entry, state: number): void {
    if (!entry.isByPort) return;
    const { server, worker } = this.#shifts.of(serverOf(state));
    if ((worker.isLoaded && !worker.isDying) || this.#board.servers.hasArrived(server)) this.#answer(entry, state);
  }

  /** A server that prepares a task whose data is not in its record waits for exactly one message. */
  #answer(entry: Entry, state: number): void {
    const { task } = entry;
    if (!entry.isByPort || entry.isAnswered) return;
    entry.isAnswered = true;
    const { port } = this.#shifts.of(serverOf(state));
    const posted = task === null ? {} : postedOf(task);
    if (task?.parcel?.transfers !== undefined) task.hasTransferred = true;
    port.postMessage(posted, (task === null ? undefined : transfersOf(task, posted)) as never);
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
