/* Tasks that stream their values, and tasks that are cancelled while they run. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { MessageChannel } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { SlotRunner, type SlotRunnerOptions } from 'slabpool/piscina';
import { type Comparison, contendersOf, milliseconds, type Sample } from '../comparison.js';
import type { Order } from '../support/long-worker.js';

const ONE_WORKER = {
  filename: new URL('../support/long-worker.js', import.meta.url).href,
  minThreads: 1,
  maxThreads: 1,
};

const indexOf = (value: unknown): unknown => (typeof value === 'number' ? value : (value as { index: number }).index);

function throughStream(data: Order, options: SlotRunnerOptions): () => Promise<void> {
  const runner = new SlotRunner({ ...ONE_WORKER, name: 'yields', ...options });
  return async () => {
    let seen = 0;
    for await (const value of runner.stream(null, { data })) if (indexOf(value) === seen) seen++;
    assert.equal(seen, data.count);
  };
}

/** The port is at its fastest: its values go to a listener, and nothing holds the worker back. */
function throughPort(order: Order): () => Promise<void> {
  const piscina = new Piscina({ ...ONE_WORKER, name: 'posts', recordTiming: false });
  return async () => {
    const { port1, port2 } = new MessageChannel();
    let seen = 0;
    const received = new Promise<void>((resolve) => {
      port1.on('message', (value) => {
        assert(indexOf(value) === seen++);
        if (seen === order.count) resolve();
      });
    });
    await Promise.all([piscina.run({ ...order, port: port2 }, { transferList: [port2] as never }), received]);
    port1.close();
  };
}

function streamed(id: string, what: string, order: Order, atLeast?: number): Comparison {
  const readers = {
    slabpool: () => throughStream(order, { dispatch: 'shared' }),
    'default dispatch': () => throughStream(order, {}),
    'async generator': () => throughStream(order, { dispatch: 'shared', name: 'yieldsLater' }),
    MessagePort: () => throughPort(order),
  };
  const sampleOf = (name: keyof typeof readers): Sample => {
    const read = readers[name]();
    return async () => (1000 * (await milliseconds(read))) / order.count;
  };
  return {
    id: `long/stream/${id}`,
    title: `${what}, in a stream of ${order.count}`,
    unit: 'µs',
    contenders: contendersOf(Object.keys(readers) as (keyof typeof readers)[], sampleOf),
    targets: atLeast === undefined ? [] : [{ beside: ['MessagePort'], atLeast }],
  };
}

const CANCELLERS: Record<string, SlotRunnerOptions> = {
  slabpool: { dispatch: 'shared', grace: 10_000 },
  'default dispatch': { grace: 10_000 },
  'ending the worker': { dispatch: 'shared' },
};

const cancel: Comparison = {
  id: 'long/cancel',
  title: 'from the abort of a handler that checks its signal until the next task has run',
  unit: 'µs',
  contenders: contendersOf(Object.keys(CANCELLERS), (name) => {
    const runner = new SlotRunner({ ...ONE_WORKER, ...CANCELLERS[name] });
    return async () => {
      const [abort, data] = [new AbortController(), new Int32Array(new SharedArrayBuffer(4))];
      const failure = runner.run('payload', { name: 'loops', data, signal: abort.signal }).catch(({ name }) => name);
      while (Atomics.load(data, 0) === 0) await sleep(1);
      const time = await milliseconds(async () => {
        abort.abort();
        assert.equal(await runner.run('payload', { name: 'nothing' }), 1);
      });
      assert.equal(await failure, 'AbortError');
      return 1000 * time;
    };
  }),
  targets: ['slabpool', 'default dispatch'].map((subject) => ({ subject, beside: ['ending the worker'], atLeast: 50 })),
};

const resident: Comparison = {
  id: 'long/resident',
  title: 'peak resident memory over a stream of small objects, whose reader sleeps after each hundred',
  unit: 'MiB',
  samples: [0, 1],
  rounds: 1,
  contenders: contendersOf(['100,000 values', '1,000,000 values'], (name) => async () => {
    const data: Order = { kind: 'progress', count: Number(name.replace(/\D/g, '')) };
    let seen = 0;
    for await (const value of new SlotRunner({ ...ONE_WORKER, name: 'yields' }).stream(null, { data }))
      if (indexOf(value) === seen && ++seen % 100 === 0) await sleep(1);
    assert.equal(seen, data.count);
    return process.resourceUsage().maxRSS / 1024;
  }),
  targets: [{ subject: '1,000,000 values', beside: ['100,000 values'], within: 1.1 }],
};

export const longTasks: Comparison[] = [
  streamed('progress', 'an object of three fields', { kind: 'progress', count: 50_000 }, 3),
  streamed('number', 'a number', { kind: 'number', count: 50_000 }, 3),
  streamed('chunk', 'an object with a Buffer of about 16 KB', { kind: 'chunk', count: 5000 }),
  streamed('short', 'an object of three fields', { kind: 'progress', count: 10 }),
  cancel,
  resident,
];
