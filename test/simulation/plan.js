/**
 * The settings of one run. Most runs leave most kinds of trouble out, since a run with all of them would end early and
 * reach few of their combinations. `mix` overrides any setting, to aim the runs at one part of the code.
 */
export function planOf(random, mix = {}) {
  const sometimes = (share, value) => (random.chance(share) ? value : 0);
  const hasGraces = random.chance(0.4);
  const plan = {
    dispatch: random.pick(['piscina', 'shared']),
    maxThreads: random.pick([1, 1, 2, 3]),
    minThreads: random.pick([0, 1, 3]),
    concurrency: random.pick([1, 1, 1, 2, 3, Infinity]),
    maxQueue: random.chance(0.2) ? random.pick([0, 1, 3]) : Infinity,
    maxWaiting: random.chance(0.2) ? random.pick([0, 1, 3]) : Infinity,
    closeTimeout: random.pick([0, 20, 3000, Infinity]),
    idleTimeout: random.pick([Infinity, Infinity, 0, 50]),
    grace: hasGraces ? random.pick([0, ...GRACES]) : 0,
    atomics: random.pick(['sync', 'async', 'disabled']),
    steering: random.key({ none: 6, taskQueue: 1, loadBalancer: 1 }),
    hasFewSlots: random.chance(0.15),
    hasSlowInputs: random.chance(0.3),
    cores: random.pick([1, 1, 1, 4]),
    frozen: random.key({ none: 6, caller: 1, all: 1 }),
    preemption: random.pick([0, 0.01, 0.1]),
    length: random.pick([4, 12, 30]),
    /** How the runner's module loads on each new worker. These weights, and those below, are relative. */
    loads: random.weighted(LOADS, ({ share }) => share).loads,
    actions: {
      run: 10,
      abort: sometimes(0.6, 4),
      terminate: sometimes(0.4, 2),
      crash: sometimes(0.2, 2),
      map: sometimes(0.25, 2),
      leaveMap: 1,
      stream: sometimes(0.3, 10),
      leaveStream: sometimes(0.5, 1),
      compute: sometimes(0.3, 2),
      close: sometimes(0.2, 0.5),
      forceClose: sometimes(0.2, 0.5),
      destroy: sometimes(0.1, 0.5),
    },
    /** What comes before an action: nothing, a number of the machine's steps, or a time. */
    pauses: { none: random.pick([1, 6]), steps: random.pick([1, 6]), short: 2, long: sometimes(0.5, 1) },
    handlers: {
      returns: 4,
      waits: random.pick([1, 8]),
      blocks: sometimes(0.3, 2),
      hangs: sometimes(0.3, 1),
      exits: sometimes(0.15, 1),
      crashes: sometimes(0.15, 1),
    },
    targets: {
      own: 10,
      slow: sometimes(0.2, 3),
      never: sometimes(0.07, 1),
      throws: sometimes(0.1, 1),
      exits: sometimes(0.1, 1),
      missing: sometimes(0.1, 1),
      unwrapped: sometimes(0.1, 1),
    },
    data: {
      plain: 6,
      cloned: sometimes(0.4, 4),
      large: sometimes(0.3, 4),
      transferred: sometimes(0.3, 6),
      getter: sometimes(0.2, 2),
    },
    slowInputs: { upload: 6, slowFill: 4 },
    uploads: { whole: 4, long: 1, stalls: 2, fails: 2 },
    slowFills: { heeds: 2, stalls: 1, ignores: 2 },
    heeds: { never: 1, polling: 1, listening: 2 },
    generators: { none: 1, sync: 3, async: 4 },
    /** How many values a generator yields. It takes more than 64 to fill its queue. */
    counts: { 0: 1, 2: 4, 6: 4, 70: sometimes(0.6, 2) },
    values: { small: 4, large: sometimes(0.5, 3), posted: 1, mixed: sometimes(0.5, 3), heavy: sometimes(0.4, 3) },
    readers: { fast: 4, slow: 2, breaks: 2, drops: 1, rests: 1, stops: sometimes(0.5, 2) },
    /** When a loop asks for its first value. */
    beginnings: { now: 8, later: 1, never: 1 },
    /** These are the chances that a task has each trait. */
    signal: random.pick([hasGraces ? 0.8 : 0, 0.3, 0.8]),
    ownGrace: hasGraces ? 0.5 : 0,
    largeResult: sometimes(0.3, 0.5),
    listener: sometimes(0.2, 0.5),
    timeout: sometimes(0.4, 0.4),
    throws: sometimes(0.4, 0.2),
    prints: sometimes(0.3, 0.5),
    ...mix,
  };
  plan.minThreads = Math.min(plan.minThreads, plan.maxThreads);
  // Workers block by running the others from within, so only one at a time can.
  if (plan.atomics === 'sync' && plan.maxThreads > 1) plan.atomics = 'async';
  if (plan.dispatch === 'shared') plan.steering = 'none';
  // The model follows a queue's order only if it sees each task join and leave at the moment that the runner does.
  if (plan.steering === 'taskQueue') {
    Object.assign(plan, { listener: 0, hasFewSlots: false, hasSlowInputs: false, grace: 0, ownGrace: 0 });
    [plan.data, plan.actions] = [
      { ...plan.data, getter: 0 },
      { ...plan.actions, map: 0, stream: 0 },
    ];
  }
  return plan;
}

/** The larger number is more than a run has tasks, and each task's number fits in a byte of its slot. */
export const slotsOf = ({ hasFewSlots }) => (hasFewSlots ? 2 : 255);

/** Milliseconds. A handler that heeds its signal late outlasts the short one. */
export const GRACES = [0, 5, 100, Infinity];

const LOADS = [
  { share: 10, loads: { good: 1 } },
  { share: 4, loads: { good: 1, slow: 2 } },
  { share: 1, loads: { throws: 1 } },
  { share: 1, loads: { exits: 1 } },
  { share: 1, loads: { good: 1, never: 1 } },
  { share: 2, loads: { good: 3, slow: 2, throws: 2, exits: 2 } },
];
