import { expect, test } from 'vitest';
import { code, isPending, makeAllocator, makeRunner, startThread, until } from '../helpers.js';

const MIB = 2 ** 20;

test('each size gets the smallest class that holds it', () => {
  const allocator = makeAllocator(3000);
  const classOf = (size) => {
    const lease = allocator.lease(size);
    const { length, byteOffset } = allocator.bytes(lease.handle);
    lease.release();
    return length + (byteOffset % 64);
  };
  expect([0, 1, 64, 65, 128, 129, 2048, 2049, 2944].map(classOf)).toEqual([
    64, 64, 64, 128, 128, 256, 2048, 2944, 2944,
  ]);
  expect(() => allocator.create(2945)).toThrow(code('OUT_OF_MEMORY'));
  for (const size of [-1, 0.5, undefined]) expect(() => allocator.create(size)).toThrow(/size must be/);
});

test('one budget covers all classes, and shifts between them', async () => {
  const allocator = makeAllocator(4096);
  const thread = startThread(allocator);
  const small = Array.from({ length: 64 }, () => allocator.create(10));
  expect([allocator.tryCreate(1), allocator.tryCreate(4096)]).toEqual([null, null]);
  expect(() => allocator.create(1)).toThrow('4096 of 4096 bytes are in use');
  const large = allocator.acquire(4096);
  for (const handle of small.slice(1)) allocator.destroy(handle);
  expect(await isPending(large)).toBe(true);
  await thread.call(({ pool }, handle) => pool.destroy(handle), small[0]);
  const behind = allocator.acquire(1);
  (await large).release();
  await behind;
  expect(allocator.stats()).toMatchObject({ live: 1, leased: 1, liveBytes: 64 });
  allocator.check();
});

test('a small request goes ahead when the large one before it gives up', async () => {
  const allocator = makeAllocator(4096);
  allocator.create(1);
  const [large, small] = [allocator.acquire(4096, { timeout: 5 }), allocator.acquire(1)];
  await expect(large).rejects.toEqual(code('TIMEOUT'));
  expect(allocator.isLive((await small).handle)).toBe(true);
});

test("a holder's small request is not stuck behind a large one that waits for its slot", async () => {
  const allocator = makeAllocator(4096);
  const held = allocator.lease(1);
  const large = allocator.acquire(4096);
  for (let i = 0; i < 3; i++) (await allocator.acquire(1)).release();
  held.release();
  expect(allocator.bytes((await large).handle)).toHaveLength(4096);
});

test('recovery and reset give the budget back', async () => {
  const allocator = makeAllocator(4096);
  const thread = startThread(allocator);
  const item = await thread.call(({ pool }) => pool.lease(2000) && pool.acquireSync(100) && pool.create(1));
  await thread.kill();
  expect([allocator.stats().liveBytes, allocator.orphans()]).toEqual([64, [item]]);
  await allocator.reset('free-all');
  expect(allocator.stats()).toMatchObject({ liveBytes: 0, capacity: 0 });
  expect(() => allocator.bytes(item)).toThrow(code('STALE_HANDLE'));
  allocator.create(4096);
  allocator.check();
});

test('threads killed in mid-call leave the budget whole', async () => {
  const allocator = makeAllocator(2 ** 16);
  for (let round = 0; round < 10; round++) {
    const threads = [startThread(allocator), startThread(allocator)];
    for (const thread of threads) {
      await thread.call(() => {});
      thread.start(({ pool }) => {
        for (let i = 0; ; i++) pool.acquireSync(2 ** (i % 17)).release();
      });
    }
    await until(() => allocator.stats().leased + allocator.stats().waiters > 0);
    await Promise.all(threads.map((thread) => thread.kill()));
    allocator.check();
    expect(allocator.stats()).toMatchObject({ liveBytes: 0, live: 0 });
  }
});

test('a runner takes payloads from bytes to many MiB, in any order', async () => {
  const allocator = makeAllocator(16 * MIB);
  const runner = makeRunner(allocator);
  const sizes = [10, 5 * MIB, 70_000, 16 * MIB, 0].flatMap((size) => Array(size > MIB ? 4 : 300).fill(size));
  const source = Buffer.alloc(16 * MIB);
  expect(await Promise.all(sizes.map((size) => runner.run(source.subarray(0, size))))).toEqual(sizes);
  const capacityOf = async (input, size) => (await runner.run(input, { name: 'describe', size })).capacity;
  expect([await capacityOf('a'), await capacityOf('a', 1000), await capacityOf(() => {})]).toEqual([64, 1024, 65_536]);
  await expect(runner.run(Buffer.alloc(16 * MIB + 1))).rejects.toEqual(code('OVERFLOW'));
  expect(allocator.stats().liveBytes).toBe(0);
});
