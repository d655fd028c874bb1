// Runs the checks with no test runner: node main.mjs WORKER HOLDER
import { resolve } from 'node:path';
import * as library from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';
import checksOf from './checks.cjs';

async function main() {
  const [worker, holder] = process.argv.slice(2).map((path) => resolve(path));
  for (const [name, check] of checksOf({ library, SlotRunner, worker, holder })) {
    console.log(name);
    await check();
  }
  console.log('passed');
}

// A CommonJS bundle cannot await at the top level.
void main();
