// Any pool of threads can use slots. Send an item's handle, and let the worker claim it.
import { createPool } from 'slabpool';
import { Tinypool } from 'tinypool';

const pool = createPool({ slotSize: 1024 });
const threads = new Tinypool({
  filename: new URL('../../workers/tinypool.js', import.meta.url).href,
  workerData: pool.share(),
});

const handle = pool.create();
pool.boundedArray(handle).appendSlice('from tinypool');
await threads.run(handle);
console.log(pool.boundedArray(handle).toString());
pool.destroy(handle);

await threads.destroy();
await pool.close();
