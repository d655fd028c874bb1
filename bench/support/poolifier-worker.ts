import { ThreadWorker } from 'poolifier';
import { touch } from './payload.js';

export default new ThreadWorker<Uint8Array, Uint8Array>((bytes) => {
  touch(bytes as Uint8Array);
  return bytes as Uint8Array;
});
