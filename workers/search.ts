import { workerData } from 'node:worker_threads';
import { slotTask } from 'slabpool/piscina';
import { sift } from '../docs/examples/search/lines.js';

const needles: Buffer[] = workerData.map((needle: Uint8Array) => Buffer.from(needle));

export default slotTask((payload) => sift(payload.slice(), needles));
