import { defineConfig } from 'rolldown';

// Piscina starts workers all the time, and each loads the library: three files take a quarter of the time of eighty.
export default defineConfig({
  input: { index: 'build/src/index.js', piscina: 'build/src/piscina/index.js' },
  platform: 'node',
  external: ['piscina'],
  output: {
    dir: 'dist',
    chunkFileNames: 'shared.js',
    minifyInternalExports: false,
    // V8 folds a constant only within its own module, so all but the two entry points stay together.
    codeSplitting: { groups: [{ name: 'shared', test: /src[\\/](?!piscina[\\/]|index\.js)/ }] },
  },
  logLevel: 'warn',
});
