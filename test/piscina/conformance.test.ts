// One table of cases, run on plain piscina and on both dispatches. Where piscina differs, the case says how, and
// docs/piscina.md lists the difference.
import { EventEmitter, once } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ArrayTaskQueue, Piscina, queueOptionsSymbol } from 'piscina';
import { SlotRunner } from 'slabpool/piscina';
import { describe, expect, onTestFinished, test } from 'vitest';
import { fixture, root, sharedWords, until } from '../helpers.js';

const filename = fixture('conduct.cjs');

function open(kind, options) {
  const settings = { filename, minThreads: 1, maxThreads: 1, ...options };
  const ledger = { starts: sharedWords(1), release: sharedWords(1), counts: sharedWords(100) };
  const host = kind === 'plain' ? new Piscina(settings) : new SlotRunner({ ...settings, dispatch: kind });
  const run = (data, { queueOptions, ...rest } = {}) =>
    kind === 'plain'
      ? host.run({ ledger, ...data, [queueOptionsSymbol]: queueOptions }, { name: 'plain', ...rest })
      : host.run('', { name: 'slot', data: { ledger, ...data }, queueOptions, ...rest });
  const hold = async (data, rest) => {
    const before = ledger.starts[0];
    const ending = endingOf(run({ holds: true, ...data }, rest));
    await until(() => Atomics.load(ledger.starts, 0) > before);
    return { ending };
  };
  onTestFinished(() => host.destroy());
  return { host, piscina: host.piscina ?? host, ledger, run, hold, release: () => Atomics.store(ledger.release, 0, 1) };
}

const endingOf = (task) =>
  task.then(
    () => 'done',
    ({ name, message }) => `${name}: ${message}`,
  );
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const placesOf = async (tasks) => (await Promise.all(tasks)).map(({ place }) => place);
const newSignal = () => new AbortController().signal;

const ABORTED = 'AbortError: The task has been aborted';
const AT_LIMIT = 'Error: Task queue is at limit';
const TERMINATED = 'Error: Terminating worker thread';

class ByRank extends ArrayTaskQueue {
  push(task) {
    super.push(task);
    this.tasks.sort((a, b) => b[queueOptionsSymbol].rank - a[queueOptionsSymbol].rank);
  }
}

