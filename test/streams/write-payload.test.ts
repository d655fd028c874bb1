// Promise 11: whatever becomes of a slot after `writeSlot` is called, the bytes of that moment are written.
import { once } from 'node:events';
import fs, { createWriteStream, readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { OutgoingMessage, request } from 'node:http';
import { createServer, Socket } from 'node:net';
import { join } from 'node:path';
import { Duplex, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { BoundedArray, t, writeSlot } from 'slabpool';
import { describe, expect, onTestFinished, test } from 'vitest';
import { code, fixedPool, isPending, makeAllocator, runScript, startThread, tempFolder } from '../helpers.js';
import { disposable, filled, heldFile, host, http1Exchange, listen, tcpPair } from '../stream-helpers.js';

const FREES = {
  release: (_, lease) => lease.release(),
  'move and release': (_, lease) => lease.move().release(),
  destroy: (pool, lease) => pool.destroy(lease.handle),
  destroyMany: (pool, lease) => pool.destroyMany([pool.create(), lease.handle]),
  'keep and destroy': (pool, lease) => pool.destroy(lease.keep()),
  'keep, claim and release': (pool, lease) => pool.claim(lease.keep()).release(),
};

describe.each([false, true])('with debug %s', (debug) => {
  test.each(Object.keys(FREES))('after %s, the slot is stale at once and free after its last write', async (how) => {
    const pool = fixedPool(2, { debug });
    const [files, lease] = [[heldFile(), heldFile()], filled(pool, 'mine')];
    const { payload } = lease;
    const writes = files.map((file) => writeSlot(file.stream, payload));
    FREES[how](pool, lease);
    expect(() => payload.length).toThrow(code('STALE_HANDLE'));
    expect(() => pool.destroy(lease.handle)).toThrow(code('STALE_HANDLE'));
    for (const [i, file] of files.entries()) {
      expect(pool.stats().live).toBe(1);
      filled(pool, 'next').release();
      pool.check();
      file.open();
      await writes[i];
      expect([file.text(), file.shared]).toEqual(['mine', [true]]);
    }
    expect(pool.stats().live).toBe(0);
    pool.check();
  });
});

test('a lease outlives the write of its payload', async () => {
  const [file, lease] = [heldFile().open(), filled(fixedPool(1), 'mine')];
  await writeSlot(file.stream, lease.payload);
  expect([lease.payload.toString(), file.shared]).toEqual(['mine', [true]]);
});

test("a write holds an allocator's budget, and a reset waits for it", async () => {
  const [allocator, file] = [makeAllocator(64), heldFile()];
  const lease = allocator.lease(64);
  lease.payload.appendSlice('mine');
  const written = writeSlot(file.stream, lease.payload);
  lease.release();
  const reset = allocator.reset();
  expect([allocator.tryCreate(64), await isPending(reset)]).toEqual([null, true]);
  file.open();
  await Promise.all([written, reset]);
  expect([file.text(), allocator.stats().live]).toEqual(['mine', 0]);
});

test('a write outlasts the close of its pool', async () => {
  const [pool, file] = [fixedPool(4, { slotSize: 2 ** 16 }), heldFile()];
  const lease = filled(pool, 'mine');
  const written = writeSlot(file.stream, lease.payload);
  lease.release();
  await pool.close();
  file.open();
  await written;
  expect(file.text()).toBe('mine');
});

test('a failed write frees the slot that was released under it', async () => {
  const pool = fixedPool(1);
  const lease = filled(pool, 'mine');
  const written = writeSlot(createWriteStream(join(tempFolder(), 'missing/file')), lease.payload);
  lease.release();
  await expect(written).rejects.toThrow('ENOENT');
  expect(pool.stats().live).toBe(0);
});

test("a list in a leased item holds the item's slot", async () => {
  const [pool, file] = [fixedPool(1, { item: t.struct({ id: t.u32, name: t.bounded(t.u8, 8) }) }), heldFile()];
  const lease = pool.lease();
  lease.payload.name.appendSlice('mine');
  const written = writeSlot(file.stream, lease.payload.name);
  lease.release();
  expect(pool.tryCreate()).toBe(null);
  file.open();
  await written;
  expect([file.text(), pool.stats().live]).toEqual(['mine', 0]);
});

test('a slot that is kept becomes an item, which other threads can free, when the write ends', async () => {
  const [pool, file] = [fixedPool(1), heldFile()];
  const [thread, lease] = [startThread(pool), filled(pool, 'mine')];
  const written = writeSlot(file.stream, lease.payload);
  const destroy = () => thread.call(({ pool }, handle) => pool.destroy(handle), lease.keep());
  await expect(destroy()).rejects.toEqual(code('BUSY'));
  file.open();
  await written;
  await destroy();
  expect([file.text(), pool.stats().live]).toEqual(['mine', 0]);
});

test.each([
  ['a lease', (lease) => lease],
  ['a kept handle', (lease) => lease.keep()],
])('a send of %s that is being written goes at once, and ends the lease', async (_, pass) => {
  for (const send of ['trySend', 'send', 'sendSync']) {
    const [pool, file] = [fixedPool(2), heldFile()];
    const [channel, lease] = [pool.createChannel(), filled(pool, 'mine')];
    const { payload } = lease;
    const pending = [writeSlot(file.stream, payload), channel[send](pass(lease))];
    channel.close();
    expect(() => payload.clear()).toThrow(code('STALE_HANDLE'));
    const received = channel.tryReceive();
    expect(String(received.payload)).toBe('mine');
    received.payload.slice().fill('x');
    received.release();
    file.open();
    await Promise.all(pending);
    expect([file.text(), pool.stats().live]).toEqual(['mine', 0]);
    pool.check();
  }
});

test('a slot that is being written stays with its holder if the channel is full', async () => {
  const [pool, file] = [fixedPool(3), heldFile()];
  const [channel, lease] = [pool.createChannel({ capacity: 1 }), filled(pool, 'mine')];
  channel.sendSync(pool.lease());
  const written = writeSlot(file.stream, lease.payload);
  expect([channel.trySend(lease), String(lease.payload), pool.stats().live]).toEqual([false, 'mine', 2]);
  file.open();
  await written;
});

test.each([
  ['a lease', (lease) => lease],
  ['a kept handle', (lease) => lease.keep()],
])('with no slot for a copy, a send of %s waits in line for the write, or refuses', async (_, pass) => {
  const [pool, file] = [fixedPool(2), heldFile()];
  const [channel, lease, next] = [pool.createChannel(), filled(pool, 'mine'), filled(pool, 'next')];
  const written = writeSlot(file.stream, lease.payload);
  const slot = pass(lease);
  expect(() => channel.trySend(slot)).toThrow(code('BUSY'));
  expect(() => channel.sendSync(slot)).toThrow(/writeSlot/);
  await expect(channel.send(slot, { timeout: 1 })).rejects.toThrow(/for a writeSlot/);
  const sends = Promise.all([channel.send(slot), channel.send(next)]);
  expect([await isPending(sends), channel.size]).toEqual([true, 0]);
  file.open();
  await Promise.all([written, sends]);
  expect([channel.tryReceive(), channel.tryReceive()].map(({ payload }) => String(payload))).toEqual(['mine', 'next']);
});

test('sendSync refuses to block behind a send that waits for a write', async () => {
  const [pool, file] = [fixedPool(2), heldFile()];
  const [channel, lease, last] = [pool.createChannel(), filled(pool, 'mine'), filled(pool, 'last')];
  const written = writeSlot(file.stream, lease.payload);
  const sent = channel.send(lease);
  expect(() => channel.sendSync(last)).toThrow(code('BUSY'));
  expect(() => channel.sendSync(last)).toThrow(/Await that send/);
  file.open();
  await Promise.all([written, sent]);
  channel.sendSync(last);
  expect([channel.tryReceive(), channel.tryReceive()].map(({ payload }) => String(payload))).toEqual(['mine', 'last']);
});

test.each(['channel', 'pool'])('a send that waits for a write fails when the %s closes', async (what) => {
  const [pool, file] = [fixedPool(1), heldFile()];
  const [channel, lease] = [pool.createChannel(), filled(pool, 'mine')];
  const written = writeSlot(file.stream, lease.payload);
  const sent = channel.send(lease).catch((error) => error);
  expect(await isPending(sent)).toBe(true);
  await { channel, pool }[what].close();
  expect(await sent).toEqual(code('CLOSED'));
  file.open();
  await written;
  expect(file.text()).toBe('mine');
});

test("an item, another thread's lease and a list on the heap are copied, since nothing holds them", async () => {
  const [pool, file] = [fixedPool(2), heldFile()];
  const theirs = await startThread(pool).call(({ pool }) => pool.lease().handle);
  const lists = [pool.boundedArray(pool.create()), pool.boundedArray(theirs), BoundedArray.init(t.u8, 8)];
  const writes = lists.map((list, i) => {
    list.appendSlice(`list ${i} `);
    const written = writeSlot(file.stream, list);
    list.slice().fill('x');
    return written;
  });
  file.open();
  await Promise.all(writes);
  expect(file.text()).toBe('list 0 list 1 list 2 ');
});

test('a corked stream gets copies of payloads, so a loop over one slot goes on', async () => {
  const [pool, file] = [fixedPool(1), heldFile().open()];
  file.stream.cork();
  const writes = ['one', 'two'].map((word) => {
    const lease = filled(pool, word);
    const written = writeSlot(file.stream, lease.payload);
    lease.release();
    return written;
  });
  file.stream.uncork();
  await Promise.all(writes);
  expect(file.text()).toBe('onetwo');
});

test('a file that fails in mid-write, and is not destroyed, holds the slot until that write is back', async () => {
  const [pool, file] = [fixedPool(1), heldFile({ autoClose: false })];
  await once(file.stream, 'ready');
  const written = writeSlot(file.stream, filled(pool, 'mine')).catch(() => {});
  file.stream.end().write('late');
  await once(file.stream, 'error');
  expect([await isPending(written), pool.stats().live]).toEqual([true, 1]);
  file.open();
  await written;
  expect([file.text(), pool.stats().live]).toEqual(['mine', 0]);
});

describe.each([
  [
    'upgrade',
    { method: 'POST', headers: { connection: 'upgrade', upgrade: 'x' } },
    '101 Go\r\nConnection: upgrade\r\nUpgrade: x',
  ],
  ['connect', { method: 'CONNECT', path: 'x', headers: {} }, '200 OK'],
])("after a request's %s", (event, { headers, ...options }, answer) => {
  /** More than the system buffers for a peer that does not read. */
  const SIZE = 2 ** 24;

  async function switched(isEarly = false) {
    const [pool, server] = [fixedPool(1, { slotSize: SIZE }), createServer({ pauseOnConnect: true })];
    const port = await listen(server);
    const client = request({ ...options, host, port, agent: false, headers: { ...headers, 'content-length': SIZE } });
    client.flushHeaders();
    const write = () => writeSlot(client, filled(pool, Buffer.alloc(SIZE, 1)));
    const early = isEarly ? write() : null;
    const [[peer]] = await Promise.all([once(server, 'connection'), once(client, 'socket')]);
    const written = early ?? write();
    peer.write(`HTTP/1.1 ${answer}\r\n\r\n`);
    const socket = disposable((await once(client, event))[1]);
    expect([await isPending(written), client.destroyed, pool.stats().live]).toEqual([true, true, isEarly ? 0 : 1]);
    return { pool, peer, socket, written };
  }

  test.each([false, true])('the write ends when the socket has sent it (begun with no socket: %s)', async (isEarly) => {
    const { pool, peer, socket, written } = await switched(isEarly);
    const received = buffer(peer);
    await written;
    filled(pool, Buffer.alloc(SIZE, 2));
    socket.end();
    expect((await received).subarray(-SIZE).equals(Buffer.alloc(SIZE, 1))).toBe(true);
  });

  test.each([false, true])(
    'the write fails when the socket is destroyed (begun with no socket: %s)',
    async (isEarly) => {
      const { pool, socket, written } = await switched(isEarly);
      socket.destroy();
      await expect(written).rejects.toThrow();
      expect(pool.stats().live).toBe(0);
    },
  );
});

describe('a wrapper that keeps its chunks gets a copy', () => {
  const path = () => join(tempFolder(), 'output');
  const toSocket = async () => (await tcpPair()).socket;
  const toResponse = async () => (await http1Exchange()).response;
  const toFile = () => disposable(createWriteStream(path()));
  async function toHandle() {
    const file = await open(path(), 'w');
    onTestFinished(() => file.close());
    return file;
  }

  test.each([
    ["every writable's write", toFile, () => Writable.prototype, 'write'],
    ["every duplex's write", toSocket, () => Duplex.prototype, 'write'],
    ["every socket's write", toSocket, () => Socket.prototype, 'write'],
    ["every socket's _write", toSocket, () => Socket.prototype, '_write'],
    ["a socket's _writev, under a response", toResponse, ({ socket }) => socket, '_writev'],
    ["a socket's write, under a response", toResponse, ({ socket }) => socket, 'write'],
    ["every file's _write", toFile, () => fs.WriteStream.prototype, '_write'],
    ["every message's write", toResponse, () => OutgoingMessage.prototype, 'write'],
    ["every FileHandle's write", toHandle, Object.getPrototypeOf, 'write'],
    ["one FileHandle's write", toHandle, (file) => file, 'write'],
  ])('around %s', async (_, start, holderOf, method) => {
    const [pool, to, kept] = [fixedPool(1), await start(), []];
    const holder = holderOf(to);
    const [own, original] = [Object.hasOwn(holder, method), holder[method]];
    onTestFinished(() => void (own ? Reflect.set(holder, method, original) : Reflect.deleteProperty(holder, method)));
    holder[method] = function (...args) {
      kept.push(...[args[0]].flat().map((piece) => piece.chunk ?? piece));
      return original.apply(this, args);
    };
    await writeSlot(to, filled(pool, 'mine'));
    filled(pool, 'next');
    expect(kept.map(String)).toContain('mine');
  });

  test.each([
    ['fs', 'write'],
    ['fs', 'writev'],
    ['a FileHandle', 'write'],
    ['a FileHandle', 'writev'],
  ])('under a file stream, around the call of %s named %s', async (kind, method) => {
    const [pool, kept] = [fixedPool(2), []];
    const holder = kind === 'fs' ? fs : await open(path(), 'w');
    const original = holder[method];
    onTestFinished(() => void Reflect.set(holder, method, original));
    holder[method] = function (...args) {
      kept.push(...args.flat().filter(Buffer.isBuffer));
      return original.apply(this, args);
    };
    const to = kind === 'fs' ? toFile() : disposable(holder.createWriteStream());
    const words = method === 'write' ? ['mine'] : ['mine', 'ours'];
    to.cork();
    const writes = words.map((word) => writeSlot(to, filled(pool, word)));
    to.uncork();
    await Promise.all(writes);
    for (const word of ['next', 'last']) filled(pool, word);
    expect(kept.map(String)).toEqual(words);
  });

  test('although it was there before the library loaded', async () => {
    const { stdout } = await runScript(
      async ({ createPool, writeSlot }) => {
        const [pool, file] = [createPool({ slotSize: 4 }), (await import('node:fs')).createWriteStream(process.env.TO)];
        const lease = pool.lease();
        lease.payload.appendSlice('mine');
        await writeSlot(file, lease);
        pool.lease().payload.appendSlice('next');
        console.log(String(globalThis.first));
      },
      [
        '--import',
        `data:text/javascript,import { Writable } from 'node:stream';
        process.env.TO = ${JSON.stringify(path())};
        const { write } = Writable.prototype;
        Writable.prototype.write = function (...args) { globalThis.first ||= args[0]; return write.apply(this, args); };`,
      ],
    );
    expect(stdout).toBe('mine\n');
  });
});

test('a FileHandle writes a payload in place, with its slot held', async () => {
  const [pool, path] = [fixedPool(1), join(tempFolder(), 'output')];
  const [file, lease] = [await open(path, 'w'), filled(pool, 'mine')];
  const written = writeSlot(file, lease.payload);
  lease.release();
  expect(pool.tryCreate()).toBe(null);
  await written;
  await file.close();
  expect([readFileSync(path, 'utf8'), pool.stats().live]).toEqual(['mine', 0]);
});
