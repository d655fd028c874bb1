import type { MessagePort } from 'node:worker_threads';
import { slotTask } from 'slabpool/piscina';

/** Each makes the value at one place in a stream. */
export const MAKERS = {
  progress: (index: number): unknown => ({ index, total: 100_000, stage: index % 3 ? 'encoding' : 'reading' }),
  number: (index: number): unknown => index,
  chunk: (index: number): unknown => ({ index, bytes: Buffer.alloc(12_000 + (index % 8) * 1000, index) }),
};

export interface Order {
  kind: keyof typeof MAKERS;
  count: number;
}

export const yields = slotTask(function* (_, { data }: { data: Order }) {
  for (let index = 0; index < data.count; index++) yield MAKERS[data.kind](index);
});

export const yieldsLater = slotTask(async function* (_, { data }: { data: Order }) {
  for (let index = 0; index < data.count; index++) yield MAKERS[data.kind](index);
});

export function posts({ kind, count, port }: Order & { port: MessagePort }): void {
  for (let index = 0; index < count; index++) port.postMessage(MAKERS[kind](index));
}

export const nothing = slotTask(() => 1);

export const loops = slotTask((_, { data, signal }: { data: Int32Array; signal: AbortSignal }) => {
  Atomics.store(data, 0, 1);
  for (;;) signal.throwIfAborted();
});
