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

/** `import` can give the real timers after a test has faked them, and it gives a test runner's own `createRequire`. */
const STILL_IMPORTED = ['node:timers', 'node:module'];

/** Node 21, and Node 22 before 22.3, have no `getBuiltinModule`. */
const GET_BUILT_IN = `import { Module as NodeModule } from "node:module";
const getBuiltIn = (name) => process.getBuiltinModule?.(name) ?? NodeModule.createRequire(process.execPath)(name);
`;

/**
 * To `import` one of Node's modules reads all of its lazy exports, which loads dozens of further modules on every thread.
 * So the ES modules fetch them as `require` does. A form of import that is not matched here stays as it is.
 */
const builtIns: Plugin = {
  name: 'built-ins',
  renderChunk(code) {
    const fetched = code.replace(/^import (\{.*\}) from "(node:.+)";$/gm, (line, names: string, module) =>
      STILL_IMPORTED.includes(module) ? line : `const ${names.replaceAll(' as ', ': ')} = getBuiltIn("${module}");`,
    );
    return fetched === code ? null : GET_BUILT_IN + fetched;
  },
};

export default defineConfig({
  input: Object.fromEntries(ENTRIES.map(([name, path]) => [name, `build/src/${path}`])),
  platform: 'node',
  external: ['piscina'],
  // Node loads the ES modules even for `require`. The CommonJS build is for loaders that cannot, such as Jest's.
  output: [{ ...outputOf('esm', 'js'), plugins: [declarations, builtIns] }, outputOf('cjs', 'cjs')],
  logLevel: 'warn',
});
