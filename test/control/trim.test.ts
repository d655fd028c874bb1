import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { build } from 'rolldown';
import { t } from 'slabpool';
import { describe, expect, test } from 'vitest';
import {
  code,
  fixedPool,
  fixture,
  makeAllocator,
  makePool,
  makeRunner,
  root,
  runProgram,
  runScript,
  sharedWords,
  startThread,
  tempFolder,
  until,
} from '../helpers.js';

const MIB = 2 ** 20;
/** A whole number of pages on any machine. */
const BLOCK = 2 ** 16;

/** Creates items that are full of 7s, and returns them with their raw views. */
function fill(pool, count, size) {
  const handles = Array.from({ length: count }, () => pool.create(size));
  return { handles, views: handles.map((handle) => pool.bytes(handle).fill(7)) };
}

const isAll = (view, byte) => view.equals(Buffer.alloc(view.length, byte));

describe.runIf(process.platform === 'linux')('with koffi', () => {
  test('trim returns each free page once, wherever its slot was, and changes no figure', async () => {
    const pool = fixedPool(6, { slotSize: BLOCK });
    const { handles, views } = fill(pool, 5);
    pool.destroy(handles[0]);
    pool.destroyMany([handles[2]]);
    await startThread(pool).call(({ pool }, handle) => pool.destroy(handle), handles[3]);
    const before = pool.stats();
    expect([await pool.trim(), await pool.trim()]).toEqual([3 * BLOCK, 0]);
    expect(views.map((view) => isAll(view, 0) || (isAll(view, 7) && 'kept'))).toEqual([
      true,
      'kept',
      true,
      true,
      'kept',
    ]);
    expect(pool.stats()).toEqual(before);
    pool.check();
    await pool.reset();
    expect(await pool.trim()).toBe(2 * BLOCK);
    expect(fill(pool, 6).handles.map((handle) => pool.indexOf(handle))).toEqual([0, 1, 2, 3, 4, 5]);
  });

  test('small slots go in runs, whatever the order in which they were freed', async () => {
    const count = 2 ** 15;
    const pool = fixedPool(count);
    const { handles } = fill(pool, count);
    for (let i = 0; i < count; i++) pool.destroy(handles[(i * 7919) % count]);
    expect(await pool.trim()).toBe(count * 64);
  });

  test('no live slot loses a byte, and no whole free page stays, through random calls', async () => {
    const page = Number((await runProgram('getconf', ['PAGESIZE'])).stdout);
    const step = fc.tuple(fc.constantFrom('create', 'destroy', 'trim', 'reset'), fc.nat(300), fc.nat(300));
    const options = fc.record({
      slotSize: fc.constantFrom(24, 200, 4096, 5000, 9000),
      zero: fc.boolean(),
      debug: fc.boolean(),
    });
    const property = fc.asyncProperty(
      options,
      fc.array(step, { maxLength: 16, size: 'max' }),
      async (options, steps) => {
        const pool = makePool({ ...options, maxCapacity: 5000 });
        let [live, gone, peak, reached] = [[], [], 0, 0];
        for (const [call, a, b] of steps) {
          if (call === 'create') {
            for (const handle of pool.createMany(new Float64Array(a))) {
              if (options.zero && !isAll(pool.bytes(handle), 0)) expect.fail('a new item is not zero');
              pool.bytes(handle).fill(7);
              live.push(handle);
            }
          } else if (call === 'destroy') {
            for (const handle of live.splice(a % (live.length + 1), b)) gone.push(handle) && pool.destroy(handle);
          } else if (call === 'reset') {
            await pool.reset(a < 100 ? 'free-all' : { retainWithLimit: b });
            [live, gone] = [[], [...gone, ...live]];
          } else {
            await pool.trim();
            const pinned = new Set(
              live
                .map((handle) => pool.bytes(handle))
                .flatMap(({ byteOffset, length }) =>
                  [0, page, 2 * page, length - 1]
                    .filter((at) => at < length)
                    .map((at) => Math.floor((byteOffset + at) / page)),
                ),
            );
            const top = reached * options.slotSize;
            const slab = Buffer.from(pool.share().slabs[0], 0, top);
            for (let at = 0; at + page <= top; at += page) {
              if (!pinned.has(at / page) && !isAll(slab.subarray(at, at + page), 0))
                expect.fail(`page ${at / page} stayed`);
            }
          }
          peak = Math.max(peak, live.length);
          reached = Math.max(Math.min(reached, pool.stats().capacity), live.length);
          expect([
            live.every((handle) => isAll(pool.bytes(handle), 7)),
            gone.some((handle) => pool.isLive(handle)),
          ]).toEqual([true, false]);
          expect(pool.stats()).toMatchObject({ live: live.length, highWater: peak });
          pool.check();
        }
        pool.destroyMany(live);
      },
    );
    await fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: 60 });
  });

  test('debug mode finds a write after free, before or after the pages went', async () => {
    const pool = fixedPool(2, { slotSize: BLOCK, debug: true });
    const { handles, views } = fill(pool, 2);
    pool.destroyMany(handles);
    views[0][5] = 0;
    expect(await pool.trim()).toBe(BLOCK);
    views[1][9000] = 1;
    expect(pool.create).toThrow(/slot 0 was changed at byte 5 /);
    expect(pool.create).toThrow(/slot 1 was changed at byte 9000 /);
    pool.check();
  });

  test('handles and views stay stale when the words of dropped slots have gone', async () => {
    const pool = makePool({ item: t.struct({ id: t.u32 }) });
    const old = [];
    for (let round = 0; round < 3; round++) {
      const handles = [...pool.createMany(new Float64Array(20_000))];
      const hot = handles[5000];
      pool.destroy(hot);
      handles.push(pool.create());
      const view = pool.item(handles[10_000]);
      expect(old.some((handle) => pool.isLive(handle))).toBe(false);
      await pool.reset('free-all');
      expect(() => view.id).toThrow(code('STALE_HANDLE'));
      old.push(...handles);
    }
    expect(new Set(old).size).toBe(old.length);
  });

  test('a slot that is withheld for a dying worker keeps its bytes', async () => {
    const pool = fixedPool(1, { slotSize: BLOCK });
    const [runner, data, abort] = [makeRunner(pool), sharedWords(2), new AbortController()];
    const lease = pool.lease();
    const view = pool.bytes(lease.handle).fill(7);
    const task = runner.run(lease, { name: 'held', data, signal: abort.signal }).catch(() => {});
    await until(() => Atomics.load(data, 0) === 1);
    abort.abort();
    await task;
    expect([await pool.trim(), view[BLOCK - 1]]).toEqual([0, 7]);
    await until(() => pool.stats().live === 0);
    expect(await pool.trim()).toBe(BLOCK);
  });

  test('close returns the free slots, and leaves raw views of live ones as they were', async () => {
    const pool = fixedPool(3, { slotSize: 2 * BLOCK + 8 });
    const { handles, views } = fill(pool, 3);
    pool.destroy(handles[1]);
    await pool.close();
    expect([isAll(views[0], 7), views[1][BLOCK], isAll(views[2], 7)]).toEqual([true, 0, true]);
    await expect(pool.trim()).rejects.toEqual(code('CLOSED'));
  });

  test('threads that use every slot of a small pool keep their bytes while it is trimmed', async () => {
    const [pool, flags] = [fixedPool(4, { slotSize: 10_000 }), sharedWords(3)];
    const work = ({ pool, threads }, flags) => {
      const mine = Buffer.alloc(10_000, (threads.threadId % 255) + 1);
      while (Atomics.load(flags, 0) === 0) {
        const lease = pool.acquireSync();
        if (!pool.bytes(lease.handle).fill(mine).equals(mine)) throw new Error('bytes were lost');
        lease.release();
        Atomics.add(flags, 1, 1);
      }
    };
    const done = Promise.all([startThread(pool).call(work, flags), startThread(pool).call(work, flags)]);
    let fruitful = 0;
    const trims = async () => {
      while (fruitful < 200) if ((await pool.trim().finally(() => new Promise(setImmediate))) > 0) fruitful++;
    };
    await Promise.race([done, trims()]);
    Atomics.store(flags, 0, 1);
    await done;
    pool.check();
  });

  test('two sizes that take turns to fill an allocator are never trimmed, and a third is', () => {
    const allocator = makeAllocator(4 * MIB);
    const cycle = (size) => {
      const { handles, views } = fill(allocator, (4 * MIB) / size, size);
      for (const handle of handles) allocator.destroy(handle);
      return views;
    };
    const views = [BLOCK, MIB, BLOCK, MIB].flatMap(cycle);
    expect(views.every((view) => isAll(view, 7))).toBe(true);
    cycle(2 * MIB);
    expect(views.some((view) => isAll(view, 0))).toBe(true);
    allocator.check();
  });

  test('workers that shift between sizes keep their bytes, and those that are killed lose no slot', async () => {
    const [allocator, laps] = [makeAllocator(2 * MIB, { zero: true }), sharedWords(1)];
    const shift = ({ pool, threads }, laps) => {
      for (let lap = threads.threadId; ; lap++) {
        const size = 2 ** (9 + ((lap * 5) % 11));
        const [zeros, mine] = [Buffer.alloc(size), Buffer.alloc(size, (lap % 255) + 1)];
        const leases = Array.from({ length: 2 ** 20 / size }, () => pool.acquireSync(size));
        const views = leases.map(({ handle }) => pool.bytes(handle));
        if (!views.every((view) => view.equals(zeros) && view.fill(mine))) throw new Error('an item is not zero');
        if (!views.every((view) => view.equals(mine))) throw new Error('bytes were lost');
        for (const lease of leases) lease.release();
        Atomics.add(laps, 0, 1);
      }
    };
    for (let round = 1; round <= 6; round++) {
      const threads = [startThread(allocator), startThread(allocator)];
      const enough = Atomics.load(laps, 0) + 40;
      await Promise.race([
        ...threads.map(({ call }) => call(shift, laps)),
        until(() => Atomics.load(laps, 0) > enough),
      ]);
      await Promise.all(threads.map(({ kill }) => kill()));
      if (round % 3 === 0) await allocator.reset({ retainWithLimit: 3 });
      allocator.check();
      expect(allocator.stats().liveBytes).toBe(0);
    }
    for (const size of [512, 4096, MIB]) fill(allocator, (2 * MIB) / size, size).handles.forEach(allocator.destroy);
  });

  test('a controller on a worker loads nothing until it is asked to trim', async () => {
    const outcome = await startThread(undefined).call(async ({ lib }, size) => {
      const pool = lib.createPool({ slotSize: size });
      const view = pool.bytes(pool.create()).fill(7);
      await pool.reset('free-all');
      return [view[0], (await pool.trim()) >= size, view[0]];
    }, MIB);
    expect(outcome).toEqual([7, true, 0]);
  });

  test.each([
    ['shifting', 96],
    ['shifting on a worker', 96],
    ['free-all', 24],
    ['closed pools', 32],
  ])('resident memory after %s is up by less than %i MiB', async (workload, most) => {
    const { stdout, stderr } = await runProgram(process.execPath, ['--expose-gc', fixture('resident.js'), workload]);
    expect(stderr).toBe('');
    expect(Number.parseFloat(stdout)).toBeLessThan(most);
  });
});

