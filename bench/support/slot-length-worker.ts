import { slotTask } from 'slabpool/piscina';

export default slotTask((payload) => payload.length);
