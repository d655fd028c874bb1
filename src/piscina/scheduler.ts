/*
 * The one owner of a runner's tasks. It decides their order, which of them count as running, which are refused, when a
 * time limit has passed, and how each ends. A dispatch only carries them, and reports what became of them.
 *
 * It is a first-in, first-out queue with admission by count. Every ending goes through `#end`, which acts once for a task.
 * A cancelled task whose handler is in its grace has not ended: its call is rejected, and it keeps its place.
 *
 * The program's own code can run inside any step, from a getter, a listener, a queue or a balancer, and can call the
 * runner again. So those calls only change the state, and the one loop in `advance` moves tasks on.
 */
import { Interruption } from '../core/queues/interruptions.js';
import { now } from '../core/sync/clock.js';
import { SlabError } from '../errors.js';
import { aborts } from '../waiting/cancellation.js';
import { yieldToEventLoop } from '../waiting/time-slice.js';
import { shareAmongTasks } from './caller-frames.js';
import type { Dispatch, DispatchOwner } from './dispatch.js';
import { explainUnopenedDeath, queueFullError, taskAbortedError } from './piscina-adapter.js';
import { Places } from './places.js';
import { Tally } from './tally.js';
import type { Task } from './task.js';
import { TaskLine } from './task-line.js';
import { TimeLimits } from './time-limits.js';
import { UserQueue } from './user-queue.js';
import { withCode } from './worker/failures.js';
import type { WorkerThread } from './worker-thread.js';
import type { Workers } from './workers.js';

/** A task fails when this many workers have died as they were about to start it, since it may be what kills them. */
const MOST_DEATHS = 3;

export class Scheduler implements DispatchOwner {
  readonly tally: Tally;
  readonly #places: Places;
  readonly #workers: Workers;
  readonly #limits: { maxQueue: number };
  readonly #dispatch: Dispatch;
  readonly #line = new TaskLine();
  /** If there is one, it holds the tasks that have no place, and they join the line as it gives them out. */
  readonly #userQueue: UserQueue | null;
  readonly #timeLimits = new TimeLimits((task) => (task.isCancelled ? this.#endGrace(task) : this.#timeOut(task)));
  #tasks = 0;
  #carried = 0;
  #isAdvancing = false;
  #hasChanged = false;

  constructor(
    workers: Workers,
    maxWaiting: number,
    hasUserQueue: boolean,
    dispatchFor: (owner: DispatchOwner) => Dispatch,
  ) {
    const { options, settings } = workers.piscina;
    this.#places = new Places(settings);
    this.tally = new Tally(maxWaiting);
    this.#workers = workers;
    this.#limits = settings;
    this.#userQueue = hasUserQueue ? new UserQueue(options.taskQueue) : null;
    this.#dispatch = dispatchFor(this);
  }

