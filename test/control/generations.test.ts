// Promise 4 across everything that gives a slot's words back to the system.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { makePool, startThread } from '../helpers.js';

const SLOTS = 1536;

/** Generations are saved in groups of 256 slots, so the faults lie near the ends of those. */
const nearGroupEnd = (from, to) =>
  fc.tuple(fc.integer({ min: 1, max: 2 }), fc.integer({ min: from, max: to })).map(([group, by]) => 256 * group + by);

/** A single create also caches slots that it never uses, which leaves a gap among those that have lived. */
const create = fc.record({ thread: fc.nat(2), count: fc.oneof(fc.constant(1), fc.nat(300)), frees: fc.boolean() });
const limit = fc.oneof(nearGroupEnd(-8, 60), fc.nat(SLOTS)).map((retainWithLimit) => ({ retainWithLimit }));
const upkeep = fc.oneof(limit, fc.constantFrom('free-all', 'free-all', 'retain-capacity', 'trim'));
const round = fc.record({
  first: nearGroupEnd(-40, 8),
  creates: fc.array(create, { minLength: 2, maxLength: 3 }),
  upkeeps: fc.array(upkeep, { minLength: 1, maxLength: 4 }),
});

function createOn({ lib, pool: own }, shared, count, frees) {
  const pool = own ?? lib.attach(shared);
  const handles = count === 1 ? [pool.create()] : [...pool.createMany(new Float64Array(count))];
  if (frees) for (const handle of handles) pool.destroy(handle);
  return handles;
}

test('no handle is given out twice, through creates on three threads, trims and resets in every mode', async () => {
  const workers = [startThread(), startThread()];
  const options = fc.record({ zero: fc.boolean(), capacity: fc.constantFrom(0, SLOTS) });
  const property = fc.asyncProperty(
    options,
    fc.array(round, { minLength: 1, maxLength: 2 }),
    async (options, rounds) => {
      const pool = makePool({ ...options, slotSize: 512, maxCapacity: SLOTS });
      const given = new Set();
      const take = async ({ thread, count, frees = false }) => {
        const args = [pool.share(), Math.min(count, SLOTS - pool.stats().live), frees];
        const handles = thread === 2 ? createOn({ pool }, ...args) : await workers[thread].call(createOn, ...args);
        expect(handles.filter((handle) => given.has(handle))).toEqual([]);
        for (const handle of handles) given.add(handle);
      };
      for (const { first, creates, upkeeps } of rounds) {
        await take({ thread: 2, count: first });
        for (const step of creates) await take(step);
        for (const step of upkeeps) await (step === 'trim' ? pool.trim() : pool.reset(step));
        pool.check();
      }
      await take({ thread: 2, count: SLOTS });
      await pool.reset();
      await pool.close();
    },
  );
  await fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: 400 });
});
