import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { fixedPool, makeAllocator, sharedWords, startThread, until } from '../helpers.js';

const BUDGET = 2 ** 16;

/** Overlapping loops that each hold a small slot for `hold` milliseconds, until `flags[0]` is set. */
async function stream({ pool }, flags, loops, hold, size) {
  const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
  const loop = async (_, i) => {
    for (await pause((i * hold) / loops); Atomics.load(flags, 0) === 0; ) {
      const lease = await pool.acquire(size);
      Atomics.add(flags, 1, 1);
      await pause(hold);
      lease.release();
    }
  };
  await Promise.all(Array.from({ length: loops }, loop));
}

describe('on a fake clock', () => {
  function useFakeClock() {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
    onTestFinished(() => vi.useRealTimers());
  }

  /** The fake milliseconds that `promise` takes. */
  async function timeOf(promise, limit = 100_000) {
    let isDone = false;
    promise.then(() => (isDone = true));
    const start = performance.now();
    await vi.advanceTimersByTimeAsync(0);
    while (!isDone && performance.now() - start < limit) await vi.advanceTimersByTimeAsync(10);
    return isDone ? performance.now() - start : Infinity;
  }

  test.each([
    ['an item', 'create', 500],
    ['a lease of this thread', 'lease', 50],
  ])('while %s keeps a large request out, small ones wait once', async (_, take, first) => {
    useFakeClock();
    const allocator = makeAllocator(BUDGET);
    const taken = allocator[take](1);
    const large = allocator.acquire(BUDGET);
    const waits = [];
    for (let i = 0; i < 10; i++) {
      waits.push(await timeOf(allocator.acquire(1).then((lease) => lease.release())));
      await vi.advanceTimersByTimeAsync(300);
    }
    expect(waits).toEqual([first, ...Array(9).fill(0)]);
    allocator.destroy(taken.handle ?? taken);
    expect(await timeOf(large)).toBe(0);
  });

  test('a holder that always keeps its newest lease waits no longer each time', async () => {
    useFakeClock();
    const allocator = makeAllocator(BUDGET);
    let held = allocator.lease(1);
    allocator.acquire(BUDGET).catch(() => {});
    for (let i = 0; i < 20; i++) {
      const next = allocator.acquire(1);
      expect(await timeOf(next)).toBeLessThanOrEqual(100);
      held.release();
      held = await next;
      await vi.advanceTimersByTimeAsync(20);
    }
  });

  test('one slow holder does not lengthen the next wait', async () => {
    useFakeClock();
    const allocator = makeAllocator(BUDGET);
    const slow = allocator.lease(1);
    allocator.acquire(BUDGET).catch(() => {});
    expect(await timeOf(allocator.acquire(1))).toBe(50);
    await vi.advanceTimersByTimeAsync(5000);
    slow.release();
    await vi.advanceTimersByTimeAsync(1000);
    expect(await timeOf(allocator.acquire(1))).toBe(50);
  });

  test('a request that has stepped aside looks at what is in its way less and less often', async () => {
    useFakeClock();
    const allocator = makeAllocator(BUDGET);
    allocator.create(1);
    allocator.acquire(BUDGET).catch(() => {});
    await timeOf(allocator.acquire(1));
    let looks = 0;
    for (const end = performance.now() + 60_000; performance.now() < end; looks++) {
      await vi.advanceTimersToNextTimerAsync();
    }
    expect(looks).toBeLessThan(100);
  });

  test.each([5, 200, 3000, 20_000])('a stream of leases of %i ms does not starve a large request', async (hold) => {
    useFakeClock();
    const [allocator, flags] = [makeAllocator(BUDGET), sharedWords(2)];
    void stream({ pool: allocator }, flags, 3, hold, 1).catch(() => {});
    await vi.advanceTimersByTimeAsync(2 * hold);
    expect(await timeOf(allocator.acquire(BUDGET))).toBeLessThanOrEqual(4 * hold + 100);
  });

  test('nor a reset', async () => {
    useFakeClock();
    const [pool, flags] = [fixedPool(8), sharedWords(2)];
    void stream({ pool }, flags, 3, 3000).catch(() => {});
    await vi.advanceTimersByTimeAsync(6000);
    const reset = pool.reset('retain-capacity', { timeout: Infinity });
    // The reset polls on the real clock.
    const drained = async () => {
      while (pool.stats().leased > 0) await new Promise((resolve) => setTimeout(resolve, 1));
    };
    expect(await timeOf(Promise.race([reset, drained()]))).toBeLessThanOrEqual(4 * 3000 + 100);
    await reset;
  });

  test('tries with short timeouts get through too, and each names what was in its way', async () => {
    useFakeClock();
    const allocator = makeAllocator(BUDGET);
    allocator.create(1);
    const large = allocator.acquire(BUDGET, { timeout: 5000 }).catch(({ message }) => message);
    const outcomes = [];
    for (let i = 0; i < 3; i++) {
      outcomes.push(allocator.acquire(1, { timeout: 200 }).catch(({ message }) => message));
      await vi.advanceTimersByTimeAsync(200);
    }
    const turn = expect.stringContaining(`an earlier request of thread 0, for ${BUDGET} bytes, had the turn`);
    expect(await Promise.all(outcomes)).toEqual([turn, turn, { handle: expect.any(Number) }]);
    await vi.advanceTimersByTimeAsync(5000);
    expect(await large).toContain('1 by the leases of thread 0, 1 by items');
  });
});

