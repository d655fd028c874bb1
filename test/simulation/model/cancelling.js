/* The rules for a task that is asked to stop: when its signal aborts, and when its worker may be ended. */

/** Milliseconds after which a closing runner stops a stream that is not read. A timer may be one early. */
export const IDLE_READER_WAIT = 999;

/** The milliseconds for which the machine may have held up the task's worker, or the caller. */
const heldUp = ({ machine }, task) => machine.stalled - task.stalledBefore;

/** Whether the caller can have found that the task has run for its `timeout`. */
export function mayBeOverdue(model, task) {
  const { now } = model.machine;
  // A timer may be a millisecond early, and the worker may have been held up just before or after the handler.
  return (task.endedAt ?? now) - (task.startedAt ?? now) + 1 + heldUp(model, task) >= task.timeout;
}

export const mayBeCutByClose = (_, { loop }) => loop?.longestRest >= IDLE_READER_WAIT;

/** Whether the task's grace can have run out before its handler had stopped. */
export function mayBePastGrace(model, task) {
  const { now } = model.machine;
  const doubt = 1 + heldUp(model, task);
  const overdueAt = mayBeOverdue(model, task) ? (task.startedAt ?? now) + task.timeout - doubt : Infinity;
  const deadline = Math.min(task.abortedAt ?? Infinity, overdueAt) + task.grace - 1;
  // A worker sends no reply until the caller has taken its output, which a busy caller does not.
  const hasStoppedInTime = task.endedAt + doubt < deadline && !task.prints;
  return now >= deadline && !hasStoppedInTime;
}

/** The handler's signal has aborted. */
export function judgeAbort(model, task, { name }) {
  if (task.heardAt !== undefined) return;
  model.machine.tell(`task ${task.id} hears of its ${name}`);
  task.heardAt = model.machine.now;
  if (isLetGo(model, task)) return;
  const isUnwanted = (task.abortedAt ?? task.leftAt) !== undefined || mayBeCutByClose(model, task);
  const hasCause = name === 'TimeoutError' ? mayBeOverdue(model, task) : name === 'AbortError' && isUnwanted;
  model.require(hasCause, `The signal of task ${task.id} aborted for no reason, with ${name}.`);
  model.reached.add(`a handler hears of its ${name} by ${task.heeds}`);
}

/** The handler has looked at its signal, after the caller had asked it to stop. */
export function judgeLook(model, task, isAborted) {
  model.require(
    isAborted || isLetGo(model, task),
    `Task ${task.id} was asked to stop, and its signal does not say so.`,
  );
}

/** The caller gives the word of such a task to another, while the worker that it is ending may run on for a moment. */
function isLetGo(model, task) {
  return task.worker.endedBy !== undefined || mayBePastGrace(model, task);
}

/** Yields complaints, as progress.js does. */
export function* aboutCancelled(model, soon) {
  for (const task of model.tasks) {
    if (!model.isRunning(task)) continue;
    const { id, isInterrupted, isSettled, heeds, heardAt, worker, grace } = task;
    if (isInterrupted && heeds === 'listening' && heardAt === undefined && !worker.thread.isBlocked)
      yield [`Task ${id} listens to its signal, and has not heard that it should stop.`, soon];
    if (isSettled && task.map === undefined) yield [`Task ${id} runs on past its grace.`, soon + grace];
  }
}
