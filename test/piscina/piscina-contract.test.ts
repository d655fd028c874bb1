// What src/piscina/piscina-adapter.ts and src/piscina/worker/piscina-rules.ts take for granted. A failure here means that
// piscina has changed, and its name says which part of those files must follow. conformance.test.ts compares the error
// texts, the environment variables and the ways to name a module.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { move, Piscina } from 'piscina';
import { expect, onTestFinished, test } from 'vitest';
import {
  explainUnopenedDeath,
  isReadyMessage,
  PISCINA_OPTIONS,
  Stopper,
  setKeepsProcessAlive,
} from '../../build/src/piscina/piscina-adapter.js';
import { unwrapMoved } from '../../build/src/piscina/worker/piscina-rules.js';
import { fixture, sharedWords, until } from '../helpers.js';

function plainPiscina(options) {
  const piscina = new Piscina({ filename: fixture('conduct.cjs'), name: 'plain', minThreads: 1, ...options });
  onTestFinished(() => piscina.destroy());
  return piscina;
}

function sourceOf(file) {
  return readFileSync(
    createRequire(import.meta.url)
      .resolve('piscina')
      .replace(/main\.js$/, file),
    'utf8',
  );
}

const newLedger = () => ({ starts: sharedWords(1), release: sharedWords(1), counts: sharedWords(1) });

test('isReadyMessage knows the message that a worker sends when it has loaded', async () => {
  const [message] = await once(plainPiscina().threads[0], 'message');
  expect([message, 'loading', null, {}].map(isReadyMessage)).toEqual([true, false, false, false]);
});

test("unwrapMoved knows the mark of piscina's move", () => {
  expect([move(new ArrayBuffer(1)), new ArrayBuffer(1)].map(unwrapMoved)).toEqual([
    [new ArrayBuffer(1), [new ArrayBuffer(1)]],
    null,
  ]);
});

test("setKeepsProcessAlive reaches the port by which a worker's task keeps the process alive", () => {
  const ports = () => process.getActiveResourcesInfo().filter((name) => name === 'MessagePort').length;
  let worker;
  const piscina = plainPiscina({ maxThreads: 1, loadBalancer: (_, workers) => ([worker] = workers)[0] });
  piscina.run(newLedger()).catch(() => {});
  const whileRunning = ports();
  setKeepsProcessAlive(worker, false);
  expect(ports()).toBe(whileRunning - 1);
  setKeepsProcessAlive(worker, true);
  expect(ports()).toBe(whileRunning);
});

test('firstWorkers: run calls the balancer at once with the first workers, and lets its exception through', () => {
  const loadBalancer = (_, workers) => {
    throw new Error(workers.map(({ id }) => id).join());
  };
  const piscina = plainPiscina({ minThreads: 2, loadBalancer });
  expect(() => piscina.run({})).toThrow(piscina.threads.map(({ threadId }) => threadId).join());
});

test('startWorker: a task that the balancer does not place starts a worker, and goes to the queue', async () => {
  const pushed = [];
  const taskQueue = { size: 0, push: (task) => pushed.push(task), shift() {}, remove() {} };
  const piscina = plainPiscina({
    minThreads: 0,
    maxThreads: 2,
    idleTimeout: 5000,
    taskQueue,
    loadBalancer: (_) => null,
  });
  void piscina.run({});
  expect([piscina.threads.length, pushed.length]).toEqual([1, 1]);
  const [{ id }] = await once(piscina, 'workerCreate');
  expect([id, piscina.completed]).toEqual([piscina.threads[0].threadId, 0]);
});

test('runOn: a worker from an earlier call of the balancer can be chosen later, and its usage is live', async () => {
  let first;
  const piscina = plainPiscina({ loadBalancer: (_, workers) => (first ??= workers[0]) });
  await piscina.run({});
  const second = piscina.run({});
  expect(first.currentUsage).toBe(1);
  expect([(await second).threadId, first.currentUsage]).toEqual([first.id, 0]);
});

test('the constructor: taskQueue and loadBalancer are read only there', async () => {
  const piscina = plainPiscina({ maxThreads: 1 });
  const refuse = () => expect.unreachable();
  Object.assign(piscina.options, { loadBalancer: refuse, taskQueue: new Proxy({}, { get: refuse }) });
  expect(await Promise.all([piscina.run({}), piscina.run({})])).toHaveLength(2);
});

