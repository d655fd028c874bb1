/* The rules for a call that is over, once its handler has stopped or died. */
import assert from 'node:assert/strict';
import { Word } from './ledger.js';
import { AMPLE_GRACE } from './plans.js';

/** Each failure needs one of these as its cause. */
export const CAUSES = {
  'an abort': ({ wasAborted }, { name, code }) => name === 'AbortError' && code !== 'SLAB_CLOSED' && wasAborted,
  'a timeout': ({ plan }, { code }) => code === 'SLAB_TIMEOUT' && plan.cancel === 'timeout',
  'a throw': ({ plan }, { message }) => message === `Task ${plan.id} threw.`,
  "a worker's death": (_, { code }, round) => code === 'SLAB_WORKER_FAILED' && round.hasDeaths,
  'an upload that is too long': ({ plan }, { code }) => code === 'SLAB_STREAM_TOO_LONG' && plan.input === 'long upload',
  'an upload that fails': ({ plan }, { message }) => message === `Upload ${plan.id} failed.`,
  'a close': (_, { code }, round) => code === 'SLAB_CLOSED' && round.isClosing,
};

export function judge(call, round) {
  const { plan, got, error } = call;
  const { id, cancel, fate, grace, count, input } = plan;
  const [starts, stopped, sent, trespassed] = Object.values(Word).map((word) => round.ledger.get(id, word));
  const cause = error && Object.keys(CAUSES).find((name) => CAUSES[name](call, error, round));
  if (error && cause === undefined) throw error;
  const ending = cause ?? call.ending;
  assert.equal(trespassed, 0, 'a slot had two writers');
  const mayStart = !['abort before', 'never read'].includes(cancel) && ['bytes', 'upload', 'fill'].includes(input);
  assert(starts <= Number(mayStart), `its handler started ${starts} times`);
  if (ending === 'the end') assert.deepEqual([got, fate, stopped], [count, 'returns', 1]);
  if (plan.call === 'stream' && ['a throw', "a worker's death"].includes(ending))
    assert(got >= sent, `it got ${got} of the ${sent} values that came before its failure`);
  round.count(ending);
  if (starts === 0) return;

  const isCancelled = call.wasAborted || cancel === 'timeout';
  const mayBeEnded = round.mayLoseWorkers || (isCancelled && grace < AMPLE_GRACE);
  assert(stopped === 1 || mayBeEnded, 'its handler did not get to stop');
  if (ending === 'an abort')
    round.count(stopped === 1 ? 'a handler that stops in its grace' : 'a handler that is ended');
  if (fate === 'hangs' && grace > 0 && !round.mayLoseWorkers) round.count('a grace that runs out');
}
