import { slotTask } from 'slabpool/piscina';
import { gzipBlocks } from './gzip-blocks.js';

export default slotTask((payload, context) => gzipBlocks(payload.slice(), () => context.signal.throwIfAborted()));
