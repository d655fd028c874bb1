import { expect, test } from 'vitest';
import { runProgram } from '../helpers.js';

const hasRoom = process.platform === 'linux' && process.arch === 'x64';

/** Makes 40 pools, and prints how many of them then create and destroy with no call of `Atomics`. */
const script = `
  const { createPool } = require('slabpool');
  const pools = Array.from({ length: 40 }, () => createPool({ slotSize: 64, maxCapacity: 8 }));
  for (const pool of pools) pool.destroy(pool.create());
  const { compareExchange } = Atomics;
  let calls = 0;
  Atomics.compareExchange = (...values) => (calls++, compareExchange(...values));
  const without = pools.filter((pool) => {
    calls = 0;
    pool.destroy(pool.create());
    return calls === 0;
  });
  for (const pool of pools) pool.check();
  console.log(String(without.length));
`;

test.runIf(hasRoom).each([
  ['the first 16 pools', 'exec "$0" -e "$1"', 16],
  ['no pool under ulimit -v', 'ulimit -v 30000000; exec "$0" -e "$1"', 0],
  ['no pool under --jitless', 'exec "$0" --jitless -e "$1"', 0],
  ['no pool under SLABPOOL_NO_WASM', 'SLABPOOL_NO_WASM=1 exec "$0" -e "$1"', 0],
])('WebAssembly swaps for %s, and all of them work', async (_, command, count) => {
  const { stdout } = await runProgram('sh', ['-c', `unset SLABPOOL_NO_WASM; ${command}`, process.execPath, script]);
  expect(stdout).toBe(`${count}\n`);
});
