import { closeSync, existsSync, fsyncSync, openSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const NEEDLE = 'status=503';
export const LINES_A_BLOCK = 16_384;
const MATCH_EVERY = 256;
const BLOCKS = 1024;

// The samplers are children of the process that removes it.
const owner = process.argv[1].endsWith('sampler.js') ? process.ppid : process.pid;
const PATH = join(tmpdir(), `slabpool-bench-${owner}.log`);

/** One MiB of 64-byte log lines. */
export function logBlock(): Buffer {
  const lines = Array.from({ length: LINES_A_BLOCK }, (_, i) => {
    const status = i % MATCH_EVERY === 0 ? NEEDLE : `status=${[200, 200, 304, 404][i % 4]}`;
    return `${`GET /items/${(i * 7919) % 100_003} user=${(i * 31).toString(36)} ${status} took=${i % 97}ms`.padEnd(63, '.')}\n`;
  });
  return Buffer.from(lines.join(''));
}

/** A file of 1 GiB, and the length of the lines in it that match. */
export function corpus(): { path: string; matchingBytes: number } {
  if (!existsSync(PATH)) {
    const [fd, block] = [openSync(PATH, 'w'), logBlock()];
    for (let i = 0; i < BLOCKS; i++) writeSync(fd, block);
    fsyncSync(fd);
    closeSync(fd);
  }
  return { path: PATH, matchingBytes: (BLOCKS * 2 ** 20) / MATCH_EVERY };
}

export function removeCorpus(): void {
  rmSync(PATH, { force: true });
}
