import type { Comparison } from '../comparison.js';
import { containers } from './containers.js';
import { create } from './create.js';
import { memory } from './memory.js';
import { piscina } from './piscina.js';
import { preheat } from './preheat.js';
import { reader } from './reader.js';
import { scale } from './scale.js';
import { search } from './search.js';
import { threads } from './threads.js';

export const comparisons: Comparison[] = [
  create,
  threads,
  piscina,
  preheat,
  search,
  containers,
  reader,
  memory,
  scale,
].flat();
