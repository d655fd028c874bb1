import { once } from 'node:events';
import { attach, attachChannel, t } from 'slabpool';
import { expect, test } from 'vitest';
import {
  aborted,
  code,
  fixedPool,
  isPending,
  makeAllocator,
  makePool,
  runProgram,
  runScript,
  startThread,
  until,
} from '../helpers.js';

function filled(pool, text) {
  const lease = pool.lease(text.length);
  lease.payload.appendSlice(text);
  return lease;
}

function textOf(lease) {
  const text = lease.payload.toString();
  lease.release();
  return text;
}

/** A thread that has the channel as `state.channel`. */
async function threadOn(channel) {
  const thread = startThread(channel);
  await thread.call(({ lib, state, threads }) => {
    state.channel = lib.attachChannel(threads.workerData);
  });
  return thread;
}

test.each([
  ['a pool', () => makePool({ slotSize: 1024 })],
  ['an allocator', () => makeAllocator(2 ** 20)],
])('leases and items of %s arrive in order, as leases', (_, make) => {
  const pool = make();
  const channel = pool.createChannel({ capacity: 3 });
  const texts = ['a', 'b'.repeat(1000), 'c'];
  for (let lap = 0; lap < 5; lap++) {
    const slots = [filled(pool, texts[0]), filled(pool, texts[1]).keep(), filled(pool, texts[2]), filled(pool, 'late')];
    expect(slots.map((slot) => channel.trySend(slot))).toEqual([true, true, true, false]);
    expect(textOf(slots[3])).toBe('late');
    expect([channel.size, channel.capacity, channel.closed, channel.pool]).toEqual([3, 3, false, pool]);
    expect(pool.stats()).toMatchObject({ live: 3, leased: 0, queued: 3 });
    pool.check();
    const leases = texts.map(() => channel.tryReceive());
    expect(pool.stats()).toMatchObject({ live: 3, leased: 3, queued: 0 });
    expect([leases.map(textOf), channel.tryReceive(), channel.size]).toEqual([texts, null, 0]);
  }
  pool.check();
});

test("a sent slot is out of its sender's reach", () => {
  const pool = makePool();
  const channel = pool.createChannel();
  const [lease, item] = [filled(pool, 'one'), pool.create()];
  const { payload } = lease;
  for (const slot of [lease, item]) channel.sendSync(slot);
  lease.release();
  const uses = [() => payload.append(1), () => lease.keep(), () => pool.destroy(item), () => pool.claim(item)];
  for (const use of uses) expect(use).toThrow(code('STALE_HANDLE'));
  expect(textOf(channel.tryReceive())).toBe('one');
});

test.each(['has room', 'is full'])('a wrong slot is refused and changes nothing, when the channel %s', async (how) => {
  const [pool, other] = [makePool(), makePool()];
  const channel = pool.createChannel({ capacity: how === 'is full' ? 2 : 8 });
  const [sentLease, sentItem, released, held] = [pool.lease(), pool.create(), pool.lease(), pool.lease()];
  for (const slot of [sentLease, sentItem]) channel.trySend(slot);
  released.release();
  const wrong = [
    [sentLease, /it was sent/],
    [sentItem, code('STALE_HANDLE')],
    [released, code('STALE_HANDLE')],
    [held.handle, code('BUSY')],
    [other.create(), /another pool/],
    [other.lease(), /its own pool/],
    [undefined, TypeError],
    [1.5, TypeError],
  ];
  for (const [slot, error] of wrong) {
    expect(() => channel.trySend(slot)).toThrow(error);
    expect(() => channel.sendSync(slot)).toThrow(error);
    await expect(channel.send(slot)).rejects.toThrow(error);
  }
  expect([channel.size, pool.stats().live]).toEqual([2, 3]);
  pool.check();
});

test('wrong arguments are named', () => {
  const pool = makePool();
  for (const capacity of [0, 1.5, 2 ** 20 + 1]) expect(() => pool.createChannel({ capacity })).toThrow(RangeError);
  expect(() => pool.createChannel({ size: 1 })).toThrow("no option 'size'");
  expect(() => attachChannel(pool.share())).toThrow("a channel's share()");
  expect(() => attachChannel(JSON.parse(JSON.stringify(pool.createChannel().share())))).toThrow('arrive whole');
  expect(() => pool.createChannel().receiveSync({ signal: null })).toThrow("no option 'signal'");
});

test('an item pool gives typed items, and checks the layout', () => {
  const Point = t.struct({ x: t.f64 });
  const pool = makePool({ item: Point });
  const channel = pool.createChannel();
  const lease = pool.lease();
  lease.payload.x = 1.5;
  channel.trySend(lease);
  expect(() => attachChannel(channel.share(), t.struct({ y: t.u8 }))).toThrow(code('LAYOUT_MISMATCH'));
  const attached = attachChannel(channel.share(), Point);
  expect([attached.tryReceive().payload.x, attached.pool]).toEqual([1.5, attach(channel.share(), Point)]);
});

