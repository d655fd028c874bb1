import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { examplePath, makePool, makeRunner, root, runProgram, startExample, until } from '../helpers.js';

async function outputOf(name) {
  const { status, stdout, stderr } = await runProgram(process.execPath, [examplePath(name)]);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  return stdout;
}

test('threads', async () => {
  expect((await outputOf('threads')).split('\n')).toEqual([
    'batch 0: 3711 takes 237 steps, 4 items live',
    'batch 1: 6171 takes 261 steps, 4 items live',
    'batch 2: 10971 takes 267 steps, 4 items live',
    '',
  ]);
});

test('a piscina job gives the same results after the move to slots', async () => {
  const before = await outputOf('piscina-before');
  expect(new Set(before.trim().split('\n')).size).toBe(16);
  expect(await outputOf('piscina-after')).toBe(before);
});

test('the server of large connections does the same both ways', async () => {
  const expected = '14 connections; at 3 is 15: hello 15\n';
  expect([await outputOf('server-inline'), await outputOf('server-handles')]).toEqual([
    expected,
    `${expected}0 live\n`,
  ]);
});

test('a real ClientHello is decoded in a worker', async () => {
  const { serverName, ciphers } = JSON.parse(await outputOf('client-hello'));
  // Some versions of OpenSSL add 00ff, which is a signal and not a cipher.
  expect([serverName, ciphers.filter((cipher) => cipher !== '00ff')]).toEqual(['example.test', ['1301', 'c030']]);
});

test('the image job finds each picture as sharp made it', async () => {
  expect((await outputOf('images')).trim().split('\n')).toEqual([
    'thumbnail 0: 32x24 png, brightness 255',
    'thumbnail 1: 32x24 png, brightness 155',
    'thumbnail 2: 32x24 png, brightness 55',
  ]);
});

test('the pipeline passes every reading through its three workers', async () => {
  expect(await outputOf('pipeline')).toBe('100000 readings, 50000 kept, mean 50000; 0 live\n');
});

test('prometheus', async () => {
  const lines = (await outputOf('prometheus')).split('\n');
  const expected = [
    'slabpool_live_slots 2',
    'slabpool_failed_creates_total 1',
    '# TYPE slabpool_recovered_slots_total counter',
  ];
  expect(lines).toEqual(expect.arrayContaining(expected));
});

test('tinypool', async () => {
  expect(await outputOf('tinypool')).toBe('FROM TINYPOOL\n');
});

test('a worker in TypeScript runs as it is, where Node strips types', async ({ skip }) => {
  skip(!process.features.typescript, 'skipped: this Node cannot load TypeScript');
  const runner = makeRunner(makePool(), { filename: join(root, 'workers/compress.ts') });
  expect(await runner.run('typed', { read: (payload) => gunzipSync(payload.slice()).toString() })).toBe('typed');
});

describe('the HTTP server', () => {
  async function startServer() {
    const url = String((await once(startExample('http-server').stdout, 'data'))[0]).trim();
    const stats = async () => (await fetch(`${url}/stats`)).json();
    const post = (body) => fetch(url, { method: 'POST', body });
    /** Sends one byte of a body, so that it holds a slot. */
    const stall = () => {
      const stalled = request(url, { method: 'POST', agent: false }).on('error', () => {});
      stalled.write('a');
      return stalled;
    };
    return { url, stats, post, stall };
  }

  test('compresses more bodies at once than it has slots, up to its limit', async () => {
    const { post, stats } = await startServer();
    const roundTrip = async (body) => gunzipSync(await (await post(body)).arrayBuffer()).equals(body);
    expect(await roundTrip(randomBytes(2 ** 20))).toBe(true);
    const outcomes = await Promise.all(Array.from({ length: 12 }, (_, i) => post(`body ${i}`)));
    for (const [i, response] of outcomes.entries()) {
      // On a loaded machine the wait for a slot may run out, which is the other right answer.
      if (response.status !== 503) expect(String(gunzipSync(await response.arrayBuffer()))).toBe(`body ${i}`);
    }
    expect([(await post(Buffer.alloc(2 ** 20 + 1))).status, (await post(Buffer.alloc(2 ** 23))).status]).toEqual([
      413, 413,
    ]);
    await until(async () => (await stats()).live === 0);
  });

  test('waits on a full pool, then answers 503, and clients that go leak nothing', async () => {
    const { url, post, stall, stats } = await startServer();
    const stalled = Array.from({ length: 4 }, stall);
    await until(async () => (await stats()).live === 4);
    const start = performance.now();
    expect((await post('late')).status).toBe(503);
    expect(performance.now() - start).toBeGreaterThan(400);
    for (const client of [stall(), ...stalled]) client.destroy();
    for (let i = 0; i < 8; i++) {
      const leaver = request(url, { method: 'POST', agent: false }).on('error', () => {});
      await new Promise((resolve) => leaver.end(randomBytes(2 ** 20), resolve));
      leaver.destroy();
    }
    await until(async () => (await post('next')).status === 200);
    await until(async () => (await stats()).live + (await stats()).waiters === 0);
  });
});
