/* A value goes to one worker as `data`, and comes back as the result. */
import { Piscina } from 'piscina';
import { SlotRunner, type SlotRunnerOptions } from 'slabpool/piscina';
import { type Comparison, contendersOf, milliseconds, type Sample, sizeLabel, type Target } from '../comparison.js';
import { IN_FLIGHT, runTasks, SENT, type Task } from '../support/tasks.js';
import * as shapes from '../support/value-shapes.js';
import { sampler } from './tasks.js';

const [KIB, MIB] = [2 ** 10, 2 ** 20];
const ONE_WORKER = {
  filename: new URL('../support/value-worker.js', import.meta.url).href,
  minThreads: 1,
  maxThreads: 1,
};

type Handler = 'echo' | 'fail' | 'render' | 'makeBuffer' | 'handBack';
type Send = (value: unknown, transferList?: ArrayBuffer[]) => Promise<unknown>;

function throughRunner(handler: Handler, options: SlotRunnerOptions): Send {
  const runner = new SlotRunner({ ...ONE_WORKER, name: `${handler}Task`, ...options });
  return (data, transferList) => runner.run(null, { data, transferList });
}

function throughPiscina(name: Handler, options: ConstructorParameters<typeof Piscina>[0]): Send {
  const piscina = new Piscina({ ...ONE_WORKER, name, ...options });
  return (value, transferList) => piscina.run(value, { transferList });
}

const SENDERS: Record<string, (handler: Handler) => Send> = {
  slabpool: (handler) => throughRunner(handler, { dispatch: 'shared' }),
  'default dispatch': (handler) => throughRunner(handler, {}),
  piscina: (handler) => throughPiscina(handler, {}),
  'piscina, untimed': (handler) => throughPiscina(handler, { recordTiming: false }),
  'piscina, untimed, 64 a worker': (handler) =>
    throughPiscina(handler, { recordTiming: false, concurrentTasksPerWorker: 64 }),
};

const EVERY_PISCINA = Object.keys(SENDERS).filter((name) => name.startsWith('piscina'));
const overTheBest = (atLeast: number): Target => ({ beside: EVERY_PISCINA, atLeast });
/** For a value that travels as a message, as it does in plain piscina. */
const AS_A_MESSAGE: Target = { beside: ['piscina'], atLeast: 0.9 };

/** What `runTasks` takes for a right result, or for a wrong one. */
const verdict = (isRight: boolean): number => SENT + Number(isRight);

/** Sends each of the values in turn. The check sees what the task threw, if it failed. */
function cycling(send: Send, specimens: shapes.Specimen[]): Task {
  const checks = specimens.map((specimen) => (outcome: unknown) => verdict(specimen.matches(outcome)));
  let sent = 0;
  return () => {
    const turn = sent++ % specimens.length;
    return send(specimens[turn].value).then(checks[turn], checks[turn]);
  };
}

function compare(
  id: string,
  title: string,
  target: Target,
  handler: Handler,
  sampleOf: (send: Send) => Sample,
): Comparison {
  return {
    id: `value/${id}`,
    title,
    unit: 'µs',
    samples: [9, 7],
    rounds: 2,
    contenders: contendersOf(Object.keys(SENDERS), (name) => sampleOf(SENDERS[name](handler))),
    targets: [target, { subject: 'default dispatch', beside: ['piscina'], atLeast: 0.95 }],
  };
}

function stream(
  id: string,
  what: string,
  target: Target,
  specimens: () => shapes.Specimen[],
  handler: Handler = 'echo',
): Comparison {
  const title = `${what}, ${IN_FLIGHT} in flight`;
  return compare(id, title, target, handler, (send) => sampler(cycling(send, specimens()), IN_FLIGHT));
}

const rows = (count: number, atLeast: number): Comparison =>
  stream(`rows/${count}`, `about ${count} rows of five fields`, overTheBest(atLeast), () => shapes.rows(count));

const text = (size: number, atLeast: number): Comparison =>
  stream(`text/${size}`, `about ${sizeLabel(size)} of text`, overTheBest(atLeast), () => shapes.texts(size));

const buffer = (size: number, atLeast: number): Comparison =>
  stream(`buffer/${size}`, `a Buffer of about ${sizeLabel(size)}`, overTheBest(atLeast), () => shapes.buffers(size));

const transfer = compare(
  'transfer',
  `an ArrayBuffer of about 64 KiB that is transferred both ways, ${IN_FLIGHT} in flight`,
  AS_A_MESSAGE,
  'handBack',
  (send) => {
    const spare = Array.from({ length: IN_FLIGHT }, (_, index) => new ArrayBuffer((50 + 4 * index) * KIB));
    return sampler(async () => {
      const sent = spare.pop() as ArrayBuffer;
      const { byteLength } = sent;
      const returned = (await send(sent, [sent])) as ArrayBuffer;
      spare.push(returned);
      return verdict(sent.byteLength === 0 && returned.byteLength === byteLength);
    }, IN_FLIGHT);
  },
);

const BACKLOG = 5000;

/** These values are more than the runner's memory for values holds, so most of them travel as messages. */
const backlog: Comparison = {
  ...compare('backlog', '5,000 calls at once, with Buffers and text of about 64 KiB', AS_A_MESSAGE, 'echo', (send) => {
    const task = cycling(send, [...shapes.buffers(64 * KIB), ...shapes.texts(64 * KIB)]);
    return async () => (1000 * (await milliseconds(() => runTasks(task, BACKLOG, undefined, BACKLOG)))) / BACKLOG;
  }),
  samples: [1, 2],
};

const resident: Comparison = {
  id: 'value/resident',
  title: `peak resident memory over results of ${sizeLabel(shapes.MADE_BYTES)}, under the shared dispatch`,
  unit: 'MiB',
  samples: [0, 1],
  rounds: 1,
  contenders: contendersOf(['100,000 results', '1,000,000 results'], (name) => async () => {
    await runTasks(cycling(SENDERS.slabpool('makeBuffer'), shapes.madeBuffers()), Number(name.replace(/\D/g, '')));
    return process.resourceUsage().maxRSS / 1024;
  }),
  targets: [{ subject: '1,000,000 results', beside: ['100,000 results'], within: 1.1 }],
};

export const valueComparisons: Comparison[] = [
  stream('date', 'a small object with a Date', overTheBest(5), shapes.dated),
  rows(50, 2.5),
  rows(1000, 2),
  text(4 * KIB, 5),
  text(64 * KIB, 2.5),
  text(MIB, 1),
  stream('floats', 'a Float32Array of about 384', overTheBest(4), () => shapes.vectors(384)),
  buffer(16 * KIB, 3),
  buffer(MIB, 1),
  stream('error', 'an error that is thrown and caught', overTheBest(1), shapes.failures, 'fail'),
  stream('document', 'a nested document with a Map and a Set', overTheBest(1), shapes.documents),
  stream('rendered', 'text that the worker renders, with no data', overTheBest(1), shapes.pages, 'render'),
  stream('shared', 'an object with a view of a SharedArrayBuffer', AS_A_MESSAGE, shapes.withSharedMemory),
  stream('blob', 'an object with a Blob', AS_A_MESSAGE, shapes.withBlobs),
  transfer,
  backlog,
  resident,
];
