/*
 * What has happened to each task and worker, as the program, the handlers and Node see it. It reads nothing inside the
 * runner. The rules that hold at a single moment are checked here, and the others in the files beside it.
 *
 * A task is *settled* when its call has, and *over* when it has lost its place. In a grace the first comes before the second.
 * A task is *unwatched* if the program will not be told when it is over, as in a grace or in a stream.
 */
import { mayBeOverdue, mayBePastGrace } from './cancelling.js';
import { judgeEnding } from './endings.js';
import { Places } from './places.js';
import { noteSent } from './streams.js';

export class Model {
  tasks = [];
  /** By thread. */
  workers = new Map();
  maps = [];
  /** What has reached the caller's stdout and stderr. */
  output = new Set();
  /** The names of what this run has come upon. The tests require that the runs reach them all. */
  reached = new Set();
  closedAt;
  destroyedAt;
  isForced = false;
  /** Calls of `close` and `destroy` that have not resolved. */
  closesPending = 0;
  /** True while the program is called from inside the runner, or has just been, so the runner may be in mid-step. */
  isReentered = false;
  /** Milliseconds for which the program has kept the caller's thread busy. */
  computed = 0;
  #submissions = 0;
  #latestStarted = null;

  constructor(machine, plan) {
    this.machine = machine;
    this.plan = plan;
    this.places = new Places(plan);
  }

  /** The tasks of `run` and `stream` that are not over. A map does not show when its tasks are. */
  get unended() {
    return this.tasks.filter((task) => task.givenAt !== undefined && !task.isOver && !task.isRefused && !task.map);
  }

  /** Those whose calls have not settled. */
  get pending() {
    return this.unended.filter(({ isSettled }) => !isSettled);
  }

  /** Those that may be over, with no way to tell until the caller has had time to hear of it. */
  get doubtful() {
    return this.unended.filter((task) => task.isUnwatched && !this.isRunning(task));
  }

  /** Those whose handler, fill function or upload can write to a slot. */
  get writers() {
    const runs = ({ worker, endedAt }) => worker?.thread.isDead === false && endedAt === undefined;
    return this.tasks.filter((task) => task.isFilling || (task.input !== 'none' && runs(task)));
  }

