/* Each mutant breaks the built package in one place. Its `mix` aims the runs at that place, so that it is found soon. */
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { editSources } from './machine/realm.js';

const BUNDLES = ['piscina', 'shared'].map((name) => fileURLToPath(new URL(`../../dist/${name}.cjs`, import.meta.url)));

/** Settings under which nothing goes wrong and nothing is refused. */
const CALM = {
  maxThreads: 1,
  concurrency: 1,
  maxQueue: Infinity,
  maxWaiting: Infinity,
  idleTimeout: Infinity,
  steering: 'none',
  hasFewSlots: false,
  hasSlowInputs: false,
  length: 20,
  loads: { good: 1 },
  actions: { run: 1 },
  pauses: { none: 1, steps: 3, short: 1 },
  handlers: { returns: 1, waits: 2 },
  targets: { own: 1 },
  data: { plain: 1 },
  grace: 0,
  heeds: { never: 1 },
  signal: 0,
  ownGrace: 0,
  largeResult: 0,
  listener: 0,
  timeout: 0,
  throws: 0,
  prints: 0,
};
const SHARED = { ...CALM, dispatch: 'shared' };
/** Its servers have room for more tasks, and no later action hides a lost wake-up. */
const ROOMY = { ...SHARED, concurrency: 8, cores: 1, pauses: { long: 1 }, handlers: { hangs: 1 } };
const ABORTS = { signal: 0.8, actions: { run: 3, abort: 2 } };
const DEATHS = { actions: { run: 5, terminate: 1 } };
const MAPS = { actions: { map: 1, leaveMap: 1 } };
const GRACEFUL = { ...CALM, ...ABORTS, grace: 100 };
const STREAMS = { ...CALM, actions: { stream: 1 }, generators: { sync: 1, async: 1 } };
const UPLOADS = { ...CALM, hasSlowInputs: true, slowInputs: { upload: 20 } };
const SLOW_FILLS = { ...CALM, hasSlowInputs: true, slowInputs: { slowFill: 20 } };

