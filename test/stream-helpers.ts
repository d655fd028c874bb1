import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs, { writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import fc from 'fast-check';
import { fillSlots } from 'slabpool';
import { onTestFinished } from 'vitest';
import { tempFolder } from './helpers.js';

export const host = '127.0.0.1';

export async function collect(pool, source, options) {
  const slots = [];
  for await (const { handle } of fillSlots(pool, source, options))
    slots.push(pool.boundedArray(handle).toString('latin1'));
  return slots;
}

/** `bytes` in chunks whose lengths are `sizes`, over and over. */
export function chunked(bytes, sizes) {
  const chunks = [];
  for (let at = 0; at < bytes.length; at += chunks.at(-1).length) {
    chunks.push(bytes.subarray(at, at + sizes[chunks.length % sizes.length]));
  }
  return chunks;
}

export const chunkSizes = fc.array(fc.integer({ min: 1, max: 100 }), { minLength: 1 });

export async function fileOf(contents) {
  const path = join(tempFolder(), 'input');
  writeFileSync(path, contents);
  const file = await open(path);
  onTestFinished(() => file.close());
  return file;
}

export function filled(pool, contents) {
  const lease = pool.lease();
  pool.boundedArray(lease.handle).appendSlice(contents);
  return lease;
}

/** A stream that may fail unheard, and ends with the test. */
export function disposable(stream) {
  onTestFinished(() => void stream.destroy());
  return stream.on('error', () => {});
}

/** A file's stream whose system calls wait for `open()`. `shared` says of each chunk whether it lay in a slot. */
export function heldFile(options = {}) {
  const [path, shared] = [join(tempFolder(), 'output'), []];
  let open = () => {};
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  const held =
    (call) =>
    (fd, chunks, ...rest) => {
      for (const { buffer } of [chunks].flat()) shared.push(buffer instanceof SharedArrayBuffer);
      // With these words in its source it passes for Node's own function, and so is given the slot itself.
      const binding = { writeBuffer: call };
      void opened.then(() => binding.writeBuffer(fd, chunks, ...rest));
    };
  const calls = { open: fs.open, close: fs.close, write: held(fs.write), writev: held(fs.writev) };
  const stream = disposable(fs.createWriteStream(path, { ...options, fs: calls }));
  const file = { stream, shared, text: () => fs.readFileSync(path, 'utf8'), open: () => open() ?? file };
  return file;
}

/** Returns the port. */
export async function listen(server) {
  const sockets = [];
  server.on('connection', (socket) => sockets.push(socket));
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen(0, host), 'listening');
  return server.address().port;
}

export async function tcpPair() {
  const server = net.createServer({ allowHalfOpen: true });
  const client = disposable(net.connect(await listen(server), host));
  return { client, socket: (await once(server, 'connection'))[0] };
}

export async function tlsPair() {
  const psk = randomBytes(32);
  const options = { ciphers: 'PSK-AES128-GCM-SHA256', maxVersion: 'TLSv1.2' };
  const server = tls.createServer({ ...options, allowHalfOpen: true, pskCallback: () => psk });
  const port = await listen(server);
  const identity = { pskCallback: () => ({ psk, identity: 'test' }), checkServerIdentity: () => {} };
  const client = disposable(tls.connect({ ...options, ...identity, port, host }));
  return { client, socket: (await once(server, 'secureConnection'))[0] };
}

/** A POST whose body has not ended. `middleware` gets it first, and calls back. */
export async function http1Exchange(headers = {}, middleware = (_, __, next) => next()) {
  const server = http.createServer((request, response) =>
    middleware(request, response, () => server.emit('handled', request, response)),
  );
  const client = disposable(http.request({ host, port: await listen(server), method: 'POST', agent: false, headers }));
  client.flushHeaders();
  const answer = new Promise((resolve) => client.on('response', (incoming) => resolve(disposable(incoming))));
  const [request, response] = await once(server, 'handled');
  return { client, answer, server, request, response };
}

/** The same over HTTP/2. For the event 'stream', the request and the response are the one raw stream. */
export async function http2Exchange(event = 'request') {
  const server = http2.createServer();
  const session = disposable(http2.connect(`http://${host}:${await listen(server)}`));
  const client = disposable(session.request({ ':method': 'POST' }));
  const answer = new Promise((resolve) => client.on('response', resolve));
  const [request, response] = await once(server, event);
  return { client, answer, session, request, response: event === 'stream' ? request : response };
}
