// node first-result.js plain|piscina|shared
// Prints the milliseconds from the import of the library to the result of one small task.
import type { Piscina } from 'piscina';

const WORKERS = { minThreads: 2, maxThreads: 2 };
const BYTES = 256;

async function startPlain(): Promise<Pick<Piscina, 'run'>> {
  const { Piscina } = await import('piscina');
  return new Piscina({ ...WORKERS, filename: new URL('plain-length-worker.js', import.meta.url).href });
}

async function startRunner(dispatch: 'piscina' | 'shared'): Promise<{ run(input: Uint8Array): Promise<unknown> }> {
  const { SlotRunner } = await import('slabpool/piscina');
  return new SlotRunner({ ...WORKERS, dispatch, filename: new URL('slot-length-worker.js', import.meta.url) });
}

const kind = process.argv[2] as 'plain' | 'piscina' | 'shared';
const start = performance.now();
const runner = await (kind === 'plain' ? startPlain() : startRunner(kind));
const length = await runner.run(new Uint8Array(BYTES));
const elapsed = performance.now() - start;
// Importing `node:assert` would load, before the clock starts, what piscina needs too.
if (length !== BYTES) throw new Error(`The task returned ${length}.`);
process.stdout.write(String(elapsed), () => process.exit());
