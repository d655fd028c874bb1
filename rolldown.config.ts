import { defineConfig, type OutputOptions, type Plugin } from 'rolldown';

/** Each entry point, and its path under build/src and dist/types. */
const ENTRIES = Object.entries({ index: 'index.js', piscina: 'piscina/index.js' });

// Piscina starts workers all the time, and each loads the library: three files take a quarter of the time of eighty.
function outputOf(format: 'esm' | 'cjs', extension: string): OutputOptions {
  return {
    dir: 'dist',
    format,
    strict: format === 'cjs',
    entryFileNames: `[name].${extension}`,
    chunkFileNames: `shared.${extension}`,
    minifyInternalExports: false,
    // The declarations carry the doc comments, and each worker would have to parse them.
    comments: { jsdoc: false },
    // V8 folds a constant only within its own module, so all but the two entry points stay together.
    codeSplitting: { groups: [{ name: 'shared', test: /src[\\/](?!piscina[\\/]|index\.js)/ }] },
  };
}

/**
 * Classes with private members match only themselves, so `import` and `require` must share one set of declarations.
 * Those count as CommonJS, which both can read, and `import` gets them through an ES module.
 */
const declarations: Plugin = {
  name: 'declarations',
  generateBundle() {
    const emit = (fileName: string, source: string): string => this.emitFile({ type: 'asset', fileName, source });
    emit('types/package.json', '{ "type": "commonjs" }\n');
    for (const [name, path] of ENTRIES) emit(`${name}.d.ts`, `export * from './types/${path}';\n`);
  },
};

export default defineConfig({
  input: Object.fromEntries(ENTRIES.map(([name, path]) => [name, `build/src/${path}`])),
  platform: 'node',
  external: ['piscina'],
  // Node loads the ES modules even for `require`. The CommonJS build is for loaders that cannot, such as Jest's.
  output: [{ ...outputOf('esm', 'js'), plugins: [declarations] }, outputOf('cjs', 'cjs')],
  logLevel: 'warn',
});
