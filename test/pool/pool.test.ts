import { once } from 'node:events';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { attach, t } from 'slabpool';
import { describe, expect, test } from 'vitest';
import { code, fixedPool, makePool, startThread } from '../helpers.js';

describe('items', () => {
  test('are unique, and the slot just destroyed is the next one created', () => {
    const pool = makePool();
    const handles = Array.from({ length: 500 }, () => pool.create());
    const indexes = handles.map((handle) => pool.indexOf(handle));
    expect(new Set(indexes).size).toBe(500);
    for (const handle of handles) pool.destroy(handle);
    const again = handles.map(() => pool.create());
    expect(again.map((handle) => pool.indexOf(handle))).toEqual(indexes.toReversed());
    expect(new Set([...handles, ...again]).size).toBe(1000);
  });

  test('have handles that survive JSON, cloning and a Float64Array', () => {
    const pool = makePool();
    const handle = pool.create();
    expect(Number.isSafeInteger(handle) && handle > 0).toBe(true);
    const copies = [JSON.parse(JSON.stringify(handle)), structuredClone(handle), Float64Array.of(handle)[0]];
    expect(copies.map((copy) => pool.isLive(copy))).toEqual([true, true, true]);
  });

  test('stay stale through 2^20 reuses of their slot', () => {
    const pool = fixedPool(1);
    const first = pool.create();
    let revived = 0;
    for (let handle = first, reuses = 0; reuses <= 2 ** 20; reuses++) {
      pool.destroy(handle);
      handle = pool.create();
      if (pool.isLive(first)) revived++;
    }
    expect(revived).toBe(0);
  });

  test('keep working when the generation wraps', () => {
    const pool = fixedPool(1);
    for (let i = 0; i < 2 ** 21 + 5; i++) pool.destroy(pool.create());
    pool.lease().release();
    pool.check();
    expect(pool.stats().free).toBe(1);
  });

  test.each([
    [{ slotSize: 1 }, 8],
    [{ slotSize: 3, alignment: 1 }, 1],
    [{ slotSize: 65, alignment: 64 }, 64],
    [{ slotSize: 10, alignment: 4096 }, 4096],
    [{ item: t.struct({ a: t.f64, b: t.u8 }), alignment: 2 }, 8],
  ])('of %o are aligned to %i and do not overlap', (options, alignment) => {
    const pool = makePool(options);
    const slots = Array.from({ length: 5 }, (_, i) => pool.bytes(pool.create()).fill(i));
    for (const [i, bytes] of slots.entries()) {
      expect(bytes.byteOffset % alignment).toBe(0);
      expect(bytes).toEqual(Buffer.alloc(pool.stats().slotSize, i));
    }
  });

  test('cannot damage the pool through their bytes, even after they are destroyed', () => {
    const pool = fixedPool(200);
    const handles = Array.from({ length: 200 }, () => pool.create());
    const slab = new Uint8Array(pool.bytes(handles[0]).buffer);
    for (const handle of handles) pool.destroy(handle);
    slab.fill(0xff);
    pool.check();
    expect(pool.createMany(new Float64Array(200))).toHaveLength(200);
  });

  test('start as zeros with `zero`, however the slot is taken', async () => {
    const pool = fixedPool(1, { zero: true, slotSize: 5000 });
    const takers = [
      () => pool.create(),
      () => pool.lease().handle,
      () => pool.createMany(new Float64Array(1))[0],
      async () => (await pool.acquire()).handle,
      () => pool.reset().then(() => pool.create()),
    ];
    for (const take of takers) {
      const handle = await take();
      expect(pool.bytes(handle).every((byte) => byte === 0)).toBe(true);
      pool.bytes(handle).fill(9);
      pool.destroy(handle);
    }
  });

  test('follow a model through random calls', () => {
    const step = fc.tuple(fc.constantFrom('create', 'lease', 'many', 'destroy', 'destroyMany', 'claim'), fc.nat(300));
    const property = fc.property(fc.array(step, { size: 'large' }), (steps) => {
      const pool = makePool({ maxCapacity: 400 });
      const [items, leases] = [[], []];
      for (const [call, n] of steps) {
        const room = 400 - items.length - leases.length;
        if (call === 'create' && room > 0) items.push(pool.create());
        else if (call === 'create') expect(pool.tryCreate()).toBeNull();
        else if (call === 'lease' && room > 0) leases.push(pool.lease());
        else if (call === 'many' && n <= room) items.push(...pool.createMany(new Float64Array(n)));
        else if (call === 'many') expect(() => pool.createMany(new Float64Array(n))).toThrow(code('OUT_OF_MEMORY'));
        else if (call === 'claim' && items.length > 0) leases.push(pool.claim(items.pop()));
        else if (call === 'destroyMany') pool.destroyMany(items.splice(0, n));
        else if (call === 'destroy') for (const handle of items.splice(0, n)) pool.destroy(handle);
        if (n % 7 === 0) leases.pop()?.release();
      }
      pool.check();
      expect(pool.stats()).toMatchObject({ live: items.length + leases.length, leased: leases.length });
    });
    fc.assert(property, { seed: 1, numRuns: 60 });
  });
});

