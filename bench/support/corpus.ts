import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const NEEDLE = 'status=503';
export const LINES_A_BLOCK = 16_384;
const MATCH_EVERY = 256;
const BLOCKS = 1024;

// The samplers are children of the process that removes it.
const owner = process.argv[1].endsWith('sampler.js') ? process.ppid : process.pid;
const FOLDER = join(tmpdir(), `slabpool-bench-${owner}`);

/** One MiB of 64-byte log lines. */
export function logBlock(): Buffer {
  const lines = Array.from({ length: LINES_A_BLOCK }, (_, i) => {
    const status = i % MATCH_EVERY === 0 ? NEEDLE : `status=${[200, 200, 304, 404][i % 4]}`;
    return `${`GET /items/${(i * 7919) % 100_003} user=${(i * 31).toString(36)} ${status} took=${i % 97}ms`.padEnd(63, '.')}\n`;
  });
  return Buffer.from(lines.join(''));
}

/** The path of a file that holds `block` so many `times`. The first contender that asks for it writes it. */
export function repeatedFile(name: string, block: Buffer, times: number): string {
  const path = join(FOLDER, `${times}-${name}`);
  if (!existsSync(path)) {
    mkdirSync(FOLDER, { recursive: true });
    const fd = openSync(path, 'w');
    for (let i = 0; i < times; i++) writeSync(fd, block);
    fsyncSync(fd);
    closeSync(fd);
  }
  return path;
}

/** A file of 1 GiB, and the length of the lines in it that match. */
export function corpus(): { path: string; matchingBytes: number } {
  return { path: repeatedFile('search.log', logBlock(), BLOCKS), matchingBytes: (BLOCKS * 2 ** 20) / MATCH_EVERY };
}

export function removeCorpus(): void {
  rmSync(FOLDER, { recursive: true, force: true });
}
