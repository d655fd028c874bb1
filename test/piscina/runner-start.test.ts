import { Piscina } from 'piscina';
import { expect, onTestFinished, test } from 'vitest';
import { fixture, makePool, makeRunner } from '../helpers.js';

/** `node:crypto`, `node:net`, and what the lazy exports of `node:fs`, `node:util` and `node:stream` load. */
const NEEDLESS =
  /^NativeModule (crypto|net|stream\/promises|internal\/(fs\/(promises|streams)|mime|util\/parse_args.*))$/;

test('a worker that has run a plain task has loaded none of the large modules that it does not need', async () => {
  const piscina = new Piscina({ filename: fixture('loaded-modules-plain.js'), minThreads: 1, maxThreads: 1 });
  onTestFinished(() => piscina.destroy());
  const runner = makeRunner(makePool(), { filename: fixture('loaded-modules.js') });
  const [plain, loaded] = await Promise.all([piscina.run(), runner.run('a').then(JSON.parse)]);
  const added = loaded.filter((name) => !plain.includes(name));
  expect(loaded).toContain('NativeModule timers/promises');
  expect(added.filter((name) => NEEDLESS.test(name))).toEqual([]);
});
