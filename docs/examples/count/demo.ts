// `npm start` with no arguments: the count of a generated log, on one thread and then on workers.
import { execFile } from 'node:child_process';
import { appendFileSync, mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { USAGE } from '../command/arguments.js';
import { Output, reasonOf, TROUBLE } from '../command/output.js';
import { usualThreads } from '../command/workers.js';
import { sampleLog } from './sample.js';

const MEBIBYTES = 320;
const MAIN = fileURLToPath(new URL('main.js', import.meta.url));

const output = new Output('count');
const leaving = new AbortController();

function say(text: string): Promise<unknown> {
  return output.print(Buffer.from(`${text}\n`));
}

/** The file is removed when the process ends, also by Ctrl-C. */
function generateLog(): string {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  }
  const folder = mkdtempSync(join(tmpdir(), 'slabpool-'));
  process.on('exit', () => {
    leaving.abort();
    rmSync(folder, { recursive: true, force: true });
  });
  const [path, block] = [join(folder, 'log.ndjson'), sampleLog()];
  for (let i = 0; i < MEBIBYTES; i++) appendFileSync(path, block);
  return path;
}

/** Each run is a process of its own, so its time includes starting Node and the workers, and neither finds warm code. */
async function timeCount(path: string, workers: number): Promise<{ counts: string; seconds: number }> {
  const options = { env: { ...process.env, JOB_WORKERS: String(workers) }, signal: leaving.signal };
  const start = performance.now();
  const { stdout } = await promisify(execFile)(process.execPath, [MAIN, '--count-by', 'level', path], options);
  return { counts: stdout, seconds: (performance.now() - start) / 1000 };
}

try {
  await say(`Counting ${MEBIBYTES} MiB of generated JSON lines by "level".\n`);
  const [path, threads] = [generateLog(), usualThreads()];
  const alone = await timeCount(path, 0);
  await say(`${alone.counts}\nOne thread: ${alone.seconds.toFixed(2)} s`);
  const { counts, seconds } = await timeCount(path, threads);
  if (counts !== alone.counts) throw new Error(`The workers counted otherwise:\n${counts}`);
  const [who, ratio] = [threads === 1 ? '1 worker' : `${threads} workers`, (alone.seconds / seconds).toFixed(2)];
  await say(`${`${who}:`.padEnd(11)} ${seconds.toFixed(2)} s, ${ratio} times the speed, with the same code and counts`);
  await say(`\n${USAGE}`);
} catch (error) {
  output.complain(`The demonstration in ${tmpdir()} failed: ${reasonOf(error)}`);
  process.exitCode = TROUBLE;
}
