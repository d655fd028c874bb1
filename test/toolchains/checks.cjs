// What must work in every toolchain. The caller loads the library, in its own way, and names the workers' files.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { createReadStream, readFileSync } = require('node:fs');
const { Writable } = require('node:stream');
const { setTimeout: sleep } = require('node:timers/promises');
const { Worker } = require('node:worker_threads');

/** Cloned values belong to Node's realm, and literals to the test's. This puts both in one. */
const assertSame = (actual, expected) => assert.deepEqual(structuredClone(actual), structuredClone(expected));
const failureOf = (promise) => promise.then(assert.fail, (error) => error);
const read = (payload) => payload.toString();

async function until(condition) {
  while (!condition()) await sleep(2);
}

/** Returns pairs of a name and an async function. */
module.exports = function checksOf({ library, SlotRunner, worker, holder }) {
  const { createPool, fillSlots, SlabError, t, writeSlot } = library;

  const withPool = (options, check) => async () => {
    const pool = createPool({ capacity: 2, growable: false, ...options });
    try {
      await check(pool);
      pool.check();
    } finally {
      await pool.close();
    }
  };

  const ofPools = {
    'an item takes typed values, and its handle goes stale': withPool(
      { item: t.struct({ id: t.u32, pair: t.array(t.f32, 2) }) },
      (pool) => {
        const handle = pool.create();
        Object.assign(pool.item(handle), { id: 7, pair: new Float32Array([0.5, 2]) });
        const { id, pair } = pool.item(handle);
        assertSame([id, ...pair], [7, 0.5, 2]);
        pool.destroy(handle);
        assert.throws(() => pool.item(handle), SlabError);
      },
    ),

    'a file passes through slots unchanged': withPool({ slotSize: 128 }, async (pool) => {
      const chunks = [];
      const output = new Writable({ write: (chunk, _, done) => done(void chunks.push(Buffer.from(chunk))) });
      for await (const lease of fillSlots(pool, createReadStream(holder))) await writeSlot(output, lease);
      assert.equal(Buffer.concat(chunks).toString(), readFileSync(holder, 'utf8'));
    }),

    'debug mode names the code that made an item': withPool({ slotSize: 64, debug: true }, (pool) => {
      // A minifier keeps a method's name, and no engine drops the frame of a call that is not last.
      class Maker {
        culprit() {
          return [pool.create()];
        }
      }
      const [handle] = new Maker().culprit();
      const bytes = pool.bytes(handle);
      pool.destroy(handle);
      const [poison] = bytes;
      bytes[0] = 1;
      assert.throws(() => pool.check(), { code: 'SLAB_CORRUPT', message: /culprit/ });
      bytes[0] = poison;
    }),

    'a channel wakes a receiver that waits': withPool({ slotSize: 64 }, async (pool) => {
      const channel = pool.createChannel({ capacity: 2 });
      const [receiving, sent] = [channel.receive(), pool.lease()];
      pool.write(sent.handle, 'sent');
      await channel.send(sent);
      const received = await receiving;
      assert.equal(pool.bytes(received.handle).toString('utf8', 0, 4), 'sent');
      received.release();
    }),

    'trim gives back the pages of a free slot': withPool({ slotSize: 2 ** 20 }, async (pool) => {
      const handle = pool.create();
      pool.bytes(handle).fill(1);
      pool.destroy(handle);
      assert.equal(await pool.trim(), process.platform === 'linux' ? 2 ** 20 : 0);
    }),

    "a killed Worker's lease comes back, and its item stays": withPool({ slotSize: 64 }, async (pool) => {
      const thread = new Worker(holder, { workerData: pool.share() });
      const [item] = await once(thread, 'message');
      assert.equal(pool.tryCreate(), null);
      const waiting = pool.acquire();
      await thread.terminate();
      (await waiting).release();
      assert.equal(pool.bytes(item).toString('utf8', 0, 4), 'kept');
    }),
  };

  async function assertRecovers(runner, pool) {
    for (const lease of await Promise.all([pool.acquire(), pool.acquire()])) lease.release();
    assert.equal(await runner.run('on', { read }), 'no!');
  }

  const ofRunners = {
    async 'more tasks than slots each get their own result'(runner) {
      const numbers = Array.from({ length: 50 }, (_, index) => `${index}`);
      const results = await Promise.all(numbers.map((number) => runner.run(`>${number}`, { read })));
      assertSame(
        results,
        numbers.map((number) => `${[...number].reverse().join('')}>!`),
      );
    },

    async 'bytes and data of any realm go there and back'(runner) {
      const inputs = [new Uint8Array([1, 2]), Buffer.from([1, 2]), structuredClone(new Uint8Array([1, 2]))];
      const values = [{ list: [1, 'two'] }, new Map([[1, new Date(5)]]), { long: 'x'.repeat(100_000) }];
      for (const [index, data] of [...values, ...structuredClone(values)].entries()) {
        const result = await runner.run(inputs[index % inputs.length], { name: 'echo', data });
        await runner.run('overwrites the slot');
        assertSame([result.data, [...result.bytes]], [data, [1, 2]]);
      }
    },

    async 'a thrown error keeps its class and its fields'(runner) {
      const error = await failureOf(runner.run('luck', { name: 'fail' }));
      assert.ok(error instanceof RangeError && error.cause instanceof TypeError);
      assertSame([error.message, error.code, error.at, error.cause.message], ['no luck', 'E_NO', [1, 2], 'why']);
      const ours = await failureOf(runner.run('', { name: 'overflow' }));
      assertSame([ours instanceof SlabError, ours.code], [true, 'SLAB_OVERFLOW']);
    },

    async 'a worker that exits fails its task, and its slots come back'(runner, pool) {
      assert.equal((await failureOf(runner.run('', { name: 'exit' }))).code, 'SLAB_WORKER_FAILED');
      await assertRecovers(runner, pool);
    },

    async 'an abort ends an endless task, and its slots come back'(runner, pool) {
      const [started, abort] = [new Int32Array(new SharedArrayBuffer(4)), new AbortController()];
      const failure = failureOf(runner.run('', { name: 'hang', data: started, signal: abort.signal }));
      await until(() => Atomics.load(started, 0) === 1);
      assert.equal(pool.tryCreate(), null);
      abort.abort();
      assert.equal((await failure).name, 'AbortError');
      await assertRecovers(runner, pool);
    },
  };

  // Deno's `terminate` does not stop a busy worker, so deno.mjs checks what happens there.
  if ('Deno' in globalThis) delete ofRunners['an abort ends an endless task, and its slots come back'];

  const withRunner = (dispatch, check) =>
    withPool({ slotSize: 64 }, async (pool) => {
      const runner = new SlotRunner({ pool, dispatch, filename: worker, minThreads: 1, maxThreads: 1 });
      try {
        await check(runner, pool);
      } finally {
        await runner.close();
      }
    });

  const under = (dispatch) =>
    Object.entries(ofRunners).map(([name, check]) => [`${dispatch}: ${name}`, withRunner(dispatch, check)]);
  return [...Object.entries(ofPools), ...under('piscina'), ...under('shared')];
};
