/* The example server, on loopback, with clients that are slow, stall or vanish. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { startExample, until } from '../helpers.js';

const MAX_BODY = 8 * 2 ** 20;
const [LARGEST_SLOTS, MAX_WAITING] = [8, 128];

async function startServer(deadline = 600_000) {
  const child = startExample('http-server', '--deadline', String(deadline));
  const exit = once(child, 'exit');
  const url = String((await once(child.stdout, 'data'))[0]).trim();
  const stats = async () => (await fetch(`${url}/stats`)).json();
  const untilStats = (expected) =>
    until(async () => {
      const now = await stats();
      return Object.entries(expected).every(([key, value]) => now[key] === value);
    });
  /** A request whose body the test writes. Without a `content-length` it takes the largest slot. */
  const open = (headers = {}) => {
    const client = request(url, { method: 'POST', agent: false, headers: { connection: 'keep-alive', ...headers } });
    onTestFinished(() => client.destroy());
    const response = new Promise((resolve) => client.on('response', resolve).on('error', () => {}));
    return { client, response, status: response.then(({ statusCode }) => statusCode) };
  };
  const stall = () => {
    const stalled = open();
    stalled.client.write('a');
    return stalled;
  };
  const post = (body) => fetch(url, { method: 'POST', body });
  const roundTrips = async (body) => gunzipSync(await (await post(body)).arrayBuffer()).equals(body);
  return { child, exit, port: new URL(url).port, stats, untilStats, open, stall, post, roundTrips };
}

const IDLE = { live: 0, waiters: 0, waiting: 0, running: 0 };

test('it compresses bodies of every size, and more of them at once than fit in its memory', async () => {
  const { roundTrips, untilStats } = await startServer();
  const large = Array.from({ length: LARGEST_SLOTS + 4 }, (_, index) => Buffer.alloc(MAX_BODY, index));
  const bodies = [...[0, 1, 4096, 2 ** 18 + 1].map((size) => randomBytes(size)), ...large];
  expect(await Promise.all(bodies.map(roundTrips))).toEqual(bodies.map(() => true));
  await untilStats(IDLE);
});

test('a long body gets 413, whether or not it declares its length', async () => {
  const { open, post, untilStats } = await startServer();
  expect((await post(Buffer.alloc(MAX_BODY + 1))).status).toBe(413);
  const { client, status } = open();
  client.write(Buffer.alloc(MAX_BODY + 1));
  expect(await status).toBe(413);
  await untilStats(IDLE);
});

test('a slow client gets its answer, and stalled ones do not hold it up', async () => {
  const { open, stall, untilStats } = await startServer();
  stall();
  stall();
  await untilStats({ live: 2 });
  const { client, response } = open();
  for (const letter of 'slowly') {
    client.write(letter);
    await sleep(10);
  }
  client.end();
  expect(String(gunzipSync(await buffer(await response)))).toBe('slowly');
});

test('stalled uploads fill its memory and then its backlog, the next gets 503, and all is freed when they vanish', async () => {
  const { stall, post, roundTrips, untilStats } = await startServer();
  const stalled = Array.from({ length: MAX_WAITING }, stall);
  await untilStats({ live: LARGEST_SLOTS, waiting: MAX_WAITING });
  expect((await post('late')).status).toBe(503);
  for (const { client } of stalled) client.destroy();
  await untilStats(IDLE);
  expect(await roundTrips(Buffer.from('next'))).toBe(true);
});

test('at the deadline a stalled upload gets 408, and loses its slot and its connection', async () => {
  const { stall, stats } = await startServer(1000);
  const { statusCode, headers } = await stall().response;
  expect([statusCode, headers.connection]).toEqual([408, 'close']);
  expect(await stats()).toMatchObject(IDLE);
});

test('a client that does not read its reply holds a slot until it vanishes', async () => {
  const { open, stats, untilStats } = await startServer();
  const { client, status } = open();
  client.end(randomBytes(MAX_BODY));
  expect(await status).toBe(200);
  expect(await stats()).toMatchObject({ live: 1 });
  client.destroy();
  await untilStats(IDLE);
});

test('a client that leaves during the work cancels it, and the worker stays', async () => {
  const { open, stats, roundTrips, untilStats } = await startServer();
  const { workers } = await stats();
  const { client } = open();
  // Random text of two letters is the slowest input for gzip. This takes seconds.
  client.end(randomBytes(MAX_BODY).map((byte) => byte & 1));
  await untilStats({ running: 1 });
  client.destroy();
  await untilStats(IDLE);
  expect(await stats()).toMatchObject({ completed: 0, failed: 1, workers });
  expect(await roundTrips(Buffer.from('next'))).toBe(true);
});

test('after SIGTERM it refuses new connections, finishes its requests, and exits with 0', async () => {
  const { child, exit, post, stall, untilStats } = await startServer();
  const { client, response } = stall();
  await untilStats({ live: 1 });
  child.kill('SIGTERM');
  await until(() =>
    post('').then(
      () => false,
      ({ cause }) => cause.code === 'ECONNREFUSED',
    ),
  );
  client.end('bc');
  expect(String(gunzipSync(await buffer(await response)))).toBe('abc');
  expect(await exit).toEqual([0, null]);
});

test('after SIGTERM a client that never finishes its headers is cut at the deadline', async () => {
  const { child, exit, port, stats } = await startServer(200);
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  await new Promise((resolve) => socket.write('POST / HTTP/1.1\r\n', resolve));
  await stats();
  child.kill('SIGTERM');
  expect(await exit).toEqual([0, null]);
});
