// Bundles the checks and their workers. A warning is a failure.
const webpack = require('webpack');

const config = {
  mode: 'production',
  target: 'node',
  entry: { main: './main.mjs', worker: './worker.mjs', holder: './holder.mjs' },
  output: { path: `${__dirname}/webpack`, filename: '[name].cjs', library: { type: 'commonjs-static' } },
  externals: { piscina: 'commonjs piscina' },
};

webpack(config, (error, stats) => {
  if (error) throw error;
  if (stats.hasErrors() || stats.hasWarnings()) throw new Error(stats.toString('errors-warnings'));
});
