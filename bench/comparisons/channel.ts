import { once } from 'node:events';
import { MessageChannel, Worker } from 'node:worker_threads';
import { createPool } from 'slabpool';
import { type Comparison, contendersOf, milliseconds } from '../comparison.js';
import type { EndData } from '../support/channel-worker.js';

const CAPACITY = 1024;
const FORMS = {
  slabpool: 'blocking',
  'slabpool, for await': 'awaiting',
  MessagePort: 'port',
  'MessagePort, receiveMessageOnPort': 'polled port',
} as const;

export const channel: Comparison[] = [
  {
    id: 'channel',
    title: 'a message of 256 B from one worker to another, which reads it',
    unit: 'ns',
    contenders: contendersOf(Object.keys(FORMS) as (keyof typeof FORMS)[], (name) => {
      const shared = createPool({ slotSize: 256 }).createChannel({ capacity: CAPACITY }).share();
      const { port1, port2 } = new MessageChannel();
      const ends = [port1, port2].map((port, index) => {
        const workerData: EndData = { form: FORMS[name], sends: index === 0, shared, port };
        return new Worker(new URL('../support/channel-worker.js', import.meta.url), {
          workerData,
          transferList: [port],
        });
      });
      const count = name.startsWith('slabpool') ? 2 ** 18 : 2 ** 15;
      const pass = (end: Worker): Promise<unknown> => {
        end.postMessage(count);
        return once(end, 'message');
      };
      return async () => (1e6 * (await milliseconds(() => Promise.all(ends.map(pass))))) / count;
    }),
    targets: [{ beside: ['MessagePort', 'MessagePort, receiveMessageOnPort'], atLeast: 10 }],
  },
];