  /** Whether every call that is not refused is submitted before it returns. */
  get #submitsAtOnce() {
    return !this.plan.hasFewSlots && !this.plan.hasSlowInputs;
  }

  /** The loops over streams that have begun. */
  get loops() {
    return this.tasks.flatMap(({ loop }) => loop ?? []);
  }

  get hasOpenMap() {
    return this.maps.some(({ isOpen }) => isOpen);
  }

  get isEnding() {
    return (this.closedAt ?? this.destroyedAt) !== undefined;
  }

  /** Whether the runner must agree with `places` now. */
  get isInStep() {
    const mayBeRejected = (task) => task.isUnwatched && mayBeOverdue(this, task);
    return !this.hasOpenMap && !this.isReentered && this.doubtful.length === 0 && !this.pending.some(mayBeRejected);
  }

  require(condition, message) {
    if (!condition) this.machine.fail(message);
  }

  isRunning({ worker, endedAt }) {
    return worker !== undefined && endedAt === undefined && worker.endedBy === undefined;
  }

  runningOn(worker) {
    return this.tasks.filter((task) => task.worker === worker && task.endedAt === undefined);
  }

  /* What the program does. */

  given(task) {
    const { machine, places, plan } = this;
    const { isInStep } = this;
    Object.assign(task, { givenAt: machine.now, stalledBefore: machine.stalled });
    if (this.isEnding) task.isLate = true;
    else if (isInStep && this.#submitsAtOnce) {
      const { queued } = places;
      const hasToWait = queued.length > 0 || !places.hasRoomFor(task);
      task.isTooMany = hasToWait && queued.length >= Math.min(plan.maxQueue, plan.maxWaiting);
    }
    // The task is admitted after its data has been read, and by then a getter may have made room or taken it.
    if (task.data === 'getter') task.isTooMany = undefined;
    if (task.isLate || task.isTooMany || task.abortedAt !== undefined) task.isRefused = true;
  }

  gotSlot(task, offset) {
    const holder = this.writers.find((other) => other.offset === offset);
    this.require(holder === undefined, `Task ${task.id} got a slot that task ${holder?.id} can still write.`);
    task.offset = offset;
  }

  submitted(task) {
    task.submission = this.#submissions++;
    if (!task.isRefused) this.places.add(task);
  }

  aborted(task) {
    task.abortedAt = this.machine.now;
    if (task.isSettled || task.isRefused || task.givenAt === undefined) return;
    if (task.place !== undefined && this.isInStep && task.worker === undefined) task.wasAbortedInPlace = task.isAlone;
    // A worker may have taken the task, though its handler has not begun.
    if (task.grace > 0 && task.submission !== undefined) task.isUnwatched = true;
    else this.places.remove(task);
  }

  abortReturned(task) {
    this.withdraw(task);
    // The loop over a stream learns of the rejection only when it next reads.
    if (task.loop !== undefined) this.rejected(task);
    else if (task.grace > 0) this.interrupted(task);
  }

  /** The task's call has been rejected for an abort or a timeout. */
  rejected(task) {
    task.isSettled = true;
    if (task.grace === 0 || task.submission === undefined) return this.over(task);
    task.isUnwatched = true;
    this.interrupted(task);
  }

  /** The program leaves the task's stream. */
  left(task) {
    Object.assign(task, { leftAt: this.machine.now, isUnwatched: true });
  }

  /** The caller has withdrawn the task, or has asked its handler to stop. */
  interrupted(task) {
    task.isInterrupted = true;
    this.withdraw(task);
  }

  over(task) {
    const { isInterrupted, isOver, endedAt, worker } = task;
    if (isInterrupted && !isOver && endedAt > (task.abortedAt ?? task.leftAt) && worker.endedBy === undefined)
      this.reached.add(`a worker outlives ${task.abortedAt === undefined ? 'a break' : 'an abort'}`);
    Object.assign(task, { isSettled: true, isOver: true });
    this.withdraw(task);
    this.places.remove(task);
  }

  /** From now on the task must not start, unless a worker was preempted after it had taken the task. */
  withdraw(task) {
    task.mayStartIn ??= this.machine.threads.filter(({ isPreempted }) => isPreempted).map(({ event }) => event);
  }

  /** Returns the tasks that the close must withdraw, unless they start before it has. */
  closing(force) {
    // Where the model cannot foresee a refusal, it may have given a place to a task that has none.
    const knowsPlaces = this.#submitsAtOnce || Math.min(this.plan.maxWaiting, this.plan.maxQueue) === Infinity;
    const tasks = force && !this.isForced && this.isInStep && knowsPlaces ? this.pending : [];
    this.closedAt ??= this.machine.now;
    this.isForced ||= force;
    for (const task of tasks) task.isSpared = task.place !== undefined;
    // A task that a balancer has found room for has a place, whatever the count says.
    return this.plan.steering === 'loadBalancer' ? [] : tasks.filter(({ isSpared }) => !isSpared);
  }

  destroying() {
    this.destroyedAt ??= this.machine.now;
  }

  settled(task, outcome) {
    this.machine.tell(
      `task ${task.id} ${outcome.error ? `rejects: ${outcome.error.code} ${outcome.error.message}` : 'resolves'}`,
    );
    judgeEnding(this, task, outcome);
    if (['ABORT_ERR', 'SLAB_TIMEOUT'].includes(outcome.error?.code)) this.rejected(task);
    else this.over(task);
  }

  /* What the handlers and modules do. */

  /** Returns the function to call when the module has loaded, or is about to fail. */
  loading(thread, isOwn, how) {
    const worker = this.workers.get(thread);
    const load = { isOwn, how };
    this.machine.tell(`worker ${thread.id} loads ${isOwn ? "the runner's" : "a task's"} module (${how})`);
    worker.loads.add(load);
    return () => {
      worker.loads.delete(load);
      if (isOwn && (how === 'throws' || how === 'exits')) worker.loadFailure = how;
      else if (isOwn) worker.isLoaded = true;
    };
  }

  started(thread, bytes, data) {
    const task = this.tasks[bytes.length > 0 ? bytes[0] : data?.id];
    if (task === undefined || data?.id !== (task.map === undefined ? task.id : -1)) {
      this.machine.fail('A handler got data that is not that of its task.');
      thread.requireAlive();
    }
    const { id } = task;
    const worker = this.workers.get(thread);
    const others = this.runningOn(worker);
    this.machine.tell(`task ${id} starts on worker ${thread.id}`);
    this.require(task.worker === undefined, `Task ${id} started twice.`);
    this.require(!task.isRefused, `Task ${id} started, but should have been refused.`);
    this.require(task.mayStartIn?.includes(thread.event) ?? true, `Task ${id} started after it was withdrawn.`);
    this.require(others.length < this.plan.concurrency, `Task ${id} started on a worker that was full.`);
    const isShared = others.length > 0 && [task, ...others].some(({ isAlone }) => isAlone);
    this.require(!isShared, `Task ${id} shares a worker, and one of the two must have it alone.`);
    if (this.plan.maxThreads === 1 && task.mayStartIn === undefined) this.#requireOrder(task);
    if (task.filling !== undefined) this.require(bytes.join() === `${id},255`, `Task ${id} got a part of its input.`);
    // Only its handler sees which slot an upload has had.
    if (task.input === 'upload') this.gotSlot(task, bytes.byteOffset);
    Object.assign(task, { worker, startedAt: this.machine.now });
    if (task.loop !== undefined) task.isUnwatched = true;
    return task;
  }

  handlerEnded(task) {
    this.machine.tell(`task ${task.id} ends on its worker`);
    task.endedAt = this.machine.now;
  }

  #requireOrder(task) {
    const { steering, dispatch, concurrency } = this.plan;
    const rankOf = ({ place, submission }) => (steering === 'taskQueue' ? (place ?? Infinity) : submission);
    const latest = this.#latestStarted;
    if (latest === null || rankOf(latest) <= rankOf(task)) this.#latestStarted = task;
    else {
      const mayBePassed = dispatch === 'piscina' && concurrency > 1 && task.target !== 'own';
      this.require(mayBePassed, `Task ${task.id} started after task ${latest.id}, which was behind it.`);
    }
  }

  /* What Node sees of the workers. */

  created(handle) {
    const { thread } = handle;
    this.machine.tell(`worker ${thread.id} is created`);
    this.workers.set(thread, { thread, handle, createdAt: this.machine.now, loads: new Set(), isLoaded: false });
    this.require(thread.id < 20 + 4 * this.tasks.length, 'Workers are started without end.');
    const usable = [...this.workers.values()].filter(({ endedBy }) => endedBy === undefined);
    this.require(usable.length <= this.plan.maxThreads, 'There are more workers than maxThreads.');
  }

  /** `cause` is 'program', 'runner' or 'itself'. */
  ending(thread, cause) {
    const worker = this.workers.get(thread);
    if (worker.endedBy !== undefined) return;
    this.machine.tell(`worker ${thread.id} is ended by ${cause}`);
    worker.endedBy = cause;
    if (cause !== 'runner') return;
    const reason = this.#reasonToEnd(worker);
    this.require(reason !== undefined, `The runner ended worker ${thread.id} for no reason.`);
    this.reached.add(`a worker is ended for ${reason}`);
  }

  stopped(thread) {
    this.machine.tell(`worker ${thread.id} stops`);
    Object.assign(this.workers.get(thread), { stoppedAt: this.machine.now, mayHaveTakenOne: thread.isPreempted });
    if (thread.isPreempted) this.reached.add('a worker stops in mid-step');
    if (this.machine.stack.includes(thread)) return;
    for (const task of this.runningOn(this.workers.get(thread))) if (task.isPaused) noteSent(this, task);
  }

  exited(thread) {
    this.machine.tell(`worker ${thread.id} has exited`);
    this.workers.get(thread).exitedAt = this.machine.now;
  }

  #reasonToEnd(worker) {
    const { now } = this.machine;
    const isIdle = this.runningOn(worker).length === 0;
    const hasGivenUp = this.destroyedAt !== undefined || now - this.closedAt >= this.plan.closeTimeout - 1;
    if (hasGivenUp || (this.isEnding && isIdle)) return 'the close';
    const mayBeOnIt = this.unended.filter((task) => (task.worker ? task.worker === worker : worker.thread.isPreempted));
    const graceless = mayBeOnIt.filter(({ grace }) => grace === 0);
    if (graceless.some(({ abortedAt }) => abortedAt !== undefined)) return 'an abort';
    // The ending of such a task shows whether its time was up, unless its loop has been left.
    if (graceless.some((task) => (task.leftAt === undefined ? task.timeout !== undefined : mayBeOverdue(this, task))))
      return 'a timeout';
    if (mayBeOnIt.some((task) => mayBePastGrace(this, task))) return 'the end of a grace';
    const isLoading = !worker.isLoaded || worker.loads.size > 0;
    const withdrawals = this.tasks.flatMap(({ isAlone, abortedAt, leftAt }) => (isAlone ? [abortedAt, leftAt] : []));
    if (isLoading && withdrawals.some((at) => at >= worker.createdAt && now - at >= 999)) return 'being stuck';
    if (this.plan.idleTimeout < Infinity && isIdle) return 'being idle';
  }
}
