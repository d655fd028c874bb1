import { slotTask } from 'slabpool/piscina';
import { type Question, tally } from '../docs/examples/count/tally.js';

export default slotTask((payload, { data }: { data: Question }) => tally(payload.slice(), data));