describe('without it, everything works and trim resolves to 0', () => {
  const script = async ({ createAllocator }) => {
    const allocator = createAllocator({ maxBytes: 2 ** 21 });
    const views = [21, 20, 19, 18].flatMap((bits) => {
      const handles = Array.from({ length: 2 ** (21 - bits) }, () => allocator.create(2 ** bits));
      return handles.map((handle) => [allocator.bytes(handle).fill(7), allocator.destroy(handle)][0]);
    });
    const trimmed = await allocator.trim();
    await allocator.reset('free-all');
    await allocator.close();
    console.log(
      trimmed > 0,
      views.every((view) => view[0] === 7),
    );
  };
  const unchanged = { status: 0, stdout: 'false true\n', stderr: '' };

  test('where addons are forbidden', async () => {
    expect(await runScript(script, ['--no-addons'])).toMatchObject(unchanged);
  });

  test('on another system', async () => {
    const pretend = 'data:text/javascript,Object.defineProperty(process, "platform", { value: "darwin" })';
    expect(await runScript(script, ['--import', pretend])).toMatchObject(unchanged);
  });

  test('in a CommonJS bundle with no import.meta, away from koffi', async () => {
    const folder = tempFolder();
    cpSync(join(root, 'dist'), join(folder, 'dist'), { recursive: true, filter: (path) => !path.endsWith('types') });
    writeFileSync(join(folder, 'main.mjs'), `import * as lib from './dist/index.js'; (${script})(lib);`);
    await build({
      input: join(folder, 'main.mjs'),
      platform: 'node',
      transform: { define: { 'import.meta.url': 'undefined' } },
      output: { format: 'cjs', file: join(folder, 'bundle.cjs') },
    });
    const run = (NODE_PATH) => runProgram(process.execPath, ['bundle.cjs'], { cwd: folder, env: { NODE_PATH } });
    expect(await run('')).toMatchObject(unchanged);
    if (process.platform !== 'linux') return;
    expect(await run(join(root, 'node_modules'))).toMatchObject({ stdout: 'true false\n', stderr: '' });
  });
});
