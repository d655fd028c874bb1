// Each case runs in a process of its own, where `performance.now` never moves. A case that hangs is killed, and fails.
import { expect, test } from 'vitest';
import { runScript } from '../helpers.js';

/** What `body` returns, or the code of its error. */
async function outcomeOf(body, { stopsTimers = false } = {}) {
  const { status, stdout, stderr } = await runScript(`async (lib) => {
    performance.now = () => 1234;
    if (${stopsTimers}) globalThis.setTimeout = () => ({ unref() {} });
    console.log(await (async () => (${body})(lib))().catch((error) => error.code ?? error));
  }`);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  return stdout.trim();
}

test.each(
  Object.entries({
    acquireSync: ({ createPool }) => {
      const pool = createPool({ slotSize: 8, maxCapacity: 1 });
      pool.create();
      pool.acquireSync({ timeout: 50 });
    },
    receiveSync: ({ createPool }) => {
      createPool({ slotSize: 8 }).createChannel().receiveSync({ timeout: 50 });
    },
    sendSync: ({ createPool }) => {
      const pool = createPool({ slotSize: 8 });
      const channel = pool.createChannel({ capacity: 1 });
      channel.sendSync(pool.lease());
      channel.sendSync(pool.lease(), { timeout: 50 });
    },
  }),
)('%s times out', async (_, body) => {
  expect(await outcomeOf(body)).toBe('SLAB_TIMEOUT');
});

test.each([false, true])('a reset that a lease holds up times out, with stopsTimers %s', async (stopsTimers) => {
  const body = ({ createPool }) => {
    const pool = createPool({ slotSize: 8 });
    pool.lease();
    return pool.reset('free-all', { timeout: 200 });
  };
  expect(await outcomeOf(body, { stopsTimers })).toBe('SLAB_TIMEOUT');
});

test('a reset gives up on a thread that has stopped inside the gate', async () => {
  const body = async ({ createAllocator }) => {
    const { Worker } = await import('node:worker_threads');
    const allocator = createAllocator({ maxBytes: 4096, zero: true });
    allocator.lease(4096).release();
    // A used slot is zeroed inside the gate.
    const source = `import { parentPort, workerData } from 'node:worker_threads';
      import { attachAllocator } from 'slabpool';
      const allocator = attachAllocator(workerData);
      Buffer.prototype.fill = () => {
        parentPort.postMessage('inside');
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
      };
      allocator.create(4096);`;
    const worker = new Worker(source, { eval: true, workerData: allocator.share() });
    await new Promise((resolve) => worker.once('message', resolve));
    const message = await allocator.reset('free-all', { timeout: 200 }).catch((error) => error.message);
    await worker.terminate();
    return message;
  };
  expect(await outcomeOf(body)).toMatch(/did not drain in 200 ms.*is stopped inside a call/);
});

test('a request that is held back for one that cannot fit gets through', async () => {
  const body = async ({ createAllocator }) => {
    const allocator = createAllocator({ maxBytes: 4096 });
    allocator.create(1);
    const large = allocator.acquire(4096).catch(() => {});
    const heldBack = await allocator.acquire(1, { timeout: 0 }).catch(({ message }) => message);
    await allocator.acquire(1);
    await Promise.all([large, allocator.close()]);
    return heldBack;
  };
  expect(await outcomeOf(body)).toContain('had the turn');
});

test('two pools that are made while hrtime stands still are told apart', async () => {
  const body = ({ attach, createPool }) => {
    process.hrtime.bigint = () => 1n;
    const shares = [8, 16].map((slotSize) => createPool({ slotSize }).share());
    return shares.map((shared) => attach(shared).stats().slotSize).join();
  };
  expect(await outcomeOf(body)).toBe('8,16');
});
