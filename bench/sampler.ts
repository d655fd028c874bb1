// One contender of one comparison, in a process of its own. Prints its samples as JSON.
import { Bench } from 'tinybench';
import { comparisons } from './comparisons/index.js';

const [id, name] = process.argv.slice(2);
const [{ contenders, samples = [5, 7] }] = comparisons.filter((comparison) => comparison.id === id);
const sample = await contenders[name]();
const [warmupIterations, iterations] = samples;
const warmup = warmupIterations > 0;
const bench = new Bench({
  time: 0,
  warmupTime: 0,
  warmup,
  warmupIterations,
  iterations,
  retainSamples: true,
  throws: true,
});
bench.add(name, async () => ({ overriddenDuration: await sample() }), { async: true });
const [{ result }] = await bench.run();
if (result.state !== 'completed') throw new Error(`${id}: ${name} did not complete.`);
process.stdout.write(JSON.stringify(result.latency.samples), () => process.exit(0));