describe('bytes', () => {
  test('are copied in and out at every alignment and size', () => {
    const pool = makePool({ slotSize: 40_000 });
    const handle = pool.create();
    const source = Buffer.from(Array.from({ length: 40_000 }, (_, i) => (i * 7) % 251));
    for (const length of [0, 1, 31, 32, 191, 192, 5000, 39_000]) {
      for (const [from, to] of [
        [0, 0],
        [1, 0],
        [3, 5],
      ]) {
        pool.bytes(handle).fill(255);
        expect(pool.write(handle, source.subarray(from, from + length), to)).toBe(length);
        expect(pool.copy(handle, to, to + length).equals(source.subarray(from, from + length))).toBe(true);
        expect(pool.bytes(handle)[to + length]).toBe(255);
      }
    }
    expect(pool.copy(handle).buffer).toBeInstanceOf(ArrayBuffer);
  });

  test.each([1, -1, 20_000, -20_000])('can be written from the same slot, %i bytes away', (shift) => {
    const pool = makePool({ slotSize: 200_000 });
    const handle = pool.create();
    const bytes = pool.bytes(handle);
    for (let i = 0; i < bytes.length; i++) bytes[i] = i % 251;
    const expected = Buffer.from(bytes).copyWithin(30_000 + shift, 30_000, 175_000);
    // A clone is another buffer object over the same memory.
    pool.write(handle, structuredClone(bytes).subarray(30_000, 175_000), 30_000 + shift);
    expect(expected.equals(bytes)).toBe(true);
  });

  test('have a length that starts at 0 and that threads share', async () => {
    const pool = fixedPool(1);
    const handle = pool.create();
    await startThread(pool).call(({ pool }, handle) => pool.boundedArray(handle).appendSlice('hello'), handle);
    expect(pool.boundedArray(handle).toString()).toBe('hello');
    expect(pool.bytes(handle).toString('utf8', 0, 5)).toBe('hello');
    pool.destroy(handle);
    expect(pool.boundedArray(pool.create())).toMatchObject({ length: 0, capacity: 64 });
  });
});

describe('capacity', () => {
  test('of a pool that is not growable changes only by preheat', () => {
    const pool = fixedPool(4);
    for (let i = 0; i < 4; i++) pool.create();
    expect(() => pool.create()).toThrow(code('OUT_OF_MEMORY'));
    expect(() => pool.lease()).toThrow(/4 of 4 are in use/);
    expect(pool.tryCreate()).toBeNull();
    pool.preheat(1);
    pool.create();
    expect(pool.stats()).toMatchObject({ capacity: 5, live: 5, free: 0, failedCreates: 3 });
  });

  test('is unchanged by a failed preheat or createMany', () => {
    const pool = makePool({ capacity: 2, maxCapacity: 10 });
    pool.create();
    const before = pool.stats();
    const out = new Float64Array(10);
    expect(() => pool.preheat(9)).toThrow(code('OUT_OF_MEMORY'));
    expect(() => pool.createMany(out)).toThrow(code('OUT_OF_MEMORY'));
    expect(pool.stats()).toEqual({ ...before, failedCreates: 1 });
    expect(out).toEqual(new Float64Array(10));
  });

  test('grows on any thread, and moves nothing', async () => {
    const pool = makePool({ capacity: 1, slotSize: 4096 });
    const first = pool.create();
    const [bytes, list] = [pool.bytes(first), pool.boundedArray(first)];
    const grown = once(pool, 'grow');
    const last = await startThread(pool).call(({ pool }, first) => {
      let handle;
      for (let i = 0; i < 3000; i++) handle = pool.create();
      pool.write(handle, 'far');
      pool.boundedArray(first).appendSlice('near');
      return handle;
    }, first);
    expect([bytes.toString('utf8', 0, 4), list.toString(), pool.copy(last, 0, 3).toString()]).toEqual([
      'near',
      'near',
      'far',
    ]);
    expect((await grown)[0]).toMatchObject({ slotSize: 4096, from: 1 });
  });

  test('holds about 1 GiB by default, or `capacity` if that is more', () => {
    expect(makePool({ slotSize: 2 ** 20 }).stats()).toMatchObject({ capacity: 0, maxCapacity: 1024 });
    expect(makePool({ slotSize: 2 ** 20, capacity: 2000 }).stats().maxCapacity).toBe(2000);
  });
});

