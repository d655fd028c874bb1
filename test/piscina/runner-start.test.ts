import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Piscina } from 'piscina';
import { expect, onTestFinished, test } from 'vitest';
import { fixture, makePool, makeRunner, root, runProgram, startThread, tempFolder } from '../helpers.js';

/** Piscina's main module, `node:crypto`, and what the lazy exports of `node:fs`, `node:util` and `node:stream` load. */
const NEEDLESS =
  /piscina.dist.index\.js$|^NativeModule (crypto|net|assert|stream\/promises|internal\/(fs\/(promises|streams)|mime|util\/parse_args.*))$/;

test('a worker that has run a plain task has loaded none of the large modules that it does not need', async () => {
  const piscina = new Piscina({ filename: fixture('loaded-modules-plain.js'), minThreads: 1, maxThreads: 1 });
  onTestFinished(() => piscina.destroy());
  const runner = makeRunner(makePool(), { filename: fixture('loaded-modules.js') });
  const [plain, loaded] = await Promise.all([piscina.run(), runner.run('a').then(JSON.parse)]);
  const added = loaded.filter((name) => !plain.includes(name));
  expect(added).toContain('NativeModule timers/promises');
  expect(added.filter((name) => NEEDLESS.test(name))).toEqual([]);
});

test('a worker loads piscina when it makes a runner of its own', async () => {
  const makeOne = async (_, filename) => {
    const require = process.getBuiltinModule('node:module').createRequire(filename);
    const runner = new (require('slabpool/piscina').SlotRunner)({ filename, minThreads: 1, maxThreads: 1 });
    const result = await runner.run('a').finally(() => runner.close());
    return [runner.piscina instanceof require('piscina').Piscina, typeof result];
  };
  expect(await startThread().call(makeOne, fixture('loaded-modules.js'))).toEqual([true, 'string']);
});

test('piscina is looked for beside the main file too, and the import fails if it is nowhere', async () => {
  const folder = tempFolder();
  for (const part of ['dist', 'package.json'])
    cpSync(join(root, part), join(folder, 'library', part), { recursive: true });
  mkdirSync(join(folder, 'program'));
  const main = join(folder, 'program/main.mjs');
  writeFileSync(main, "import '../library/dist/piscina.js';");
  const run = () => runProgram(process.execPath, [main], { env: { ...process.env, NODE_PATH: '' } });
  expect((await run()).stderr).toContain("Cannot find module 'piscina'");
  symlinkSync(join(root, 'node_modules'), join(folder, 'program/node_modules'), 'junction');
  expect(await run()).toMatchObject({ status: 0, stderr: '' });
});
