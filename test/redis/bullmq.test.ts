// Needs a Redis on 127.0.0.1, at REDIS_PORT or 6379: npm run test:redis
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { gunzipSync } from 'node:zlib';
import { Queue } from 'bullmq';
import { expect, onTestFinished, test } from 'vitest';
import { startExample, until } from '../helpers.js';

test('every job completes when one of two processes is killed in mid-job', async () => {
  const connection = { host: '127.0.0.1', port: Number(process.env.REDIS_PORT ?? 6379), retryStrategy: null };
  const queue = new Queue(`slabpool-${randomUUID()}`, { connection });
  await queue.waitUntilReady();
  onTestFinished(() => queue.obliterate({ force: true }).then(() => queue.close()));
  const texts = Array.from({ length: 60 }, () => randomBytes(300_000).toString('hex'));
  const added = await queue.addBulk(texts.map((data) => ({ name: 'compress', data })));

  // Frozen until it is seen to hold jobs, so that the kill cannot fall between two of them.
  const victim = startExample('bullmq-worker', queue.name);
  await once(victim.stdout, 'data');
  victim.kill('SIGSTOP');
  expect(await queue.getActiveCount()).toBeGreaterThan(0);
  expect(await queue.getActiveCount()).toBeLessThanOrEqual(4);
  const survivor = startExample('bullmq-worker', queue.name);
  await once(survivor.stdout, 'data');
  victim.kill('SIGKILL');

  await until(async () => (await queue.getCompletedCount()) === texts.length);
  const jobs = await Promise.all(added.map(({ id }) => queue.getJob(id)));
  expect(jobs.every((job, i) => String(gunzipSync(Buffer.from(job.returnvalue, 'base64'))) === texts[i])).toBe(true);
  expect(jobs.some((job) => job.attemptsStarted > 1)).toBe(true);
  survivor.kill('SIGTERM');
  expect(await once(survivor, 'exit')).toEqual([0, null]);
});
