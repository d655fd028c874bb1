// Runs seeds until one fails, and then prints its story: node test/simulation/main.js FIRST_SEED [RUNS] [MUTANT]
import { createHash } from 'node:crypto';
import { inspect } from 'node:util';
import { applyMutant } from './mutants.js';
import { simulate } from './simulate.js';

const [first, runs = 1] = process.argv.slice(2, 4).map(Number);
const mutant = process.argv[4];
const mix = mutant === undefined ? {} : applyMutant(mutant);
const reachedBy = { piscina: new Set(), shared: new Set() };
const digests = [];

for (let seed = first; seed < first + runs; seed++) {
  const { plan, failure, story, reached } = await simulate(seed, mix);
  digests.push(createHash('sha1').update(story.join()).digest('base64').slice(0, 8));
  for (const name of reached) reachedBy[plan.dispatch].add(name);
  if (failure !== null || runs === 1) console.error(`${inspect(plan, { breakLength: 120 })}\n${story.join('\n')}`);
  if (failure === null) continue;
  console.error(`Replay it: node test/simulation/main.js ${seed}${mutant === undefined ? '' : ` 1 "${mutant}"`}`);
  console.log(JSON.stringify({ seed, failure }));
  process.exitCode = 1;
  break;
}
if (!process.exitCode) {
  const [piscina, shared] = [[...reachedBy.piscina], [...reachedBy.shared]];
  console.log(JSON.stringify({ failure: null, reached: { piscina, shared }, digests }));
}