test('the constructor: the default of maxThreads is one and a half for each core', () => {
  expect(plainPiscina({ minThreads: undefined }).maxThreads).toBe(1.5 * availableParallelism());
});

test('Stopper: its stop makes piscina terminate the worker and give it up at once', async () => {
  const [piscina, ledger, stopper] = [plainPiscina({ maxThreads: 1 }), newLedger(), new Stopper()];
  const task = piscina.run({ ledger, holds: true }, { signal: stopper });
  await until(() => Atomics.load(ledger.starts, 0) === 1);
  const [thread] = piscina.threads;
  let calls = 0;
  thread.terminate = () => ++calls && Object.getPrototypeOf(thread).terminate.call(thread);
  stopper.stop();
  expect([calls, piscina.threads.includes(thread)]).toEqual([1, false]);
  await expect(task).rejects.toMatchObject({ name: 'AbortError' });
});

test('replaceNoMore: minThreads is read at the exit of a worker that piscina has given up', async () => {
  const [piscina, stopper] = [plainPiscina({ minThreads: 1, maxThreads: 2 }), new Stopper()];
  await piscina.run({});
  const [thread] = piscina.threads;
  piscina.run({ ledger: newLedger(), holds: true }, { signal: stopper }).catch(() => {});
  piscina.options.minThreads = 0;
  stopper.stop();
  expect(piscina.threads).toHaveLength(0);
  piscina.options.minThreads = 1;
  await once(thread, 'exit');
  expect(piscina.threads).toHaveLength(1);
});

test('isLateReply: a reply to a task that piscina no longer has is an error with these words', () => {
  // No program can make such a reply come on demand.
  expect(sourceOf('index.js')).toContain('new Error(`Unexpected message from Worker');
});

test('PISCINA_OPTIONS are the options that piscina declares', () => {
  const [, members] = sourceOf('index.d.ts').match(/^interface Options \{(.*?)^\}/ms);
  expect(new Set(PISCINA_OPTIONS)).toEqual(new Set(members.match(/\w+(?=\?:)/g)));
});

test('explainUnopened: a missing export and a broken module fail in the same words under any name', async () => {
  const piscina = plainPiscina({ workerData: sharedWords(1) });
  for (const filename of [fixture('conduct.cjs'), fixture('broken.cjs')]) {
    const messageFor = (name) => piscina.run({}, { filename, name }).catch(({ message }) => message);
    expect([await messageFor('one'), await messageFor('two')]).toEqual(Array(2).fill(await messageFor('three')));
    expect(await messageFor('one')).toMatch(/^(No handler|cannot load)/);
  }
});

test('explainUnopenedDeath: a reply that cannot be cloned ends the worker with the failure of the clone', async () => {
  const piscina = plainPiscina({ filename: fixture('tasks.js'), name: 'unwrappedThrowsUncloneable' });
  const [thread] = piscina.threads;
  const error = await piscina.run({}).catch((error) => error);
  expect(piscina.threads).not.toContain(thread);
  expect(explainUnopenedDeath(error).message).toContain('slotTask');
  expect(explainUnopenedDeath(new Error('out of memory')).message).toBe('out of memory');
});

test('addWaitsToHistogram: each wait is recorded through histogram.histogram.recordWaitTime', async () => {
  const piscina = plainPiscina();
  const waits = [];
  piscina.histogram.histogram.recordWaitTime = (milliseconds) => waits.push(milliseconds);
  await piscina.run({});
  expect(waits).toEqual([expect.any(Number)]);
});

test("standBy: a queue that is not empty is given the task, and piscina shifts it before a reply's promise settles", async () => {
  const [tasks, events] = [[], []];
  let claimedSize = 0;
  const taskQueue = {
    get size() {
      return claimedSize + tasks.length;
    },
    push: (task) => tasks.push(task),
    shift: () => events.push('shifted') && tasks.shift(),
    remove() {},
  };
  const piscina = plainPiscina({ maxThreads: 1, taskQueue });
  await piscina.run({});
  const first = piscina.run({}).then(() => events.push('settled'));
  claimedSize = 1;
  const second = piscina.run({}, { signal: new Stopper() });
  claimedSize = 0;
  expect(tasks).toHaveLength(1);
  await Promise.all([first, second]);
  expect(events).toEqual(['shifted', 'settled']);
});
