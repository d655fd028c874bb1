/* What must not stay true while nothing can run. A lost wake-up shows here. */
import { slotsOf } from '../plan.js';
import { aboutCancelled } from './cancelling.js';
import { LOAD_RETRY } from './endings.js';
import { aboutFilling } from './filling.js';
import { aboutStreams } from './streams.js';

/** Milliseconds that the runner may take over anything. Its short pauses, and a worker's stop, take less. */
const SOON = 6;
/** Milliseconds for which a worker may go on loading, and for which `close` waits. */
const [LOAD_GRACE, WORKER_WAIT] = [1000, 2000];

/** The runner's own timers: one keeps the process alive, and a close has two. */
const OWN_TIMERS = 3;

export class Progress {
  #model;
  /** When each complaint or assumption was first made, for as long as it has been made at every quiet moment. */
  #since = new Map();

  constructor(model) {
    this.#model = model;
  }

  /** Nothing can happen before the time `until`. */
  check(until) {
    const model = this.#model;
    // The runner is not to blame for the time for which the machine has held a thread up.
    const { now, stalled } = model.machine;
    const since = new Map();
    const isCallerFree = !model.machine.threads[0].isBlocked;
    const outlasts = (claim, allowed) => {
      since.set(claim, this.#since.get(claim) ?? now - stalled);
      return until - stalled - since.get(claim) > allowed;
    };
    if (isCallerFree) {
      for (const [claim, allowed, assume] of assumptionsAbout(model)) if (outlasts(claim, allowed)) assume();
      for (const [complaint, allowed] of complaintsAbout(model))
        model.require(!outlasts(complaint, allowed), complaint);
      withdrawAfterFailures(model);
    }
    this.#since = since;
  }
}

const isHeldUp = ({ thread, endedBy, exitedAt }) => (endedBy === undefined ? thread.isBlocked : exitedAt === undefined);
const isLoading = ({ isLoaded, loads }) => !isLoaded || loads.size > 0;

/** Yields what the runner does unseen, with the milliseconds after which the model takes it for done, and checks it. */
function* assumptionsAbout(model) {
  for (const task of model.pending) {
    if (task.isUnwatched && task.grace > 0 && task.timeout !== undefined && model.isRunning(task))
      yield [`Stream ${task.id} times out.`, SOON + task.timeout, () => model.rejected(task)];
  }
  if ([...model.workers.values()].some((worker) => isBusy(model, worker))) return;
  for (const task of model.doubtful) yield [`Task ${task.id} is over.`, SOON, () => model.over(task)];
}

/** Yields each complaint with the milliseconds for which it may last. */
function* complaintsAbout(model) {
  const workers = [...model.workers.values()].filter(({ exitedAt }) => exitedAt === undefined);
  yield* aboutTasks(model);
  yield* aboutCancelled(model, SOON);
  yield* aboutFilling(model);
  yield* aboutStreams(model, SOON);
  yield* aboutWaiting(model, workers);
  yield* aboutLoading(model, workers);
  yield* aboutClosing(model, workers);
  yield* aboutProcess(model, workers);
}

/** A worker that blocks for want of a task holds nothing up. */
function isBusy(model, worker) {
  return isHeldUp(worker) && (worker.endedBy !== undefined || model.runningOn(worker).length > 0);
}

function surelyPending({ pending, doubtful }) {
  return pending.filter((task) => !doubtful.includes(task));
}

function* aboutTasks(model) {
  for (const { id, worker, endedAt, timeout } of surelyPending(model)) {
    if (worker === undefined) continue;
    if (worker.exitedAt !== undefined) yield [`Task ${id} has not settled, though its worker has exited.`, SOON];
    else if (worker.endedBy !== undefined) continue;
    else if (endedAt !== undefined && !isBusy(model, worker)) yield [`Task ${id} has ended, and not settled.`, SOON];
    else if (endedAt === undefined && timeout !== undefined)
      yield [`Task ${id} runs on past its timeout.`, SOON + timeout];
  }
}

function* aboutWaiting(model, workers) {
  const { plan, places, pending, machine } = model;
  if (model.doubtful.length > 0 || workers.some((worker) => isLoading(worker) || isBusy(model, worker))) return;
  const hasFailedToLoad = ({ loadFailure, exitedAt }) => loadFailure && machine.now - exitedAt < LOAD_RETRY;
  const mayAdd = workers.length < plan.maxThreads && ![...model.workers.values()].some(hasFailedToLoad);
  const hasRoomFor = (task) => (worker) => {
    const others = model.runningOn(worker);
    return (
      others.length < plan.concurrency && (others.length === 0 || ![task, ...others].some(({ isAlone }) => isAlone))
    );
  };
  const mayGetSlot = model.tasks.filter(({ isFilling }) => isFilling).length < slotsOf(plan);
  if (model.hasOpenMap) {
    const isIdle = workers.every((worker) => model.runningOn(worker).length === 0);
    if (isIdle && mayGetSlot) yield [`A map waits, though no task has run since task ${model.tasks.length}.`, SOON];
    return;
  }
  const next = places.placed.find(({ worker }) => worker === undefined);
  if (next !== undefined && (workers.length === 0 || mayAdd || workers.some(hasRoomFor(next))))
    yield [`Task ${next.id} waits, though there is room for it.`, SOON];
  const early = places.queued.find(({ worker }) => worker !== undefined);
  if (early !== undefined) yield [`Task ${early.id} runs, and has no place.`, SOON];
  // A task that moves after a death finds later ones running already.
  const passing = places.placed.find(({ worker, place }) => worker !== undefined && place > next?.place);
  if (passing !== undefined && workers.length === model.workers.size)
    yield [`Task ${passing.id} has passed task ${next.id}.`, SOON];
  const slotless = pending.find(({ isFilling }) => !isFilling);
  if (slotless !== undefined && places.line.length === 0 && mayGetSlot)
    yield [`Task ${slotless.id} waits for a slot that is free.`, SOON];
}

function* aboutLoading(model, workers) {
  const { tasks, plan } = model;
  const graces = 2 ** [...model.workers.values()].filter(({ isLoaded, endedBy }) => !isLoaded && endedBy).length;
  const naming = tasks.filter(({ target }) => target === 'never');
  for (const { thread, loads, createdAt, endedBy } of workers) {
    if (endedBy !== undefined || model.closedAt !== undefined) continue;
    const hasWaiterLeft = tasks.some(({ wasAbortedInPlace, abortedAt }) => wasAbortedInPlace && abortedAt > createdAt);
    const isAbandoned = ({ isOwn, how }) =>
      how === 'never' &&
      (isOwn
        ? plan.maxThreads === 1 && hasWaiterLeft
        : naming.every(({ abortedAt, isAlone }) => isAlone && abortedAt !== undefined));
    if ([...loads].some(isAbandoned))
      yield [`Worker ${thread.id} is left stuck loading after an abort.`, SOON + LOAD_GRACE * graces];
  }
}

function* aboutClosing(model, workers) {
  const { closesPending, closedAt, plan, unended } = model;
  if (closesPending > 0 && unended.length === 0 && !model.hasOpenMap) {
    if (workers.some(isLoading)) yield ['The close waits too long for a worker to load.', SOON + WORKER_WAIT];
    else if (model.tasks.some(({ isFilling }) => isFilling))
      yield ['The close waits too long for a fill function.', SOON + WORKER_WAIT];
    else yield ['The close waits for nothing.', SOON];
  }
  for (const { id, worker, mayStartIn } of surelyPending(model)) {
    if (model.destroyedAt !== undefined) yield [`Task ${id} outlives destroy.`, SOON];
    if (closedAt !== undefined) yield [`Task ${id} outlives closeTimeout.`, SOON + plan.closeTimeout];
    if (mayStartIn !== undefined && worker === undefined) yield [`Task ${id} outlives a forced close.`, SOON];
  }
}

function* aboutProcess(model, workers) {
  const { refs } = model.machine.threads[0];
  const { unended, loops } = model;
  // What a fill function or an upload waits for is the program's to keep alive.
  const isAwaited =
    surelyPending(model).some(({ isFilling }) => !isFilling) ||
    model.closesPending > 0 ||
    model.hasOpenMap ||
    model.tasks.some(({ loop, isFilling }) => loop?.isReturning || (loop?.isWaiting && !isFilling));
  if (isAwaited && refs.size === 0) yield ['The process would exit while the program waits for the runner.', 0];
  if (!isAwaited && unended.length === 0 && refs.size > 0 && !workers.some(isLoading))
    yield [`The idle runner keeps the process alive after task ${model.tasks.length - 1}.`, SOON];
  const timers = [...refs].filter((ref) => 'refresh' in ref).length;
  const timed = unended.filter(
    ({ worker, timeout, isSettled }) => worker && (timeout !== undefined || isSettled),
  ).length;
  // A break has two, as a close has.
  const breaking = 2 * loops.filter(({ isReturning }) => isReturning).length;
  if (timers > timed + breaking + OWN_TIMERS) yield ['The runner sets timers for tasks that wait.', SOON];
}

/** The caller has had time to hear of a failure in a map, so the later tasks of that map must not start. */
function withdrawAfterFailures(model) {
  for (const { tasks } of model.maps) {
    const failed = tasks.find(({ throws, endedAt }) => throws && model.machine.now - endedAt > SOON);
    if (failed === undefined || isBusy(model, failed.worker) || failed.prints) continue;
    for (const task of tasks.slice(tasks.indexOf(failed))) model.withdraw(task);
  }
}
