import { threadId } from 'node:worker_threads';
import { slotTask } from 'slabpool/piscina';

export default slotTask((payload) => {
  payload.slice().reverse();
  payload.appendSlice('!');
});

export const echo = slotTask((payload, { data }) => ({ data, bytes: payload.slice() }));

export const fail = slotTask((payload) => {
  throw Object.assign(new RangeError(`no ${payload}`, { cause: new TypeError('why') }), { code: 'E_NO', at: [1, 2] });
});

export const overflow = slotTask((payload) => payload.appendSlice(new Uint8Array(2 ** 20)));

export const exit = slotTask((_, { pool }) => {
  pool.lease();
  process.exit(1);
});

/** Its words say that it has started, that it may go on, and that it has written to both of its slots. */
export const writeLate = slotTask((payload, { pool, data: words }) => {
  const views = [payload.slice(), pool.bytes(pool.lease().handle)];
  Atomics.store(words, 0, 1);
  Atomics.wait(words, 1, 0);
  for (const view of views) view.fill('!');
  Atomics.store(words, 2, 1);
  return 'late'.repeat(words[3]);
});

export const keepLease = slotTask((_, { pool }) => void pool.lease());

export const whoRuns = slotTask((_, { data }) => ({ threadId, data }));

export const hang = slotTask((_, { pool, data: started }) => {
  pool.lease();
  Atomics.store(started, 0, 1);
  for (;;);
});
