/* When the program acts, and what must hold between its actions and after the last. */
import { Lane } from './machine/thread.js';

/** Milliseconds that are ample for all that does not hang. */
const AMPLE = 8000;

export function perform(program, model, thread) {
  const { machine, plan } = model;
  const { random } = machine;
  const lane = new Lane(thread);
  let actionsLeft = plan.length;

  /** Runs `act` as an event of its own, so the promise jobs of all earlier ones have run. */
  const post = (act) =>
    lane.add(() => {
      checkAtRest(program, model);
      checkSlots(program, model);
      act();
    });
  const after = (milliseconds, act) => machine.after(milliseconds, () => post(act));

  function act() {
    program[random.key(plan.actions)]();
    next();
  }

  function next() {
    if (actionsLeft-- === 0) return wrapUp();
    const pause = random.key(plan.pauses);
    if (pause === 'none') act();
    else if (pause === 'steps') machine.interrupt(random.below(random.pick([8, 40, 150])), () => post(act));
    else after(random.pick(pause === 'short' ? [1, 2, 10, 30] : [100, 300, 1000, 2500]), act);
  }

  function wrapUp() {
    after(AMPLE, () => {
      checkValues(program, model);
      program.close();
    });
    after(2 * AMPLE, () => program.destroy());
    after(2.5 * AMPLE, () => program.resumeStreams());
    after(3 * AMPLE, () => {
      checkAtEnd(program, model);
      machine.isOver = true;
    });
  }

  lane.add(() => {
    program.start();
    next();
  });
}

function checkAtRest({ runner }, model) {
  model.isReentered = false;
  for (const { id, isSettled, isRefused, abortedAt, map, reader } of model.tasks) {
    const isDue = (map ?? reader) === undefined && (isRefused || abortedAt !== undefined);
    model.require(isSettled || !isDue, `Task ${id} was not rejected at once.`);
  }
  if (!model.isInStep) return;
  const { plan, places, pending } = model;
  const { waiting, running } = runner.stats();
  // A task in its grace has a place, and counts as failed.
  const placed = places.placed.filter(({ isSettled }) => !isSettled).length;
  const [seen, due] = [`${running} and ${waiting}`, `${placed} and ${pending.length - placed}`];
  model.require(seen === due, `The runner counts ${seen} tasks as running and waiting, and the model ${due}.`);
  model.require(places.queued.length <= plan.maxQueue, 'More tasks wait than maxQueue allows.');
  // A call that found a place free is let in whatever the limit, and counts as waiting while it fills its slot.
  const mostWaiting = Math.max(plan.maxWaiting, Number(pending.some(({ isFilling }) => isFilling)));
  model.require(waiting <= mostWaiting, 'More tasks wait than maxWaiting allows.');
}

/** Whoever can write to a slot has a live one, and a task that is over has none unless a worker is on its way out. */
function checkSlots({ pool }, model) {
  const { writers, unended, workers } = model;
  const { live } = pool.stats();
  model.require(live >= writers.length, `The pool has ${live} live slots, and ${writers.length} can be written.`);
  const isLeaving = ({ endedBy, exitedAt }) => endedBy !== undefined && exitedAt === undefined;
  if (model.hasOpenMap || [...workers.values()].some(isLeaving)) return;
  const held = new Set([...writers, ...unended.filter(({ input, submission }) => input !== 'none' && submission >= 0)]);
  model.require(live <= held.size, `The pool is left with ${live} live slots, and its tasks hold ${held.size}.`);
}

/** A task that hangs holds its data, and a stream that has not ended its unread values. Nothing else holds any by now. */
function checkValues(program, model) {
  const live = program.liveValues();
  if (live === undefined) return;
  // A generator may have been sending one more value as its loop was left, or its call rejected.
  const unreadOf = ({ loop, yielded, isInterrupted }) => (isInterrupted ? 1 : yielded - loop.received);
  const heldBy = (task) => Number(task.data === 'large') + (task.generator ? unreadOf(task) : 0);
  const held = model.unended.reduce((sum, task) => sum + heldBy(task), 0);
  model.reached.add('the value memory is used');
  model.require(live <= held, `The value memory is left with ${live} live slots, and its tasks hold ${held}.`);
}

function checkAtEnd({ pool, closeEvents, listens, hasHeardGivingUp }, model) {
  const { live } = pool.stats();
  model.require(live === 0, `The pool is left with ${live} live slots.`);
  model.require(!model.hasOpenMap, 'A map outlived the runner.');
  model.require(
    model.loops.every(({ isDone }) => isDone),
    'A stream outlived the runner.',
  );
  model.require(closeEvents === 1, `'close' was emitted ${closeEvents} times.`);
  const isUntold = listens && model.reached.has('the close gave up') && !hasHeardGivingUp;
  model.require(!isUntold, "The close gave up, and emitted no 'error' before its 'close'.");
  pool.check();
}
