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

export const hang = slotTask((_, { pool, data: started }) => {
  pool.lease();
  Atomics.store(started, 0, 1);
  for (;;);
});
