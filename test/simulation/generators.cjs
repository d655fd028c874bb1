/*
 * The generators of the simulated handlers. A worker loads this file into its own realm, so their promise jobs are its own.
 *
 * A generator that has not begun would skip its `finally` when it is returned from, so each is run to a first `yield`.
 */

function* sync(steps) {
  try {
    yield;
    while (steps.hasMore()) {
      steps.compute();
      yield steps.nextValue();
      steps.resumed();
    }
    return steps.conclude();
  } finally {
    steps.closed();
  }
}

async function* async(steps) {
  try {
    yield;
    while (steps.hasMore()) {
      await steps.wait();
      yield steps.nextValue();
      steps.resumed();
    }
    return await steps.conclude();
  } finally {
    steps.closed();
  }
}

exports.generate = (kind, steps) => {
  const generator = { sync, async }[kind](steps);
  generator.next();
  return generator;
};
