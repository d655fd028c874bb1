import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createWriteStream, existsSync, readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { createGzip, gunzipSync } from 'node:zlib';
import compression from 'compression';
import express from 'express';
import { writeSlot } from 'slabpool';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { fixedPool, isPending, tempFolder } from '../helpers.js';
import { disposable, filled, host, http1Exchange, http2Exchange, listen, tcpPair, tlsPair } from '../stream-helpers.js';

/** More than the system buffers for a peer that does not read, and no smaller when compressed. */
const FLOOD = Buffer.alloc(2 ** 24, randomBytes(2 ** 17));
const BODY = FLOOD.subarray(0, 300_000);

const withCode = (code) => expect.objectContaining({ code });

test('writes to a file in place, with any number in flight', async () => {
  const pool = fixedPool(30);
  const path = join(tempFolder(), 'output');
  const file = createWriteStream(path);
  const writes = Array.from({ length: 30 }, (_, i) => writeSlot(file, filled(pool, String(i % 10))));
  expect([pool.stats().live, file.listenerCount('close')]).toEqual([30, 1]);
  await Promise.all(writes);
  expect([pool.stats().live, readFileSync(path, 'utf8')]).toEqual([0, '0123456789'.repeat(3)]);
  file.end();
});

test('gives a stream that keeps its chunks bytes that outlast the slot', async () => {
  const pool = fixedPool(1);
  const kept = [];
  const passThrough = new PassThrough();
  const collector = new Writable({ write: (chunk, _, done) => kept.push(chunk) && done() });
  for (const text of ['one', 'two']) {
    for (const stream of [passThrough, collector]) await writeSlot(stream, filled(pool, text));
  }
  expect([(await passThrough.end().toArray()).join(''), kept.join('')]).toEqual(['onetwo', 'onetwo']);
});

test('frees the slot when the stream cannot take it', async () => {
  const pool = fixedPool(1);
  const failing = new Writable({ write: (_, __, done) => done(new Error('disk full')) });
  await expect(writeSlot(failing, filled(pool, 'a'))).rejects.toThrow('disk full');
  await expect(writeSlot(new PassThrough().destroy(), filled(pool, 'a'))).rejects.toThrow('closed');
  await expect(writeSlot({}, filled(pool, 'a'))).rejects.toThrow(TypeError);
  expect(pool.stats().live).toBe(0);
});

function throughExpress(request, response, next) {
  const app = express().use(compression({ level: 1 }));
  app.use(() => {
    response.type('text');
    next();
  });
  app(request, response);
}

/** Wraps `write` on a prototype, and drops its callback. */
function throughSubclass(_, response, next) {
  const { write } = response;
  const wrapper = { __proto__: Object.getPrototypeOf(response), write: (chunk) => write.call(response, chunk) };
  Object.setPrototypeOf(response, wrapper);
  next();
}

async function socketOf(pair) {
  const { socket, client } = await pair();
  return { to: socket, peer: client, read: () => buffer(client) };
}

async function responseOf(middleware, encoding = 'identity') {
  const { request, response, client, answer } = await http1Exchange({ 'accept-encoding': encoding }, middleware);
  client.end();
  await once(request.resume(), 'end');
  const decode = encoding === 'gzip' ? gunzipSync : (bytes) => bytes;
  return { to: response, peer: client, read: async () => decode(await buffer(await answer)) };
}

async function http1Request() {
  const { client, request } = await http1Exchange();
  return { to: client, peer: request, read: () => buffer(request) };
}

/** With its request read, Node destroys the stream as soon as the last frame is out. */
async function http2Response(event) {
  const { client, request, response } = await http2Exchange(event);
  client.end();
  await once(request.resume(), 'end');
  return { to: response, peer: client, read: () => buffer(client) };
}

async function http2Request() {
  const { client, request } = await http2Exchange('stream');
  return { to: client, peer: request, read: () => buffer(request.iterator({ destroyOnReturn: false })) };
}

