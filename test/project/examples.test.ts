import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { examplePath, makePool, makeRunner, root, runProgram } from '../helpers.js';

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
