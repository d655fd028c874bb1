/* The seed decides what each call does before its round begins. Only the timing differs between two runs. */

const ABORTS = ['abort before', 'abort soon', 'abort during', 'abort during', 'abort after'];
const CANCELS = ['none', 'none', 'none', 'timeout', ...ABORTS];
const LEAVES = ['break', 'break', 'return soon', 'never read'];
const INPUTS = ['bytes', 'bytes', 'bytes', 'upload', 'upload', 'fill', 'fill'];
const BAD_INPUTS = ['long upload', 'failing upload'];
const STALLED_INPUTS = ['stalled upload', 'stalled fill'];

/** Milliseconds. No handler that heeds its signal outlasts it, however busy the machine is. */
export const AMPLE_GRACE = 600_000;

/** A handler or an input that cannot end by itself is given only to a call that is sure to be cancelled. */
export function planOf(id, random, hasDeaths) {
  const pick = (choices) => choices[random(choices.length)];
  const call = pick(['run', 'run', 'run', 'stream', 'stream', 'stream', 'stream', 'channel']);
  const cancel = pick(call === 'stream' ? [...CANCELS, ...LEAVES] : CANCELS);
  // A new worker costs as much as a hundred tasks, so most graces spare theirs.
  const grace = random(4) === 0 ? pick([0, 5, 20]) : pick([AMPLE_GRACE, Infinity]);
  const isAborted = ['abort soon', 'abort during', 'timeout'].includes(cancel);
  const fates = ['returns', 'returns', 'throws'];
  if (isAborted || ['break', 'return soon'].includes(cancel)) fates.push('heeds', 'heeds', 'heeds');
  if (isAborted && grace < AMPLE_GRACE) fates.push('hangs', 'hangs', 'hangs', 'hangs');
  const inputs = ['abort soon', 'return soon'].includes(cancel)
    ? [...INPUTS, ...STALLED_INPUTS, ...STALLED_INPUTS]
    : INPUTS;
  // It takes more than 64 values to pause a generator.
  const count = call === 'stream' && random(4) === 0 ? 60 + random(100) : 1 + random(8);
  return {
    ...{ id, call, cancel, grace, count },
    fate: hasDeaths && random(20) === 0 ? 'exits' : pick(fates),
    input: pick(random(10) === 0 ? BAD_INPUTS : inputs),
    /** The values that are read before a `break`, or before the sender on a channel is aborted. */
    reads: 1 + random(count),
    /** Milliseconds before what happens "soon", and for which a handler or a fill function writes on at its end. */
    delay: random(20),
    linger: pick([0, 0, 2, 10]),
    ...{ blocks: random(2) === 0, isLarge: random(3) === 0, isWeb: random(2) === 0, isReaderSlow: random(4) === 0 },
  };
}
