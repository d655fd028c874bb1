import type { Comparison } from '../comparison.js';
import { bulk } from './bulk.js';
import { channel } from './channel.js';
import { create } from './create.js';
import { elements } from './elements.js';
import { jobs } from './jobs.js';
import { loadComparisons } from './loads.js';
import { longTasks } from './long-tasks.js';
import { memory } from './memory.js';
import { preheat } from './preheat.js';
import { reader } from './reader.js';
import { scale } from './scale.js';
import { search } from './search.js';
import { server } from './server.js';
import { start } from './start.js';
import { taskComparisons } from './tasks.js';
import { threads } from './threads.js';
import { valueComparisons } from './values.js';

export const comparisons: Comparison[] = [
  create,
  threads,
  taskComparisons,
  loadComparisons,
  valueComparisons,
  longTasks,
  server,
  channel,
  preheat,
  jobs,
  start,
  search,
  elements,
  bulk,
  reader,
  memory,
  scale,
].flat();