describe.each([
  ['a socket', true, () => socketOf(tcpPair)],
  ['a TLS socket', true, () => socketOf(tlsPair)],
  ['an HTTP/1 response', true, responseOf],
  ['an HTTP/1 request', true, http1Request],
  ['an HTTP/2 response', false, () => http2Response('request')],
  ['an HTTP/2 stream', false, () => http2Response('stream')],
  ['an HTTP/2 request', false, http2Request],
  ['Express with gzip', false, () => responseOf(throughExpress, 'gzip')],
  ['Express with compression declined', false, () => responseOf(throughExpress)],
  ['a response that drops callbacks', false, () => responseOf(throughSubclass)],
])('to %s', (_, inPlace, start) => {
  test('small and large slots arrive whole, and leave no listener', async () => {
    const pool = fixedPool(1, { slotSize: BODY.length });
    const { to, read } = await start();
    const received = read();
    const warn = vi.spyOn(process, 'emitWarning');
    onTestFinished(() => warn.mockRestore());
    const parts = Array.from({ length: 36 }, (_, i) => BODY.subarray(i, [i + 5, i, BODY.length][i % 3]));
    for (const part of parts) await writeSlot(to, filled(pool, part));
    to.end();
    expect([(await received).equals(Buffer.concat(parts)), warn.mock.calls]).toEqual([true, []]);
  });

  test('slots that are in flight at the end resolve', async () => {
    const pool = fixedPool(12, { slotSize: BODY.length });
    const { to, read } = await start();
    const parts = Array.from({ length: 12 }, (_, i) => BODY.subarray(i));
    const writes = parts.map((part) => writeSlot(to, filled(pool, part)));
    to.end();
    const [received] = await Promise.all([read(), ...writes]);
    expect(received.equals(Buffer.concat(parts))).toBe(true);
  });

  test.each([
    ['the peer goes', ({ peer }) => peer.destroy()],
    ['it is destroyed', ({ to }) => to.destroy()],
    ['it has ended and the peer goes', ({ to, peer }) => [to.end(), peer.destroy()]],
  ])('a write is held back, and rejects when %s', async (_, cut) => {
    const pool = fixedPool(1, { slotSize: FLOOD.length });
    const ends = await start();
    const writing = writeSlot(ends.to, filled(pool, FLOOD));
    expect([await isPending(writing), pool.stats().live]).toEqual([true, inPlace ? 1 : 0]);
    cut(ends);
    await expect(writing).rejects.toEqual(withCode(expect.stringMatching(/^E/)));
    await expect(writeSlot(ends.to, filled(pool, 'late'))).rejects.toThrow();
    expect(pool.stats().live).toBe(0);
  });

  test('a write after the end rejects', async () => {
    const pool = fixedPool(1);
    const { to, read } = await start();
    void read().catch(() => {});
    await writeSlot(to, filled(pool, 'first'));
    to.end();
    await expect(writeSlot(to, filled(pool, 'late'))).rejects.toEqual(withCode('ERR_STREAM_WRITE_AFTER_END'));
  });
});

describe('a pipelined response', () => {
  async function pipelined() {
    const server = createServer();
    const client = disposable(connect(await listen(server), host));
    const get = (connection) => `POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 1\r\nConnection: ${connection}\r\n\r\nx`;
    const responses = [];
    client.write(get('keep-alive') + get('close'));
    await new Promise((resolve) => server.on('request', (_, response) => responses.push(response) === 2 && resolve()));
    return { client, first: responses[0], second: responses[1] };
  }

  test('waits for its turn with a copy', async () => {
    const pool = fixedPool(1);
    const { client, first, second } = await pipelined();
    const writing = writeSlot(second, filled(pool, 'two'));
    expect(await isPending(writing)).toBe(true);
    await writeSlot(first, filled(pool, 'one'));
    first.end();
    await writing;
    second.end();
    expect(await text(client)).toMatch(/\r\none\r\n.*\r\ntwo\r\n/s);
  });

  test.each([
    ['read', (request) => request.toArray()],
    ['left', (request) => request.some(() => true)],
  ])('rejects when the connection goes, with its request %s', async (_, use) => {
    const pool = fixedPool(1);
    const { client, second } = await pipelined();
    await use(second.req);
    const writing = writeSlot(second, filled(pool, 'two'));
    client.resetAndDestroy();
    await expect(writing).rejects.toThrow(/closed|aborted|ECONNRESET/);
    await expect(writeSlot(second, filled(pool, 'late'))).rejects.toThrow(/closed|aborted|ECONNRESET/);
  });
});

test('a write that a socket took at once resolves, although the socket is destroyed before it calls back', async () => {
  const { socket, client } = await tcpPair();
  const writing = writeSlot(socket, filled(fixedPool(1), 'bye'));
  socket.destroy();
  expect(await Promise.all([writing, text(client)])).toEqual([undefined, 'bye']);
});