export const mutants = {
  'a record is never withheld': {
    edit: ['shift.withheld.push(entry.record)', 'this.#records.free(entry.record)'],
    mix: { ...SHARED, ...ABORTS, maxThreads: 2 },
    failure: /not that of its task|not its own|for no reason|though there is room/,
  },
  'a withdrawn task gets no answer to its request for data': {
    edit: [/(entry\.task = null;)\s+this\.#answer\(entry, state\);/, '$1'],
    mix: { ...SHARED, ...ABORTS, data: { cloned: 1 } },
    failure: /though there is room/,
  },
  'the data of a task is never freed': {
    edit: ['task?.parcel?.slot?.end();', ''],
    mix: { ...CALM, data: { large: 1 } },
    failure: /value memory is left/,
  },
  'the results of a dead worker are never freed': {
    edit: ['this.#allocator?.orphans() ?? []', '[]'],
    mix: { ...CALM, ...DEATHS, largeResult: 1, prints: 1 },
    failure: /value memory is left/,
  },
  'a task that is handed to a server which is about to sleep wakes nobody': {
    edit: [' || this.board.servers.isHanded(this.#index)', ''],
    mix: {
      ...SHARED,
      cores: 4,
      atomics: 'async',
      preemption: 0.1,
      length: 4,
      pauses: { steps: 3, long: 1 },
      handlers: { returns: 1 },
      data: { cloned: 1 },
    },
    failure: /though there is room/,
  },
  'the caller sleeps through a result with no timer': {
    edit: ['naps ? queued >> 1 : 0', 'queued >> 1'],
    mix: { ...SHARED, ...ABORTS },
    failure: /has ended, and not settled|though there is room/,
  },
  'a task moves without limit': {
    edit: ['next.deaths++', ''],
    mix: { ...CALM, length: 3, targets: { own: 1, exits: 1 } },
    failure: /started without end/,
  },
  'a server takes no second look before it listens': {
    edit: ['!this.#hasTaskToShare() && this.#listener.listen(', 'this.#listener.listen('],
    mix: { ...ROOMY, preemption: 0.1, pauses: { steps: 1 }, length: 3 },
    failure: /though there is room/,
  },
  'nobody wakes a busy server when the task that it could not take is taken': {
    edit: ['this.#isTaken && this.#concurrency > 1', 'false'],
    mix: { ...ROOMY, maxThreads: 2, minThreads: 0, signal: 0.3, loads: { slow: 1 }, pauses: { short: 1 }, length: 4 },
    failure: /though there is room/,
  },
  'nobody wakes a busy server when the task that it could not take is withdrawn': {
    edit: ['task.isAlone && this.#concurrency > 1', 'false'],
    mix: { ...ROOMY, signal: 0.3, actions: { run: 2, abort: 1 }, length: 10 },
    failure: /though there is room/,
  },
  'a server whose task was withdrawn takes another': {
    edit: ['isAlone && wasWanted', 'isAlone'],
    mix: { ...SHARED, ...ABORTS },
    failure: /for no reason|which was behind it/,
  },
  'the caller does not collect after it has armed its event': {
    edit: [/(this\.#event\.arm\(\);)\s+if \(this\.#collect\(\)\) return false;/, '$1'],
    mix: { ...SHARED, preemption: 0.1, pauses: { short: 1 } },
    failure: /has ended, and not settled|though there is room/,
  },
  'a time limit outlives its handler': {
    edit: ['if (call.isTimed) call.stopTiming();', ''],
    mix: {
      ...CALM,
      dispatch: 'piscina',
      timeout: 1,
      preemption: 0,
      atomics: 'disabled',
      actions: { run: 1, compute: 1 },
    },
    failure: /SLAB_TIMEOUT/,
  },
  'a time limit carries over to the next task': {
    edit: ['if (task.timeout !== void 0 || task.isCancelled) this.#timeLimits.stop(task);', ''],
    mix: { ...CALM, timeout: 0.8 },
    failure: /for no reason|keeps the process alive|sets timers/,
  },
  'a time limit never starts': {
    edit: ['this.#timeLimits.start(task, task.timeout)', ''],
    mix: { ...CALM, timeout: 1 },
    failure: /past its timeout/,
  },
  'a task that moves goes behind those that were queued': {
    edit: ['hasDied && unstarted.length > 0', 'false'],
    mix: { ...SHARED, ...DEATHS, data: { cloned: 1 } },
    failure: /which was behind it|has no place/,
  },
  'a death fails the tasks that had not started': {
    edit: ['else if (task.hasTransferred)', 'else if (true)'],
    mix: { ...CALM, ...DEATHS, data: { cloned: 1 } },
    failure: /for no reason: SLAB_WORKER_FAILED/,
  },
  'a worker that was terminated as it loaded counts against the module': {
    edit: ['if (worker.isLoaded || worker.wasKilled) return;', 'if (worker.isLoaded) return;'],
    mix: { ...CALM, loads: { slow: 1 }, actions: { run: 1, terminate: 2 } },
    failure: /for no reason: SLAB_WORKER_FAILED/,
  },
  'a worker that is stuck loading is never ended': {
    edit: ['!worker.isDying && endIfStuck()', 'false'],
    mix: { ...CALM, ...ABORTS, loads: { good: 1, never: 1 } },
    failure: /stuck loading/,
  },
  'maxWaiting lets one more task wait': {
    edit: ['tally.waiting <= tally.maxWaiting', 'tally.waiting <= tally.maxWaiting + 1'],
    mix: { ...CALM, maxWaiting: 1 },
    failure: /not rejected at once|should have been refused/,
  },
  'maxQueue lets one task too few wait': {
    edit: ['queued >= maxQueue', 'queued >= maxQueue - 1'],
    mix: { ...CALM, maxQueue: 3 },
    failure: /for no reason: SLAB_QUEUE_FULL/,
  },
  'a forced close rejects tasks that count as running': {
    edit: ['({ hasPlace }) => !hasPlace', '() => true'],
    mix: { ...CALM, closeTimeout: Infinity, loads: { slow: 1 }, actions: { run: 3, forceClose: 1 } },
    failure: /for no reason: SLAB_CLOSED/,
  },
  'a map that is left lets its tasks start': {
    edit: ['if (tasks.length > 0) this.#scheduler.withdraw(', 'if (false) this.#scheduler.withdraw('],
    mix: { ...CALM, ...MAPS },
    failure: /after it was withdrawn/,
  },
  'a reply does not wait for the output': {
    edit: ['hasUnsentOutput() ? flushOutput()', 'false ? flushOutput()'],
    mix: { ...CALM, dispatch: 'piscina', prints: 1 },
    failure: /before its output/,
  },
  'a record is done before the output has been sent': {
    edit: ['if (hasUnsentOutput()) flushOutput()', 'if (false) flushOutput()'],
    mix: { ...SHARED, prints: 1 },
    failure: /before its output/,
  },
  'a grace never ends': {
    edit: ['this.#timeLimits.start(task, task.grace)', ';'],
    mix: { ...GRACEFUL, handlers: { hangs: 1 } },
    failure: /past its grace/,
  },
  'a close does not wait for a handler in its grace': {
    edit: ['this.graces.add(graceEnd);', ''],
    mix: { ...GRACEFUL, closeTimeout: Infinity, actions: { run: 3, abort: 3, close: 1 } },
    failure: /ended worker \d+ for no reason/,
  },
  "a handler's signal hears of an abort only when it is looked at": {
    edit: ['watched.add(this);', ''],
    mix: { ...GRACEFUL, grace: Infinity, handlers: { hangs: 1 }, heeds: { listening: 1 } },
    failure: /has not heard that it should stop/,
  },
  'the failure of a stream drops its unread values': {
    edit: ['this.#rest = rest.reverse();', 'this.#rest = [];'],
    mix: { ...STREAMS, throws: 1 },
    failure: /ended after \d+ of its/,
  },
  'an upload does not hear of an abort': {
    edit: ['upload.readInto(loan, least, signal, stop)', 'upload.readInto(loan, least, stop)'],
    mix: { ...UPLOADS, ...ABORTS },
    failure: /not rejected at once|still being read/,
  },
  'an upload that fails goes on waiting for a slot': {
    edit: [', upload?.broken)', ')'],
    mix: { ...UPLOADS, hasFewSlots: true },
    failure: /outlives its upload's failure/,
  },
  "a fill function's signal does not abort with a break": {
    edit: ['FillContext.for(input, [signal, stop])', 'FillContext.for(input, [signal])'],
    mix: { ...SLOW_FILLS, actions: { stream: 2, leaveStream: 1 } },
    failure: /has not aborted with its task|fill function of task \d+ has not heard/,
  },
  'a slot is freed while its fill function can still write': {
    edit: ['if (this.#isInUse) return false;', ''],
    mix: { ...SLOW_FILLS, ...ABORTS, slowFills: { ignores: 1 } },
    failure: /can be written|can still write/,
  },
};

/** Applies it to every later run in this process, and returns its mix. */
export function applyMutant(name) {
  const { edit, mix } = mutants[name];
  const isChanged = (path) => {
    const source = readFileSync(path, 'utf8');
    return source.replace(...edit) !== source;
  };
  const target = BUNDLES.find(isChanged);
  if (target === undefined) throw new Error(`The built package no longer has ${edit[0]}. Update the mutant.`);
  editSources((path, source) => (path === target ? source.replace(...edit) : source));
  return mix;
}
