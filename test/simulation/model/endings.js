/* Every ending of a task needs a cause. */
import { inspect } from 'node:util';
import { resultOf } from '../values.js';
import { mayBeCutByClose, mayBeOverdue } from './cancelling.js';

/** Milliseconds for which new tasks share the error of a module that could not load. */
export const LOAD_RETRY = 1000;

/** Those whose end the runner may have learnt of while it had the task. */
function deathsDuring({ workers }, task, earlier = 0) {
  const isRecent = ({ exitedAt = Infinity }) => exitedAt >= task.givenAt - earlier;
  return [...workers.values()].filter((worker) => ['itself', 'program'].includes(worker.endedBy) && isRecent(worker));
}

const isDeath = ({ code }) => code === 'SLAB_WORKER_FAILED';
const isUnstarted = (task, error) => task.worker === undefined && isDeath(error);

/** Each says whether it explains the error. The first that does is taken for the cause. */
const CAUSES = {
  'its handler threw': (_, task, { message }) => task.endedAt !== undefined && message === `Task ${task.id} threw.`,

  'it was aborted': (_, task, { code }) => code === 'ABORT_ERR' && task.abortedAt !== undefined,

  'its time was up': (model, task, { code }) => code === 'SLAB_TIMEOUT' && mayBeOverdue(model, task),

  'its upload failed': (_, task, error) => error === task.uploadError,

  'its upload was too long': (_, task, { code }) => code === 'SLAB_STREAM_TOO_LONG' && task.filling === 'long',

  'the queue was full': ({ plan }, task, { code }) =>
    code === 'SLAB_QUEUE_FULL' && (task.isTooMany ?? Math.min(plan.maxQueue, plan.maxWaiting) < Infinity),

  'its stream was not read at the close': (model, task, { code, message }) =>
    code === 'SLAB_CLOSED' && /not being read/.test(message) && mayBeCutByClose(model, task),

  'it came after the close': (_, task, { code }) => code === 'SLAB_CLOSED' && task.isLate,

  'the runner was destroyed': (model, _, { code }) => code === 'SLAB_CLOSED' && model.destroyedAt !== undefined,

  'the close was forced': (model, task, { code }) =>
    code === 'SLAB_CLOSED' && model.isForced && !task.isSpared && task.worker === undefined,

  'the close gave up': ({ machine, plan, closedAt }, _, { code }) =>
    code === 'SLAB_CLOSED' && machine.now - closedAt >= plan.closeTimeout - 1,

  'its worker died': (model, task, error) => isDeath(error) && deathsDuring(model, task).includes(task.worker),

  'its export is missing': (_, task, error) => task.target === 'missing' && /No handler function/.test(error.message),

  'its export is not wrapped': (_, task, error) => task.target === 'unwrapped' && /Export slotTask/.test(error.message),

  'its module threw': (_, task, error) => task.target === 'throws' && /throws.js is broken/.test(error.message),

  "the runner's module cannot load"(model, task, error) {
    const workers = [...model.workers.values()];
    const shared = LOAD_RETRY + 1 + model.computed + model.machine.stalled;
    const failures = deathsDuring(model, task, shared).map(({ loadFailure }) => loadFailure);
    const allFailures = workers.filter(({ loadFailure }) => loadFailure).length;
    const hasThrown = failures.includes('throws') && /own.js is broken/.test(error.message);
    const isNoneLeft = workers.every(({ endedBy }) => endedBy !== undefined);
    return isUnstarted(task, error) && isNoneLeft && (hasThrown || (failures.includes('exits') && allFailures >= 3));
  },

  'three workers died before it': (model, task, error) =>
    isUnstarted(task, error) && deathsDuring(model, task).filter(({ endedBy }) => endedBy === 'itself').length >= 3,

  'its transfer was lost': (model, task, error) =>
    isUnstarted(task, error) && task.data === 'transferred' && deathsDuring(model, task).length > 0,

  'its worker died as it took it'(model, task, error) {
    const worker = deathsDuring(model, task).find(({ mayHaveTakenOne }) => mayHaveTakenOne);
    if (!isUnstarted(task, error) || worker === undefined) return false;
    worker.mayHaveTakenOne = false;
    return true;
  },
};

export const ENDINGS = ['it resolved', ...Object.keys(CAUSES)];

export function causeOf(model, task, error) {
  return Object.keys(CAUSES).find((name) => CAUSES[name](model, task, error));
}

export function judgeEnding(model, task, { value, error }) {
  const { id } = task;
  const ending = error === undefined ? 'it resolved' : causeOf(model, task, error);
  model.require(ending !== undefined, `Task ${id} failed for no reason: ${error?.code} ${error?.message}`);
  model.reached.add(ending);
  if (ending === 'it resolved') {
    const isOwn = task.hasConcluded && !task.throws && inspect(value) === inspect(resultOf(task));
    model.require(isOwn, `Task ${id} resolved to a result that is not its own: ${inspect(value)}`);
  }
  if (task.prints && (ending === 'it resolved' || ending === 'its handler threw'))
    model.require(model.output.has(`${id} last`), `Task ${id} settled before its output had reached the caller.`);
}