describe('between threads', () => {
  test.each(['acquire', 'acquireSync'])('streams of small requests do not starve a large %s', async (form) => {
    const [allocator, flags] = [makeAllocator(BUDGET), sharedWords(2)];
    const streams = [20, 150].map((hold) => startThread(allocator).call(stream, flags, 8, hold, 1));
    await until(() => allocator.stats().leased === 16);
    (await allocator[form](BUDGET, { timeout: 30_000 })).release();
    Atomics.store(flags, 0, 1);
    await Promise.all(streams);
  });

  test("a thread that takes a pool's only slot again and again does not starve another", async () => {
    const [pool, flags] = [fixedPool(1), sharedWords(2)];
    const greedy = startThread(pool).call(({ pool }, flags) => {
      while (Atomics.load(flags, 0) === 0) {
        const lease = pool.acquireSync();
        Atomics.add(flags, 1, 1);
        Atomics.wait(flags, 0, 0, 30);
        lease.release();
      }
    }, flags);
    await until(() => Atomics.load(flags, 1) > 0);
    (await pool.acquire({ timeout: 30_000 })).release();
    Atomics.store(flags, 0, 1);
    await greedy;
  });

  test.each(['waits', 'is blocked', 'is dead'])(
    'a request that cannot fit, on a thread that %s, blocks none',
    async (fate) => {
      const allocator = makeAllocator(BUDGET);
      allocator.create(1);
      const thread = startThread(allocator);
      await thread.call(({ pool }) => {
        pool.acquire(pool.maxItemSize).catch(() => {});
        return new Promise((resolve) => setTimeout(resolve, 100));
      });
      const turn = `an earlier request of thread ${thread.threadId}`;
      await until(() =>
        allocator.acquire(1, { timeout: 0 }).then(
          (lease) => lease.release(),
          ({ message }) => message.includes(turn),
        ),
      );
      if (fate === 'is blocked') thread.start(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0));
      if (fate === 'is dead') await thread.kill();
      allocator.acquireSync(1, { timeout: 30_000 }).release();
      await sleep(30);
      allocator.acquireSync(1, { timeout: 0 }).release();
    },
  );
});

test('every request that can fit ends, whatever the sizes, threads and nesting', { timeout: 120_000 }, async () => {
  /** Runs jobs side by side. A job takes its sizes one after another, and then gives all back. */
  const runJobs = async ({ lib }, shared, jobs) => {
    const allocator = lib.attachAllocator(shared);
    const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
    const run = async ({ delay, hold, sizes, blocks }) => {
      await pause(delay);
      const leases = [];
      for (const size of sizes) {
        leases.push(await allocator[blocks ? 'acquireSync' : 'acquire'](size, { timeout: 30_000 }));
        await pause(hold);
      }
      for (const lease of leases) lease.release();
    };
    await Promise.all(jobs.map(run));
  };
  // The nested jobs together take at most 3/8 of the budget, so no order of serving them deadlocks.
  const times = { delay: fc.nat(15), hold: fc.nat(6) };
  const nested = fc.record({ ...times, sizes: fc.array(fc.nat(BUDGET / 128), { minLength: 2, maxLength: 4 }) });
  const single = fc.record({ ...times, sizes: fc.tuple(fc.integer({ min: 6, max: 16 }).map((bits) => 2 ** bits)) });
  const job = fc.oneof(nested, single);
  const blocking = fc.tuple(job.map((job) => ({ ...job, blocks: true })));
  const plan = fc.array(fc.oneof(fc.array(job, { minLength: 2, maxLength: 4 }), blocking), {
    minLength: 3,
    maxLength: 3,
  });
  const threads = [startThread(undefined), startThread(undefined), startThread(undefined)];
  const property = fc.asyncProperty(plan, fc.boolean(), async (plan, hasItem) => {
    const allocator = makeAllocator(BUDGET);
    const item = hasItem && allocator.create(1);
    const hopeless = hasItem && allocator.acquire(BUDGET);
    const fitting = (jobs) => jobs.filter(({ sizes }) => !hasItem || sizes[0] < BUDGET);
    await Promise.all(plan.map((jobs, i) => threads[i].call(runJobs, allocator.share(), fitting(jobs))));
    if (hasItem) {
      allocator.destroy(item);
      (await hopeless).release();
    }
    expect(allocator.stats()).toMatchObject({ liveBytes: 0, waiters: 0 });
    allocator.check();
  });
  await fc.assert(property, { seed: 1, numRuns: 30, endOnFailure: true });
});