test("a lease's payload is a view of the layout that its thread attached with", async () => {
  const channel = makePool({ item: t.struct({ x: t.f64 }) }).createChannel();
  channel.trySend(channel.pool.lease());
  const copies = await startThread(channel).call(async ({ lib, threads }) => {
    const Point = lib.t.struct({ x: lib.t.f64 });
    const channel = lib.attachChannel(threads.workerData, Point);
    const { pool } = channel;
    const leases = [pool.lease().move(), await pool.acquire(), pool.acquireSync(), pool.claim(pool.create())];
    return [...leases, channel.tryReceive()].map(
      ({ payload }) => Point.assign(payload, { x: 2 }) ?? Point.toObject(payload),
    );
  });
  expect(copies).toEqual(Array(5).fill({ x: 2 }));
});

test('sends wait for room in the order of their calls, and none of another form passes them', async () => {
  const pool = makePool();
  const channel = pool.createChannel({ capacity: 1 });
  const sends = ['a', 'b', 'c'].map((text) => channel.send(filled(pool, text)));
  expect(await isPending(sends[1])).toBe(true);
  const texts = [textOf(channel.tryReceive())];
  const last = filled(pool, 'd');
  expect(channel.trySend(last)).toBe(false);
  sends.push(channel.send(last));
  while (texts.length < 4) texts.push(textOf(await channel.receive()));
  await Promise.all(sends);
  expect(texts).toEqual(['a', 'b', 'c', 'd']);
});

test('a wait that times out or is aborted takes nothing and sends nothing', async () => {
  const pool = makePool();
  const channel = pool.createChannel({ capacity: 1 });
  const abort = new AbortController();
  const { signal } = abort;
  const receiving = expect(channel.receive({ signal })).rejects.toEqual(aborted);
  await expect(channel.receive({ timeout: 5 })).rejects.toEqual(code('TIMEOUT'));
  expect(() => channel.receiveSync({ timeout: 5 })).toThrow(code('TIMEOUT'));
  abort.abort();
  await receiving;
  channel.trySend(filled(pool, 'first'));
  await expect(channel.receive({ signal })).rejects.toEqual(aborted);

  const lease = filled(pool, 'mine');
  await expect(channel.send(lease, { timeout: 5 })).rejects.toThrow('holds 1 of 1');
  expect(() => channel.sendSync(lease, { timeout: 0 })).toThrow(code('TIMEOUT'));
  await expect(channel.send(lease, { signal: AbortSignal.timeout(5) })).rejects.toEqual(aborted);
  expect([textOf(channel.tryReceive()), channel.tryReceive(), textOf(lease)]).toEqual(['first', null, 'mine']);
});

test('close from any thread fails sends, and lets what is queued be received', async () => {
  const pool = makePool();
  const channel = pool.createChannel({ capacity: 1 });
  channel.trySend(filled(pool, 'queued'));
  const lease = filled(pool, 'mine');
  const waiting = expect(channel.send(lease)).rejects.toEqual(code('CLOSED'));
  await (await threadOn(channel)).call(({ state }) => state.channel.close());
  await waiting;
  channel.close();
  expect(() => channel.trySend(lease)).toThrow(code('CLOSED'));
  expect([channel.closed, channel.size, textOf(lease), textOf(await channel.receive())]).toEqual([
    true,
    1,
    'mine',
    'queued',
  ]);
  expect([await channel.receive(), channel.receiveSync(), channel.tryReceive()]).toEqual([null, null, null]);
});

test('closing the pool ends the waits on every thread', async () => {
  const pool = makePool();
  const channel = pool.createChannel();
  const blocked = (await threadOn(channel)).call(({ state }) => state.channel.receiveSync());
  const waits = [blocked, channel.receive()].map((wait) => expect(wait).rejects.toEqual(code('CLOSED')));
  await isPending(blocked);
  await pool.close();
  await Promise.all(waits);
  expect(channel.closed).toBe(true);
});

test('a loop releases each lease unless its body took it over, however it ends', async () => {
  const pool = makePool();
  const channel = pool.createChannel();
  for (const text of 'abcde') channel.trySend(filled(pool, text));
  for await (const lease of channel) if (lease.payload.toString() === 'b') break;
  await expect(async () => {
    for await (const _ of channel) throw new Error('stop');
  }).rejects.toThrow('stop');
  expect(pool.stats()).toMatchObject({ live: 2, queued: 2 });
  const next = pool.createChannel();
  channel.close();
  for await (const lease of channel) await next.send(lease);
  expect([textOf(next.tryReceive()), textOf(next.tryReceive()), pool.stats().live]).toEqual(['d', 'e', 0]);

  const iterator = next[Symbol.asyncIterator]();
  const waiting = iterator.next();
  await iterator.return();
  next.trySend(pool.lease());
  expect([(await waiting).done, next.size]).toEqual([true, 1]);
});