  /**
   * Applies `maxWaiting` to a new call, which the tally counts already. Past the limit it throws, unless the call can
   * have a place at once. It then returns false, and the call must not wait for a slot either.
   */
  mayWait(task: Task): boolean {
    const { tally } = this;
    if (tally.waiting <= tally.maxWaiting) return true;
    if (tally.waiting > 1 || !this.#places.hasRoomFor(task.isAlone)) throw tally.tooManyError();
    return false;
  }

  /**
   * Throws if it refuses the task. Otherwise it resolves to how the handler ended, as `finished` describes it, or rejects
   * if the handler did not run to its end.
   */
  submit(task: Task): Promise<unknown> {
    const ending = new Promise((resolve, reject) => {
      task.resolve = resolve;
      task.reject = reject;
    });
    this.#admit(task);
    if (task.parcel !== null) this.#takeTransfers(task);
    if (task.signal !== undefined && !task.hasEnded) this.#listen(task, task.signal);
    this.advance();
    const { maxQueue } = this.#limits;
    // A balancer has now been asked, and has found no room either.
    if (!task.hasPlace && this.tally.queued > maxQueue) this.withdraw([task], queueFullError(maxQueue));
    if (!task.isCarried) task.waitingSince = now();
    return ending;
  }

  /**
   * Rejects those of `tasks` that have not started, and ends no worker. Give the last task first, so that no worker
   * passes over a withdrawn task and starts a later one.
   */
  withdraw(tasks: Task[], error: Error): void {
    shareAmongTasks(error);
    for (const task of tasks) {
      if (task.isAdmitted && !task.hasEnded && (!task.isCarried || this.#dispatch.recall(task)))
        this.failed(task, error);
    }
    this.advance();
  }

  /** As `withdraw`, for the tasks that have no place. */
  withdrawQueued(error: Error): void {
    const queued = this.#takeAll().filter(({ hasPlace }) => !hasPlace);
    this.withdraw(queued, error);
  }

  /** As `withdraw`, for every task. */
  withdrawAll(error: Error): void {
    this.withdraw(this.#takeAll(), error);
  }

  /** Rejects every task, and ends the workers of those that have started. */
  cancelAll(error: Error): void {
    shareAmongTasks(error);
    for (const task of this.#takeAll()) this.#endWithWorker(task, error);
  }

  /** For a task whose values are no longer wanted. Withdraws it, or asks its handler to stop, and ends no worker. */
  leave(task: Task): void {
    this.withdraw([task], new Error('The loop over stream has ended.'));
    if (task.isAdmitted && !task.hasEnded) this.#interrupt(task, Interruption.Left);
  }

  /** Gives out the places that are free, and gives the dispatch all that it will take. */
  advance(): void {
    this.#hasChanged = true;
    if (this.#isAdvancing) return;
    this.#isAdvancing = true;
    try {
      while (this.#hasChanged) {
        this.#hasChanged = false;
        this.#givePlaces();
        this.#carry();
        if (this.#userQueue !== null) this.#putBackUnplaced(this.#userQueue);
        this.#dispatch.staff(this.#tasks - this.#carried);
      }
    } finally {
      this.#isAdvancing = false;
    }
  }

  timingBegan(task: Task): void {
    if (!task.isCancelled) this.#timeLimits.start(task, task.timeout as number);
  }

  finished(task: Task, ending: unknown): void {
    if (this.#end(task)) task.resolve(ending);
  }

  failed(task: Task, error: unknown): void {
    if (this.#end(task)) task.reject(error);
  }

  returned(task: Task): void {
    this.#carried--;
    this.#line.markReturned(task);
    this.#hasChanged = true;
  }

  workerDied(worker: WorkerThread, error: Error, started: Task[], unstarted: Task[]): void {
    // Loading a task's own module can kill a worker, and so can reading its data. Only the next in line can have done so.
    const [next] = unstarted;
    const isSuspect =
      next !== undefined &&
      worker.isLoaded &&
      !worker.wasKilled &&
      !started.some(({ filename }) => filename === next.filename);
    if (isSuspect) next.deaths++;
    if (started.length + unstarted.length > 1) shareAmongTasks(error);
    for (const task of started) this.failed(task, error);
    for (const task of unstarted) {
      if (task.deaths === MOST_DEATHS) this.failed(task, explainUnopenedDeath(error));
      else if (task.hasTransferred) this.failed(task, error);
      else this.returned(task);
    }
  }

  #admit(task: Task): void {
    const { loadFailure } = this.#workers;
    if (loadFailure !== null) throw loadFailure;
    const { maxQueue } = this.#limits;
    const isFirst = this.tally.queued === 0;
    const hasRoom = isFirst && this.#places.hasRoomFor(task.isAlone);
    // Only by asking a balancer can one learn whether it has room for the task.
    const mayFindRoom = hasRoom || (isFirst && this.#dispatch.takes === 'balanced');
    if (!mayFindRoom && this.tally.queued >= maxQueue) throw queueFullError(maxQueue);
    if (this.#userQueue === null || mayFindRoom) this.#line.add(task);
    else this.#userQueue.push(task);
    task.isAdmitted = true;
    this.#tasks++;
    this.tally.submitted++;
    this.tally.queued++;
    if (hasRoom) this.#place(task);
  }

  #takeTransfers(task: Task): void {
    try {
      task.takeTransfers();
    } catch (error) {
      this.failed(task, withCode(error, 'SLAB_NOT_CLONEABLE'));
    }
  }

  #listen(task: Task, signal: AbortSignal): void {
    const abort = (): void => {
      this.#abort(task);
      this.advance();
    };
    task.stopListening = aborts.add(signal, abort);
    if (signal.aborted) abort();
  }

  #givePlaces(): void {
    const line = this.#line;
    for (;;) {
      if (line.nextToPlace === null && this.#userQueue !== null) this.#takeFrom(this.#userQueue);
      const task = line.nextToPlace;
      if (task === null || !this.#places.hasRoomFor(task.isAlone)) return;
      this.#place(task);
    }
  }

  /** A task leaves the program's queue only when it may well start, so that a later one can still go before it. */
  #takeFrom(userQueue: UserQueue): void {
    const mayBalancerTake = this.#dispatch.takes === 'balanced' && this.#line.nextToCarry === null;
    const task = mayBalancerTake || this.#places.hasRoomFor(!userQueue.hasSharingTask) ? userQueue.shift() : null;
    if (task !== null) this.#line.add(task);
  }

  #putBackUnplaced(userQueue: UserQueue): void {
    const task = this.#line.nextToPlace;
    if (task === null || this.#hasChanged) return;
    // At the back of the queue, a task that needs a whole worker could be passed for ever. So it stays in the line.
    if (!userQueue.canUnshift && this.#dispatch.takes !== 'balanced') return;
    this.#line.remove(task);
    try {
      userQueue.putBack(task);
    } catch (error) {
      this.failed(task, error);
    }
  }

  #place(task: Task): void {
    this.tally.queued--;
    this.#places.take(task.isAlone);
    this.#line.markPlaced(task);
  }

  #carry(): void {
    const line = this.#line;
    for (let task = line.nextToCarry; task !== null; task = line.nextToCarry) {
      // The program's queue may yet put another task first.
      if (!task.hasPlace && this.#userQueue !== null && this.#dispatch.takes === 'ahead') return;
      // Its signal's listeners may still be on their way to it.
      if (task.signal?.aborted) this.#abort(task);
      else if (!this.#offer(task) && !task.hasEnded) return;
    }
  }

  #offer(task: Task): boolean {
    try {
      if (!this.#dispatch.carry(task)) return false;
    } catch (error) {
      this.failed(task, withCode(error, 'SLAB_NOT_CLONEABLE'));
      return false;
    }
    this.#carried++;
    this.#line.markCarried(task);
    if (!task.hasPlace && this.#dispatch.takes === 'balanced') {
      this.#place(task);
      this.#hasChanged = true;
    }
    return true;
  }

  #abort(task: Task): void {
    if (task.hasEnded || task.isCancelled) return;
    if (task.hasPlace && !task.isCarried && task.isAlone) this.#workers.doubtLoading();
    this.#cancel(task, taskAbortedError(task.signal?.reason, 'ABORT_ERR'), Interruption.Aborted);
  }

  /** The handler may have ended in time, and the caller have been too busy to hear of it. */
  #timeOut(task: Task): void {
    if (!this.#dispatch.isTiming(task)) return;
    const effect = task.grace === 0 ? 'its worker was ended' : "its handler's signal was aborted";
    const message = `The task ran for more than its timeout of ${task.timeout} ms, and ${effect}.`;
    this.#cancel(task, new SlabError('SLAB_TIMEOUT', message), Interruption.TimedOut);
    this.advance();
  }

  #cancel(task: Task, error: Error, why: Interruption): void {
    task.isCancelled = true;
    if (task.grace === 0 || !task.isCarried) this.#endWithWorker(task, error);
    else if (this.#dispatch.recall(task)) this.failed(task, error);
    else this.#beginGrace(task, error, why);
  }

  #beginGrace(task: Task, error: Error, why: Interruption): void {
    task.reject(error);
    task.graceEnd = new Promise((resolve) => {
      task.resolve = task.reject = resolve;
    });
    this.#interrupt(task, why);
    this.#timeLimits.stop(task);
    if (task.isAlone) this.#timeLimits.start(task, task.grace);
  }

  /** The handler may have stopped in time while the caller was busy, so the event loop first takes any reply. */
  #endGrace(task: Task): void {
    void yieldToEventLoop().then(() => {
      this.#endWithWorker(task, null);
      this.advance();
    });
  }

  #interrupt(task: Task, why: Interruption): void {
    if (task.isInterrupted) return;
    task.isInterrupted = true;
    this.#dispatch.interrupt(task, why);
  }

  /** Ending a worker makes piscina call the program's listeners, so the task has ended before that. */
  #endWithWorker(task: Task, error: Error | null): void {
    const { isCarried } = task;
    if (!this.#end(task)) return;
    task.reject(error);
    if (isCarried) this.#dispatch.cancel(task);
  }

  /** Takes the task out of every count, list and timer. False if it had ended already. */
  #end(task: Task): boolean {
    if (task.hasEnded) return false;
    task.hasEnded = true;
    this.#hasChanged = true;
    this.#tasks--;
    if (task.hasPlace) this.#places.free(task.isAlone);
    else this.tally.queued--;
    if (task.isCarried) this.#carried--;
    if (task.timeout !== undefined || task.isCancelled) this.#timeLimits.stop(task);
    this.#line.remove(task);
    this.#userQueue?.remove(task);
    task.stopListening();
    return true;
  }

  /** Every task, the last first. Those that were in the program's queue are in no list now, and must be ended. */
  #takeAll(): Task[] {
    return [...(this.#userQueue?.takeAll() ?? []), ...this.#line.reversed()];
  }
}
