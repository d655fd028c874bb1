import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from './helpers.js';

const FOLDERS = ['memory', 'core', 'layout', 'containers', 'io', 'pool', 'piscina'];

test.each(FOLDERS)('%s imports only from above it, and from no package but its own', (folder) => {
  const allowed = [
    /^node:/,
    /^\.\/|^\.\.\/\w+\.js$/,
    ...FOLDERS.slice(0, FOLDERS.indexOf(folder)).map((above) => `../${above}/`),
  ];
  if (folder === 'piscina') allowed.push(/^piscina$/);
  for (const name of readdirSync(join(root, 'src', folder))) {
    const source = readFileSync(join(root, 'src', folder, name), 'utf8').replace(/\/\*.*?\*\//gs, '');
    const imports = Array.from(source.matchAll(/ from '(.+)';/g), ([, path]) => path);
    expect(
      imports.filter((path) => !allowed.some((pattern) => path.match(pattern))),
      name,
    ).toEqual([]);
    if (folder !== 'core') expect(source, name).not.toContain('Atomics.');
  }
});
