/* The rules for a task that is *filling*: it has its slot, and its fill function or its upload has yet to end. */

/** Whether the program has said that a task which has not been submitted must not be. */
function isUnwanted({ isForced, destroyedAt }, { abortedAt, leftAt }) {
  return isForced || (abortedAt ?? leftAt ?? destroyedAt) !== undefined;
}

export function noteFilled(model, task) {
  model.machine.tell(`the input of task ${task.id} ends`);
  task.isFilling = false;
  if (task.isSettled || isUnwanted(model, task)) return;
  model.reached.add(`a slow ${task.input === 'upload' ? 'upload' : 'fill function'} ends`);
  model.submitted(task);
}

/** A fill function has looked at its signal, in an event of its own. Only a stop settles a call that is filling. */
export function judgeFillSignal(model, task, isAborted) {
  const isDue = task.isSettled === true || isUnwanted(model, task);
  const state = isAborted ? 'has aborted for no reason' : 'has not aborted with its task';
  model.require(isAborted === isDue, `The signal of the fill function of task ${task.id} ${state}.`);
  if (isAborted) model.reached.add('the signal of a fill function aborts');
}

/** Yields complaints, as progress.js does. */
export function* aboutFilling(model) {
  for (const task of model.tasks) {
    const { id, input, filling, isFilling, isSettled, givenAt, leftAt } = task;
    if (filling === undefined || givenAt === undefined) continue;
    if (isSettled && task.isUploadLocked) yield [`Task ${id} has settled, and its upload is still locked.`, 0];
    if (!isSettled && leftAt === undefined && task.uploadError) yield [`Task ${id} outlives its upload's failure.`, 0];
    if (!isFilling || !(isSettled || isUnwanted(model, task))) continue;
    if (input === 'upload') yield [`Task ${id} is not wanted, and its upload is still being read.`, 0];
    else if (filling !== 'ignores') yield [`The fill function of task ${id} has not heard that it should stop.`, 0];
  }
}
