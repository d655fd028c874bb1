import { runInNewContext } from 'node:vm';
import {
  attach,
  attachAllocator,
  attachChannel,
  BoundedArray,
  createAllocator,
  createPool,
  fillSlots,
  t,
} from 'slabpool';
import { describe, expect, test } from 'vitest';
import { aborted, catchWarnings, code, fixedPool, makeAllocator, makePool, whilePolluted } from '../helpers.js';

const Job = t.struct({ id: t.u32, title: t.string(4), at: t.array(t.i16, 2) });
const job = { id: 7, title: 'walk', at: [-1, 2] };

describe('create with a value', () => {
  test.each([{}, { zero: true }, { debug: true }])('stores it over the last item of the slot, with %o', (options) => {
    const pool = fixedPool(1, { item: Job, ...options });
    pool.destroy(pool.create({ id: 99, title: 'old', at: [9, 9] }));
    for (const make of [pool.create, (value) => attach(pool.share(), Job).tryCreate(value)]) {
      const handle = make(job);
      expect([Job.toObject(pool.item(handle)), pool.stats().leased]).toEqual([job, 0]);
      expect([pool.tryCreate(job), pool.stats().live]).toEqual([null, 1]);
      expect(() => pool.create(job)).toThrow(code('OUT_OF_MEMORY'));
      pool.destroy(handle);
    }
    pool.check();
  });

  test('copies a view, and stores a scalar that is falsy', () => {
    const [jobs, numbers] = [makePool({ item: Job }), fixedPool(1, { item: t.i32 })];
    expect(Job.toObject(jobs.item(jobs.create(jobs.item(jobs.create(job)))))).toEqual(job);
    numbers.destroy(numbers.create(-5));
    expect(numbers.item(numbers.create(0)).value).toBe(0);
  });

  test('takes no slot for one that does not fit', () => {
    const pool = makePool({ item: Job });
    expect(() => pool.create({ ...job, id: -1 })).toThrow(RangeError);
    expect(() => pool.tryCreate({ ...job, title: 'too long' })).toThrow(code('OVERFLOW'));
    for (const value of [null, 5, { id: 1 }]) expect(() => pool.create(value)).toThrow(TypeError);
    expect(() => [{ id: 1 }].map(pool.create)).toThrow(TypeError);
    expect(pool.stats()).toMatchObject({ live: 0, highWater: 0 });
  });

  test('still serves as the callback of an array method', () => {
    const [warnings, jobs, bytes] = [catchWarnings(), makePool({ item: Job }), makePool()];
    expect([job].map(jobs.create).map((handle) => jobs.item(handle).id)).toEqual([7]);
    expect([Array.from({ length: 2 }, jobs.create).length, warnings]).toEqual([2, []]);
    for (const pool of [jobs, bytes])
      expect([0, 1000, null, 'a'].map(pool.create).filter(pool.isLive, pool)).toHaveLength(4);
    expect(warnings).toEqual([
      expect.stringContaining('no values of its layout'),
      expect.stringContaining('stores nothing'),
    ]);
  });

  test('in a pool of bytes takes a size, and refuses bytes', () => {
    const pool = makePool();
    for (const bytes of ['text', Buffer.of(1), new ArrayBuffer(1)])
      expect(() => pool.create(bytes)).toThrow('appendSlice');
    expect(() => pool.create(65)).toThrow(code('OVERFLOW'));
    expect([pool.isLive(pool.create(64)), pool.stats().live]).toEqual([true, 1]);
  });
});

describe.each(['lease', 'acquire', 'acquireSync'])('%s', (method) => {
  test('on a pool takes a size that fits a slot', async () => {
    const pool = makePool();
    const capacityFor = async (size) => (await pool[method](size)).payload.capacity;
    await expect(capacityFor(65)).rejects.toEqual(code('OVERFLOW'));
    await expect(capacityFor(-1)).rejects.toThrow(RangeError);
    await expect(capacityFor({ id: 1 })).rejects.toThrow(TypeError);
    expect(pool.stats().live).toBe(0);
    expect(await Promise.all([0, 64, undefined].map(capacityFor))).toEqual([64, 64, 64]);
  });

  test('on an allocator takes 64 KiB by default, or all that it has', async () => {
    const leases = await Promise.all([2 ** 20, 1024].map((maxBytes) => makeAllocator(maxBytes)[method]()));
    expect(leases.map(({ payload }) => payload.capacity)).toEqual([65_536, 1024]);
  });
});