test('a loop that never has to wait lets timers run', async () => {
  const pool = makePool();
  const channel = pool.createChannel();
  let ticks = 0;
  const timer = setInterval(() => ticks++, 1);
  channel.trySend(pool.lease());
  for await (const lease of channel)
    if (ticks < 5) channel.trySend(lease);
    else break;
  clearInterval(timer);
  expect(ticks).toBeGreaterThanOrEqual(5);
});

test('a pending receive keeps the process alive, and an idle channel does not', async () => {
  const { status, stdout } = await runScript(async (lib) => {
    const channel = lib.createPool({ slotSize: 8 }).createChannel();
    await channel.receive({ timeout: 1 }).catch(() => {});
    setTimeout(() => channel.trySend(channel.pool.lease()), 100).unref();
    console.log(String((await channel.receive()).payload.length));
  });
  expect([status, stdout]).toEqual([0, '0\n']);
});

test('a reset destroys what is queued, and makes room', async () => {
  const pool = makePool();
  const channel = pool.createChannel({ capacity: 2 });
  for (const text of 'ab') channel.trySend(filled(pool, text));
  const waiting = expect(channel.send(pool.create())).rejects.toEqual(code('STALE_HANDLE'));
  const [[{ destroyed }]] = await Promise.all([once(pool, 'reset'), pool.reset()]);
  await waiting;
  expect([destroyed, channel.size, channel.tryReceive(), pool.stats().queued]).toEqual([3, 0, null, 0]);
  channel.trySend(filled(pool, 'after'));
  pool.check();
  expect(textOf(channel.tryReceive())).toBe('after');
});

test("a queued slot outlives its sender and is no orphan, and a dead receiver's lease is freed", async () => {
  const pool = fixedPool(2);
  const channel = pool.createChannel();
  const sender = await threadOn(channel);
  await sender.call(({ state: { channel }, pool }) =>
    [pool.lease(), pool.create()].map((slot) => channel.trySend(slot)),
  );
  await sender.kill();
  expect([pool.orphans(), channel.size]).toEqual([[], 2]);
  const kept = channel.tryReceive().keep();
  const receiver = await threadOn(channel);
  await receiver.call(({ state }) => void state.channel.receiveSync());
  await receiver.kill();
  expect([pool.orphans(), pool.isLive(kept), pool.stats().live]).toEqual([[], true, 1]);
  pool.check();
});

test('debug mode leaves a queued slot whole, and reports it at close', async () => {
  const pool = makePool({ debug: true });
  const channel = pool.createChannel();
  for (const text of ['read', 'left']) channel.trySend(filled(pool, text));
  expect(textOf(channel.tryReceive())).toBe('read');
  pool.check();
  const [[{ items }]] = await Promise.all([once(pool, 'leak'), pool.close()]);
  expect(items).toMatchObject([{ leased: false, createdAt: expect.stringContaining('filled') }]);
});

test('its memory follows its capacity, and not the size of the pool', () => {
  const pool = makePool({ maxCapacity: 2 ** 24 });
  // Every channel also has 8 KiB for the messages of closes.
  expect(pool.createChannel({ capacity: 100 }).share().channel.buffer.byteLength).toBeLessThan(2048 + 8192);
});

test('three senders and three receivers on real threads pass each slot once, and in order', async () => {
  const pool = fixedPool(16);
  const channel = pool.createChannel({ capacity: 3 });
  const threads = await Promise.all(Array.from({ length: 6 }, () => threadOn(channel)));
  const COUNT = 20_000;
  const send = async ({ pool, state: { channel } }, sender, count) => {
    for (let number = 0; number < count; number++) {
      const lease = pool.acquireSync();
      lease.payload.addManyAsSlice(4).writeUInt32LE(sender * count + number);
      if (sender === 0) await channel.send(lease);
      else channel.sendSync(sender === 1 ? lease : lease.keep());
    }
  };
  const receive = async ({ state: { channel } }, blocks) => {
    const numbers = [];
    const next = () => (blocks ? channel.receiveSync() : channel.receive());
    for (let lease = await next(); lease !== null; lease = await next()) {
      numbers.push(lease.payload.slice().readUInt32LE());
      lease.release();
    }
    return numbers;
  };
  const receiving = threads.slice(3).map((thread, index) => thread.call(receive, index > 0));
  await Promise.all(threads.slice(0, 3).map((thread, index) => thread.call(send, index, COUNT)));
  channel.close();
  const received = await Promise.all(receiving);
  for (const numbers of received) {
    const bySender = [0, 1, 2].map((sender) => numbers.filter((number) => Math.floor(number / COUNT) === sender));
    expect(bySender.every((own) => own.every((number, i) => i === 0 || own[i - 1] < number))).toBe(true);
  }
  expect([received.flat().length, new Set(received.flat()).size]).toEqual([3 * COUNT, 3 * COUNT]);
  await until(() => pool.stats().live === 0);
  pool.check();
});

test('a short soak kills senders, receivers and task workers against a ledger', async () => {
  const { status, stdout, stderr } = await runProgram(process.execPath, ['test/soak/queues.js', '40']);
  expect([status, stderr, stdout]).toEqual([0, '', expect.stringContaining('Passed: 40 kills')]);
});
