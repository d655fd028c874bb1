// Compresses standard input into one gzip member for each part: node gzip-programs.js slabpool|one-thread
import { readSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { gzipSync } from 'node:zlib';
import { usualThreads } from '../../docs/examples/command/workers.js';

const PART_SIZE = 2 ** 20;

async function onWorkers(): Promise<void> {
  const { SlotRunner } = await import('slabpool/piscina');
  const filename = new URL('../../workers/compress.js', import.meta.url);
  const threads = { minThreads: usualThreads(), maxThreads: usualThreads() };
  const runner = new SlotRunner({ filename, dispatch: 'shared', ...threads });
  await pipeline(process.stdin, runner.transform({ size: PART_SIZE }), process.stdout);
  await runner.close();
}

/** `createGzip` would compress on libuv's threads, which makes two. */
function* membersOnOneThread(): Generator<Buffer> {
  const part = Buffer.allocUnsafeSlow(PART_SIZE);
  for (let count = -1; count !== 0; ) {
    let filled = 0;
    for (; count !== 0 && filled < part.length; filled += count) count = readSync(0, part.subarray(filled));
    if (filled > 0) yield gzipSync(part.subarray(0, filled));
  }
}

await (process.argv[2] === 'slabpool' ? onWorkers() : pipeline(membersOnOneThread, process.stdout));