describe('leases', () => {
  test('are safe to release twice, even once the slot has a new holder', () => {
    const pool = fixedPool(1);
    const lease = pool.lease();
    expect(pool.stats()).toMatchObject({ live: 1, leased: 1 });
    lease.release();
    const next = pool.lease();
    lease[Symbol.dispose]();
    expect(pool.isLive(next.handle)).toBe(true);
    expect(() => lease.keep()).toThrow(code('STALE_HANDLE'));
  });

  test('become items with keep, and come from items with claim', () => {
    const pool = makePool();
    const lease = pool.lease();
    const handle = lease.keep();
    const claimed = pool.claim(handle);
    lease.release();
    expect([handle, claimed.handle, pool.isLive(handle)]).toEqual([lease.handle, handle, true]);
    expect(() => pool.claim(handle)).toThrow(code('BUSY'));
    const moved = claimed.move();
    claimed.release();
    expect(pool.stats().leased).toBe(1);
    moved.release();
    expect(pool.stats()).toMatchObject({ live: 0, leased: 0 });
  });

  test('cannot be destroyed or claimed by another thread', async () => {
    const pool = makePool();
    const thread = startThread(pool);
    const handle = await thread.call(({ pool }) => pool.lease().handle);
    expect(() => pool.destroy(handle)).toThrow(code('BUSY'));
    expect(() => pool.destroyMany([handle])).toThrow(code('BUSY'));
    expect(() => pool.claim(handle)).toThrow(`leased to thread ${thread.threadId}`);
    await thread.call(({ pool }, handle) => pool.destroy(handle), handle);
    expect(pool.stats()).toMatchObject({ live: 0, leased: 0 });
  });
});

describe('attach', () => {
  test('is safe to call twice, and on the thread of the controller', async () => {
    const pool = makePool();
    const shared = pool.share();
    const same = await startThread(pool).call(({ pool, lib }, again) => lib.attach(again) === pool, shared);
    const local = attach(structuredClone(shared));
    pool.destroy(local.create());
    expect([same, pool.stats().threads, 'reset' in local]).toEqual([true, 2, false]);
  });
});

describe('close', () => {
  test('fails waiters, views and every later call, on every thread', async () => {
    const pool = fixedPool(2);
    const shared = pool.share();
    const [handle, lease] = [pool.create(), pool.lease()];
    const view = pool.boundedArray(handle);
    const [blocked, idle] = [startThread(pool), startThread(pool)];
    await idle.call(() => {});
    const waits = [pool.acquire(), blocked.call(({ pool }) => pool.acquireSync())];
    const outcomes = Promise.allSettled(waits);
    await expect.poll(() => pool.stats().waiters, { timeout: 30_000 }).toBe(2);
    await pool[Symbol.asyncDispose]();
    expect((await outcomes).map(({ reason }) => reason.code)).toEqual(['SLAB_CLOSED', 'SLAB_CLOSED']);
    await expect(idle.call(({ pool }) => pool.create())).rejects.toEqual(code('CLOSED'));
    for (const name of ['create', 'tryCreate', 'lease', 'acquireSync', 'stats', 'share', 'orphans', 'check']) {
      expect(() => pool[name](), name).toThrow(code('CLOSED'));
    }
    for (const name of ['destroy', 'claim', 'bytes', 'copy', 'isLive', 'indexOf', 'boundedArray']) {
      expect(() => pool[name](handle), name).toThrow(code('CLOSED'));
    }
    for (const call of [() => view.length, () => attach(shared), () => pool.preheat(1), () => lease.keep()]) {
      expect(call).toThrow(code('CLOSED'));
    }
    await expect(pool.reset()).rejects.toEqual(code('CLOSED'));
    lease.release();
    expect(inspect(pool)).toBe('PoolController <closed>');
  });
});
