import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../helpers.js';

/** A folder imports only from itself and from those before it. `core` holds only the class that joins its parts. */
const FOLDERS = [
  'memory',
  'core/words',
  'core/sync',
  'core/slots',
  'core/queues',
  'core',
  'core/upkeep',
  'core/inspect',
  'layout',
  'containers',
  'io',
  'waiting',
  'pool',
  'channel',
  'control',
  'streams',
  'values',
  'piscina/worker',
  'piscina',
  'piscina/messages',
  'piscina/shared',
];
const isCore = (folder) => folder.startsWith('core');
const KNOW_NO_THREADS = ['layout', 'containers', 'io'];

const names = readdirSync(join(root, 'src'), { recursive: true }).filter((name) => name.endsWith('.ts'));
const files = names.map((name) => {
  const source = readFileSync(join(root, 'src', name), 'utf8').replace(/\/\*.*?\*\//gs, '');
  const paths = Array.from(source.matchAll(/ from '(.+)';/g), ([, path]) => path);
  const imports = paths.map((path) => (path.startsWith('.') ? join(dirname(name), path.replace(/js$/, 'ts')) : path));
  return { name, folder: dirname(name), source, imports };
});

test('every folder has its place in the order', () => {
  expect(new Set(files.map(({ folder }) => folder))).toEqual(new Set(['.', ...FOLDERS]));
});

test.each(FOLDERS)('%s imports only from above it, and from no package but its own', (folder) => {
  const above = FOLDERS.slice(0, FOLDERS.indexOf(folder) + 1);
  const allowed = ['.', ...above.filter((other) => !isCore(other) || !KNOW_NO_THREADS.includes(folder))];
  const isAllowed = (path) =>
    path.endsWith('.ts') ? allowed.includes(dirname(path)) : path.startsWith('node:') || path === folder.split('/')[0];
  for (const { name, source, imports } of files.filter((file) => file.folder === folder)) {
    // The runner is where the two dispatches are chosen from.
    const isChoice = (path) => name === 'piscina/slot-runner.ts' && path.endsWith('-dispatch.ts');
    expect(
      imports.filter((path) => !isAllowed(path) && !isChoice(path)),
      name,
    ).toEqual([]);
    if (!isCore(folder)) expect(source, name).not.toContain('Atomics.');
  }
});

test('no file imports itself by way of others, even for a type', () => {
  const left = new Map(files.map(({ name, imports }) => [name, imports]));
  for (let before = -1; left.size !== before; ) {
    before = left.size;
    for (const [name, imports] of left) if (!imports.some((path) => left.has(path))) left.delete(name);
  }
  expect([...left.keys()]).toEqual([]);
});

test('a member is made private only with #', () => {
  expect(files.filter(({ source }) => /^\s*private (?!constructor)/m.test(source)).map(({ name }) => name)).toEqual([]);
});
