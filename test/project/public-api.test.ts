// After a change to the public API that you mean: npm test -- public-api --update
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { expect, test } from 'vitest';
import { root, tempFolder } from '../helpers.js';

function listingOf(entry) {
  const folder = tempFolder();
  const compilerOptions = {
    target: 'es2023',
    module: 'nodenext',
    lib: ['es2023', 'esnext.disposable'],
    types: ['node'],
  };
  const configObject = {
    projectFolder: root,
    mainEntryPointFilePath: join(root, entry),
    newlineKind: 'lf',
    compiler: { overrideTsconfig: { compilerOptions, files: [entry] } },
    apiReport: {
      enabled: true,
      reportFileName: 'api',
      reportFolder: folder,
      reportTempFolder: folder,
      includeForgottenExports: true,
    },
  };
  const config = ExtractorConfig.prepare({ configObject, packageJsonFullPath: join(root, 'package.json') });
  Extractor.invoke(config, { localBuild: true, messageCallback: (message) => (message.handled = true) });
  return readFileSync(join(folder, 'api.api.md'), 'utf8').match(/```ts\n\n(.*)```/s)[1];
}

test.each([
  ['slabpool', 'dist/types/index.d.ts'],
  ['slabpool-piscina', 'dist/types/piscina/index.d.ts'],
])(
  'the API of %s is as listed, and every export has a doc comment and a place in the reference',
  async (name, entry) => {
    const listing = listingOf(entry);
    await expect(listing).toMatchFileSnapshot(`../api/${name}.txt`);
    expect(listing.match(/\(undocumented\)\nexport .*/g)).toBeNull();
    const reference = readFileSync(join(root, 'docs/reference.md'), 'utf8');
    const names = Array.from(listing.matchAll(/^export (?:abstract )?\w+ (\w+)/gm), ([, exported]) => exported);
    expect(names.filter((exported) => !new RegExp(`\\b${exported}\\b`).test(reference))).toEqual([]);
  },
);
