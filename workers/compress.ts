import { gzipSync } from 'node:zlib';
import { slotTask } from 'slabpool/piscina';

export default slotTask((payload) => {
  payload.replaceRange(0, payload.length, gzipSync(payload.slice()));
});
