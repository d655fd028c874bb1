// The search without slots, on the same search code: node search-rivals.js one-thread|clone TEXT FILE

import { openSync, readSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { isMainThread } from 'node:worker_threads';
import { keepMatches, NEWLINE } from '../../docs/examples/search/lines.js';

/** For each, the fastest of 256 KiB, 1, 2, 4 and 8 MiB. */
const CHUNK = process.argv[2] === 'clone' ? 2 ** 23 : 2 ** 20;

export default function matchingLines({ lines, text }: { lines: Uint8Array; text: string }): Uint8Array {
  const bytes = Buffer.from(lines.buffer, lines.byteOffset, lines.length);
  return new Uint8Array(bytes.subarray(0, keepMatches(bytes, [Buffer.from(text)]).length));
}

/** Calls `visit` with whole lines, which are valid until it settles. */
async function forEachChunk(
  read: (room: Buffer) => number | Promise<number>,
  visit: (lines: Buffer) => unknown,
): Promise<void> {
  const buffer = Buffer.allocUnsafeSlow(CHUNK);
  for (let carried = 0; ; ) {
    const end = carried + (await read(buffer.subarray(carried)));
    if (end === carried) return;
    const cut = buffer.lastIndexOf(NEWLINE, end - 1) + 1;
    await visit(buffer.subarray(0, cut));
    carried = buffer.copy(buffer, 0, cut, end);
  }
}

async function onOneThread(text: string, path: string): Promise<void> {
  const fd = openSync(path, 'r');
  await forEachChunk(
    (room) => readSync(fd, room),
    (lines) => process.stdout.write(matchingLines({ lines, text })),
  );
}

async function byCloning(text: string, path: string): Promise<void> {
  const { Piscina } = await import('piscina');
  const threads = availableParallelism();
  const piscina = new Piscina({ filename: import.meta.url, minThreads: threads, maxThreads: threads });
  const file = await open(path);
  const pending: Promise<Uint8Array>[] = [];
  await forEachChunk(
    async (room) => (await file.read(room)).bytesRead,
    async (lines) => {
      // With a worker free, `run` clones before it returns, so the buffer can be reused with no second copy.
      if (pending.length === threads) process.stdout.write(await (pending.shift() as Promise<Uint8Array>));
      pending.push(piscina.run({ lines, text }));
    },
  );
  for (const result of pending) process.stdout.write(await result);
  await Promise.all([file.close(), piscina.destroy()]);
}

if (isMainThread) {
  const [mode, text, path] = process.argv.slice(2);
  await (mode === 'clone' ? byCloning : onOneThread)(text, path);
}
