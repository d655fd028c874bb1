/* The rules for the values of a stream: their order, how far a generator runs ahead, and which of them an ending may drop. */
import { inspect } from 'node:util';
import { resultOf, yieldOf } from '../values.js';
import { IDLE_READER_WAIT, mayBeCutByClose, mayBeOverdue } from './cancelling.js';
import { judgeEnding } from './endings.js';

/** Milliseconds for which a `break` waits for its generator. */
const STOP_WAIT = 500;

/** The unread values at which a generator pauses. */
const boundOf = ({ values }) => (values === 'heavy' ? 3 : 64);

const isSame = (first, second) => inspect(first) === inspect(second);

/** The generator is about to yield. */
export function noteYield(model, task) {
  const ahead = ++task.yielded - task.loop.asked;
  model.require(ahead <= boundOf(task), `The generator of task ${task.id} is ${ahead} values ahead of its loop.`);
  if (ahead === boundOf(task)) model.reached.add(`a generator is ${ahead} values ahead`);
  task.isPaused = true;
}

/** The worker has sent all that the generator has yielded. The loop is owed that, unless its stream may have ended. */
export function noteSent(model, task) {
  const { machine, plan, closedAt, destroyedAt } = model;
  const mayHaveGivenUp = destroyedAt !== undefined || machine.now - closedAt >= plan.closeTimeout - 1;
  if (!mayHaveGivenUp && !mayBeOverdue(model, task) && !mayBeCutByClose(model, task)) task.owed = task.yielded;
}

export function judgeValue(model, task, value, wasAborted) {
  const index = task.loop.received++;
  const isDue = task.generator
    ? index < task.yielded && isSame(value, yieldOf(task, index))
    : index === 0 && task.hasConcluded && isSame(value, resultOf(task));
  model.require(isDue, `Value ${index} of stream ${task.id} is not the one that was yielded.`);
  model.require(!wasAborted, `Stream ${task.id} gave a value after its abort.`);
  model.reached.add(`a stream gives ${task.generator ? `${task.values} values` : "a plain handler's result"}`);
}

export function judgeStreamEnding(model, task, outcome) {
  const { id, loop, generator } = task;
  const { error, value } = outcome;
  // The result of a plain handler was its one value.
  if (error === undefined && !generator) {
    model.require(loop.received === 1 && value === undefined, `Stream ${id} ended without its one value.`);
    return model.settled(task, { value: resultOf(task) });
  }
  const isWhole = error === undefined || error.message === `Task ${id} threw.`;
  const owed = isWhole ? task.yielded : error.code === 'ABORT_ERR' ? 0 : task.owed;
  model.require(loop.received >= owed, `Stream ${id} ended after ${loop.received} of its ${owed} values.`);
  if (owed > 0 && error !== undefined) model.reached.add(`values come before ${error.code ?? 'a throw'}`);
  if (!/not being read/.test(error?.message)) return model.settled(task, outcome);
  // Such a task goes on until its generator has stopped, as after a `break`.
  judgeEnding(model, task, outcome);
  model.left(task);
}

/** Yields complaints, as progress.js does. */
export function* aboutStreams(model, soon) {
  for (const task of model.tasks) {
    if (task.loop === undefined) continue;
    yield* aboutLoop(task, soon);
    if (!task.isPaused || !model.isRunning(task) || task.worker.thread.isBlocked) continue;
    noteSent(model, task);
    const { id, yielded, loop } = task;
    const paused = `The generator of task ${id} is paused after ${yielded} values`;
    if (task.isInterrupted) yield [`${paused}, and should have been stopped.`, soon];
    else if (yielded - loop.received < boundOf(task)) yield [`${paused}, and its queue has room.`, soon];
    else if (model.closedAt !== undefined)
      yield [`${paused}, and holds up the close.`, soon + 2 * (IDLE_READER_WAIT + 1)];
  }
}

function* aboutLoop({ id, loop, owed, isSettled, isRefused, isOver }, soon) {
  if (loop.isReturning) yield [`The break out of stream ${id} waits too long.`, soon + STOP_WAIT];
  if (loop.isReturning && isOver) yield [`The break out of stream ${id} waits for a task that has ended.`, 0];
  if (!loop.isWaiting) return;
  if (isSettled || isRefused || loop.isDone) yield [`The loop over stream ${id} waits, though its call is over.`, 0];
  if (loop.received < owed)
    yield [`The loop over stream ${id} waits for value ${loop.received}, which was sent.`, soon];
}