test('a compressor that is destroyed in mid-write rejects', async () => {
  const gzip = createGzip();
  const writing = writeSlot(gzip, filled(fixedPool(1), 'lost'));
  gzip.destroy();
  await expect(writing).rejects.toEqual(withCode('ERR_STREAM_PREMATURE_CLOSE'));
});

test('a stream that fails and never closes rejects, then and later', async () => {
  const pool = fixedPool(1);
  const file = createWriteStream(join(tempFolder(), 'missing/file'), { autoClose: false });
  for (let i = 0; i < 2; i++) await expect(writeSlot(file, filled(pool, 'a'))).rejects.toEqual(withCode('ENOENT'));
});

test.each([
  ['passes on', (write, chunk, callback) => write(chunk, callback)],
  ['drops', (write, chunk) => write(chunk)],
])('behind a wrapper that %s the callback, the stream still has the last word', async (_, wrapper) => {
  const pool = fixedPool(1);
  const callbacks = [];
  const stream = new Writable({ write: (_, __, done) => callbacks.push(done) });
  stream.write = wrapper.bind(null, stream.write.bind(stream));
  for (const error of [undefined, new Error('disk full')]) {
    const outcome = writeSlot(stream, filled(pool, 'a')).catch((failure) => failure);
    expect(await isPending(outcome)).toBe(true);
    callbacks.pop()(error);
    expect(await outcome).toBe(error);
  }
});

describe('to a FileHandle', () => {
  async function openForTest(path) {
    const file = await open(path, 'w');
    onTestFinished(() => file.close());
    return file;
  }

  test.each([
    ['in place', false],
    ['through short writes', true],
  ])('slots go in order, %s', async (_, isShort) => {
    const pool = fixedPool(20);
    const path = join(tempFolder(), 'output');
    const file = await openForTest(path);
    await file.write('head ');
    const write = file.write.bind(file);
    if (isShort)
      vi.spyOn(file, 'write').mockImplementation((bytes, at, length) => write(bytes, at, Math.min(length, 3)));
    const lines = Array.from({ length: 20 }, (_, i) => `this is line ${i}\n`);
    const writes = lines.map((line) => writeSlot(file, filled(pool, line)));
    expect(pool.stats().live).toBe(isShort ? 0 : 20);
    await Promise.all(writes);
    expect([pool.stats().live, readFileSync(path, 'utf8')]).toEqual([0, `head ${lines.join('')}`]);
  });

  test.skipIf(!existsSync('/dev/full'))('a failure rejects the writes behind it, which are not tried', async () => {
    const pool = fixedPool(2);
    const file = await openForTest('/dev/full');
    const write = vi.spyOn(file, 'write');
    const codes = await Promise.all(
      ['a', 'b'].map((line) => writeSlot(file, filled(pool, line)).catch(({ code }) => code)),
    );
    expect([codes, write.mock.calls.length, pool.stats().live]).toEqual([['ENOSPC', 'ENOSPC'], 1, 0]);
  });
});

describe('to a web stream', () => {
  test('each slot is a buffer of its own, in order, and the stream stays unlocked', async () => {
    const pool = fixedPool(1);
    const kept = [];
    const stream = new WritableStream({
      write: async ({ buffer }) => kept.push(structuredClone(buffer, { transfer: [buffer] })),
    });
    await Promise.all(['one', 'two'].map((word) => writeSlot(stream, filled(pool, word))));
    expect([kept.map((bytes) => String(Buffer.from(bytes))), stream.locked]).toEqual([['one', 'two'], false]);
  });

  test('a write waits for the reader, and rejects if that cancels', async () => {
    const pool = fixedPool(1);
    const { readable, writable } = new TransformStream();
    const outcome = writeSlot(writable, filled(pool, 'a')).catch((error) => error.message);
    expect(await isPending(outcome)).toBe(true);
    await readable.cancel(new Error('enough'));
    expect(await outcome).toBe('enough');
    await expect(writeSlot(writable, filled(pool, 'b'))).rejects.toThrow('enough');
  });

  test('one that is closed or locked rejects', async () => {
    const pool = fixedPool(1);
    const [closed, locked] = [new WritableStream(), new WritableStream()];
    await closed.close();
    locked.getWriter();
    await expect(writeSlot(closed, filled(pool, 'a'))).rejects.toEqual(withCode(expect.stringMatching(/^ERR_/)));
    await expect(writeSlot(locked, filled(pool, 'a'))).rejects.toThrow(/locked/);
    expect(pool.stats().live).toBe(0);
  });
});
