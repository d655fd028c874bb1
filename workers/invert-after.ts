import { slotTask } from 'slabpool/piscina';
import invert from './invert-before.js';

export default slotTask((payload) => {
  invert(payload.slice());
});