test.each([
  ['a pool', () => fixedPool(1)],
  ['an allocator', () => makeAllocator(64)],
])('%s takes the options of a wait with or without a size', async (_, make) => {
  const pool = make();
  pool.lease();
  for (const size of [[], [8], [undefined]]) {
    await expect(pool.acquire(...size, { timeout: 1 })).rejects.toEqual(code('TIMEOUT'));
    await expect(pool.acquire(...size, { signal: AbortSignal.abort() })).rejects.toEqual(aborted);
    expect(() => pool.acquireSync(...size, { timeout: 0 })).toThrow(code('TIMEOUT'));
  }
});

test('an argument that does no harm gets one warning', () => {
  const [warnings, pool, shared] = [catchWarnings(), makePool(), makeAllocator(64).share()];
  for (let round = 0; round < 2; round++) {
    expect(pool.lease({ timeout: 5 }).payload.capacity).toBe(64);
    expect(attachAllocator(shared, Job).maxItemSize).toBe(64);
  }
  expect(warnings).toEqual([expect.stringContaining('Use acquire'), expect.stringContaining('no item layout')]);
});

test('bytes and write refuse a range or an encoding that they would drop', () => {
  const pool = makePool({ zero: true });
  const handle = pool.create();
  expect(() => pool.bytes(handle, 4, 8)).toThrow('no offset or length');
  expect(() => pool.write(handle, 'ff', 0, 'hex')).toThrow("Buffer.from(text, 'hex')");
  expect(() => pool.write(handle, Buffer.of(1, 2), 0, 1)).toThrow('no offset or length');
  expect([handle, handle].map(pool.bytes, pool)).toEqual([Buffer.alloc(64), Buffer.alloc(64)]);
  expect(pool.write(handle, 'ff', 0, 'ascii')).toBe(2);
});

describe('options', () => {
  test("come from the program's own prototypes", () => {
    class Settings {
      get slotSize() {
        return 24;
      }
    }
    const bare = Object.assign(Object.create(null), { slotSize: 24 });
    for (const options of [new Settings(), Object.create({ slotSize: 24 }), bare, Object.create(bare)]) {
      const pools = [createPool(options), ...whilePolluted({ capacity: 3 }, () => createPool(options))];
      for (const pool of pools) expect(pool.stats()).toMatchObject({ slotSize: 24, capacity: 0 });
    }
    expect(() => createPool(Object.create({ slotsize: 24 }))).toThrow("no option 'slotsize'");
  });

  test("never come from another realm's Object.prototype", () => {
    const options = runInNewContext('Object.assign(Object.prototype, { capacity: 3, other: 1 }); ({ slotSize: 8 })');
    expect(createPool(options).stats()).toMatchObject({ slotSize: 8, capacity: 0 });
  });

  const NAMES =
    'other item capacity growable maxCapacity alignment zero debug packed signal timeout size delimiter endian';
  test.each(NAMES.split(' '))('never include a %s on Object.prototype', async (name) => {
    const results = whilePolluted({ [name]: -1 }, () => {
      const pool = createPool({ slotSize: 8 });
      const channel = pool.createChannel();
      channel.sendSync(pool.acquireSync({}), {});
      return Promise.all([
        channel.capacity,
        t.struct({ a: t.u8, b: t.u16 }).size,
        BoundedArray.init(t.u8, 3).capacity,
        channel.send(pool.lease()).then(() => 'sent'),
        channel.receiveSync({}).payload.capacity,
        channel.receive({}).then(({ payload }) => payload.capacity),
        pool.acquire().then(({ payload }) => payload.capacity),
        createAllocator({ maxBytes: 64 }).reset({ retainWithLimit: 0 }),
        fillSlots(pool, []).next(),
      ]);
    });
    const expected = [1024, 4, 3, 'sent', 8, 8, 8, undefined, { done: true, value: undefined }];
    expect(await Promise.all(results)).toEqual([expected, expected]);
  });
});

test('a pool or a channel that is posted itself gets a message that names share()', () => {
  const [pool, allocator] = [makePool(), makeAllocator(64)];
  const channel = pool.createChannel();
  for (const value of [pool, allocator, channel, attach(pool.share()), { nested: [allocator.createChannel()] }]) {
    expect(() => structuredClone(value)).toThrow(/share\(\) returns.*could not be cloned/);
  }
  expect(() => attachChannel(channel)).toThrow('Call share() on it first');
});
