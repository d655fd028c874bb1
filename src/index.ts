export { SlabError, type SlabErrorCode } from './errors.js';
export type { Handle } from './memory/block.js';
