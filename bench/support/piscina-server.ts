/*
 * docs/examples/http-server.ts on plain piscina, with the same limit on a body, deadline and backlog. It has no limit on
 * memory. With the argument `cancels` it gives each task a signal. Without it, the work of a client that has left is finished.
 */
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { availableParallelism } from 'node:os';
import { Piscina } from 'piscina';

const MAX_BODY = 8 * 2 ** 20;
const DEADLINE = 10_000;
const cancels = process.argv[2] === 'cancels';

const piscina = new Piscina<Uint8Array, Uint8Array>({
  filename: new URL('piscina-server-worker.js', import.meta.url).href,
  minThreads: availableParallelism(),
  maxThreads: availableParallelism(),
  maxQueue: 128,
  // A task with a signal has its worker to itself anyway.
  concurrentTasksPerWorker: cancels ? 1 : 64,
  recordTiming: false,
});

/** The body is copied once, into a buffer that can be transferred. */
function readBody(request: IncomingMessage, size: number): Promise<Buffer> {
  const body = Buffer.allocUnsafeSlow(size);
  let length = 0;
  return new Promise((resolve, reject) => {
    request.on('data', (chunk: Buffer) => {
      length += chunk.copy(body, length);
    });
    request.on('end', () => resolve(body)).on('error', reject);
  });
}

async function compress(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const size = Number(request.headers['content-length']);
  if (!(size <= MAX_BODY)) return void response.writeHead(413).end();
  const cancel = cancels ? new AbortController() : undefined;
  const deadline = setTimeout(() => response.destroy(), DEADLINE);
  response.on('close', () => {
    clearTimeout(deadline);
    if (!response.writableFinished) cancel?.abort();
  });
  try {
    const body = await readBody(request, size);
    const gzipped = await piscina.run(body, { transferList: [body.buffer] as never, signal: cancel?.signal });
    response.writeHead(200, { 'content-type': 'application/gzip', 'content-length': gzipped.length }).end(gzipped);
  } catch {
    response.writeHead(503).end();
  }
}

const server = createServer((request, response) => void compress(request, response));
server.listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`));