const cases = [
  {
    name: "a handler's error arrives",
    act: ({ run }) => endingOf(run({ fails: 'no' })),
    expected: 'RangeError: no',
  },
  {
    name: 'a missing export fails its task alone',
    act: ({ run }) => Promise.all([run({}, { name: 'absent' }), run({})].map(endingOf)),
    expected: [`Error: No handler function exported from ${filename}`, 'done'],
  },
  {
    name: 'a task needs a filename',
    options: { filename: undefined },
    act: ({ run }) => endingOf(run({})),
    expected: 'Error: filename must be provided to run() or in options object',
  },
  {
    name: 'a filename may be a file URL, a relative path or a package',
    options: { filename: undefined },
    async act({ run }) {
      const folder = join(root, `node_modules/conduct-${process.pid}`);
      mkdirSync(folder);
      onTestFinished(() => rmSync(folder, { recursive: true }));
      writeFileSync(join(folder, 'index.js'), `module.exports = require(${JSON.stringify(filename)});`);
      const names = [pathToFileURL(filename).href, relative('.', filename), basename(folder)];
      return Promise.all(names.map((each) => endingOf(run({}, { filename: each }))));
    },
    expected: ['done', 'done', 'done'],
  },
  {
    name: 'tasks start in order',
    options: { stricterFIFO: true },
    act: ({ run }) => placesOf(times(6, () => run({}))),
    expected: [0, 1, 2, 3, 4, 5],
  },
  {
    name: 'a signal does not change the order',
    options: { stricterFIFO: true },
    act: ({ run }) => placesOf(times(4, (index) => run({}, index === 1 || index === 3 ? { signal: newSignal() } : {}))),
    expected: [0, 1, 2, 3],
  },
  {
    name: 'maxQueue refuses the tasks past it',
    options: { maxQueue: 2 },
    act: ({ run }) => Promise.all(times(5, () => endingOf(run({})))),
    expected: ['done', 'done', 'done', AT_LIMIT, AT_LIMIT],
  },
  {
    name: 'maxQueue counts tasks that have a signal',
    options: { maxQueue: 1 },
    act: ({ run }) => Promise.all(times(4, () => endingOf(run({}, { signal: newSignal() })))),
    expected: ['done', 'done', AT_LIMIT, AT_LIMIT],
    piscina: ['done', 'done', 'done', 'done'],
  },
  {
    name: 'with maxQueue 0 a task may wait for a new worker',
    options: { maxQueue: 0, minThreads: 0 },
    act: ({ run }) => endingOf(run({})),
    expected: 'done',
  },
  {
    name: 'with maxQueue 0 a busy pool refuses',
    options: { maxQueue: 0 },
    act: ({ run }) => Promise.all(times(2, () => endingOf(run({})))),
    expected: ['done', 'Error: No task queue available and all Workers are busy'],
  },
  {
    name: 'queueSize counts the tasks that wait',
    async act({ run, hold, release, piscina }) {
      await hold();
      const tasks = times(3, () => run({}));
      const sizes = [piscina.queueSize];
      release();
      await Promise.all(tasks);
      return [...sizes, piscina.queueSize];
    },
    expected: [3, 0],
  },
  {
    name: 'an abort ends a running task and a queued one, and the next runs',
    async act({ run, hold, ledger }) {
      const abort = new AbortController();
      const { signal } = abort;
      const { ending } = await hold({}, { signal });
      const queued = endingOf(run({ id: 1 }, { signal }));
      abort.abort();
      return [await ending, await queued, await endingOf(run({})), ledger.counts[1]];
    },
    expected: [ABORTED, ABORTED, 'done', 0],
  },
  {
    name: 'an EventEmitter is a signal, for the tasks that it has when it emits',
    async act({ run, hold }) {
      const signal = new EventEmitter();
      const { ending } = await hold({}, { signal });
      signal.emit('abort');
      return [await ending, await endingOf(run({}, { signal })), signal.listenerCount('abort')];
    },
    expected: [ABORTED, 'done', 0],
  },
  {
    name: 'a death fails the task that had started',
    act: ({ run }) => Promise.all([run({ exits: true }), run({})].map(endingOf)),
    expected: ['Error: worker exited with code: 7', 'done'],
  },
  {
    name: 'a task that comes just after a worker was terminated runs on another',
    async act({ run, piscina }) {
      await run({});
      const exited = piscina.threads[0].terminate();
      return (await Promise.all([endingOf(run({})), exited]))[0];
    },
    expected: 'done',
    piscina: 'Error: worker exited with code: 1',
  },
  ...['PISCINA_DISABLE_ATOMICS', 'PISCINA_ENABLE_ASYNC_ATOMICS'].map((variable) => ({
    name: `with ${variable} an idle worker runs its timers`,
    options: { env: { [variable]: '1' } },
    async act({ run }) {
      const timer = sharedWords(1);
      await run({ timer });
      return until(() => Atomics.load(timer, 0));
    },
    expected: 1,
  })),
  {
    name: 'options are as they were given, also after the end',
    options: { maxQueue: 3, minThreads: 1, maxThreads: 2, idleTimeout: 0, closeTimeout: 5000 },
    async act({ run, host, piscina }) {
      await run({});
      await host.close();
      const { maxQueue, minThreads, maxThreads, idleTimeout, closeTimeout, stricterFIFO, loadBalancer } =
        piscina.options;
      return [maxQueue, minThreads, maxThreads, idleTimeout, closeTimeout, stricterFIFO, loadBalancer];
    },
    expected: [3, 1, 2, 0, 5000, false, undefined],
  },
  {
    name: 'idleTimeout has a default',
    act: ({ piscina }) => piscina.options.idleTimeout,
    expected: 30_000,
    piscina: 0,
  },
  {
    name: 'a fractional count of threads is rounded up',
    options: { minThreads: 0.5, maxThreads: 1.2, idleTimeout: 5000 },
    act: ({ piscina }) => [piscina.minThreads, piscina.maxThreads, piscina.threads.length],
    expected: [1, 2, 1],
    piscina: [0.5, 1.2, 1],
  },
  {
    name: 'close finishes the tasks, and emits its event',
    async act({ run, host, piscina }) {
      const tasks = times(3, () => endingOf(run({})));
      await Promise.all([once(piscina, 'close'), host.close()]);
      return [...(await Promise.all(tasks)), piscina.threads.length];
    },
    expected: ['done', 'done', 'done', 0],
  },
  {
    name: 'close with force rejects the queue, and spares what runs',
    async act({ run, hold, release, host }) {
      const { ending } = await hold();
      const queued = endingOf(run({}));
      const closed = host.close({ force: true });
      release();
      await closed;
      return [await ending, await queued];
    },
    expected: ['done', ABORTED],
  },
  {
    name: 'close gives up at closeTimeout, says so, and resolves',
    options: { closeTimeout: 20 },
    async act({ hold, host, piscina }) {
      const events = [];
      piscina.on('error', ({ message }) => events.push(message)).on('close', () => events.push('close'));
      const { ending } = await hold();
      await host.close();
      return [await ending, ...events];
    },
    expected: [TERMINATED, 'Close operation timed out', 'close'],
  },
  {
    name: 'close gives up with nobody listening',
    options: { closeTimeout: 20 },
    act: async ({ hold, host }) => (await hold()) && endingOf(host.close()),
    expected: 'done',
    piscina: 'Error: Close operation timed out',
  },
  {
    name: 'destroy rejects what runs and what waits',
    async act({ run, hold, host }) {
      const { ending } = await hold();
      const queued = endingOf(run({}));
      await host.destroy();
      return [await ending, await queued];
    },
    expected: [TERMINATED, TERMINATED],
  },
  {
    name: "piscina's own destroy does the same, and later tasks run",
    async act({ run, hold, piscina }) {
      const { ending } = await hold();
      const queued = endingOf(run({}));
      await piscina.destroy();
      return [await ending, await queued, await endingOf(run({}))];
    },
    expected: [TERMINATED, TERMINATED, 'done'],
  },
  {
    name: "piscina's own run works beside the other tasks",
    act: ({ run, piscina }) =>
      Promise.all(times(6, (index) => endingOf(index % 2 ? piscina.run({}, { name: 'plain' }) : run({})))),
    expected: Array(6).fill('done'),
  },
  {
    name: 'a taskQueue orders the tasks that wait',
    needsMessages: true,
    options: () => ({ taskQueue: new ByRank() }),
    act: ({ run }) => placesOf([0, 1, 3, 2].map((rank) => run({}, { queueOptions: { rank } }))),
    expected: [0, 3, 1, 2],
  },
  {
    name: 'a loadBalancer picks the worker, past concurrentTasksPerWorker too',
    needsMessages: true,
    options: { minThreads: 2, maxThreads: 2, loadBalancer: (task, workers) => workers[task[queueOptionsSymbol].at] },
    async act({ run, ledger, release, piscina }) {
      const tasks = [1, 1, 1, 0].map((at) => run({ holds: true }, { queueOptions: { at } }));
      await until(() => Atomics.load(ledger.starts, 0) === 4);
      release();
      const ids = piscina.threads.map(({ threadId }) => threadId);
      return (await Promise.all(tasks)).map(({ threadId }) => ids.indexOf(threadId));
    },
    expected: [1, 1, 1, 0],
  },
  {
    name: "piscina's figures and drain events are of the tasks",
    needsMessages: true,
    async act({ run, hold, release, piscina }) {
      let drains = 0;
      piscina.on('drain', () => drains++);
      await hold();
      const tasks = times(3, () => run({}));
      await new Promise((resolve) => setTimeout(resolve, 60));
      const { needsDrain } = piscina;
      release();
      await Promise.all(tasks);
      await until(() => drains > 0);
      return [needsDrain, drains, piscina.completed, piscina.histogram.waitTime.max >= 0.05];
    },
    expected: [true, 1, 4, true],
  },
];

describe.each(['plain', 'piscina', 'shared'])('on %s', (kind) => {
  test.each(cases.filter(({ needsMessages }) => !needsMessages || kind !== 'shared'))(
    '$name',
    async ({ options, act, expected, piscina = expected }) => {
      const subject = open(kind, typeof options === 'function' ? options() : options);
      // Piscina can abort the process if it ends a worker that is loading.
      await Promise.all(subject.piscina.threads.map((thread) => once(thread, 'message')));
      expect(await act(subject)).toEqual(kind === 'plain' ? piscina : expected);
    },
  );
});
