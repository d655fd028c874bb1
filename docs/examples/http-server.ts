// A gzip service that slow, stalled and vanishing clients cannot bring down.
// node http-server.js [--port N] [--deadline MS], and then: curl --data-binary @FILE http://127.0.0.1:PORT | gunzip
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { availableParallelism } from 'node:os';
import { finished } from 'node:stream/promises';
import { parseArgs } from 'node:util';
import { SlotRunner } from 'slabpool/piscina';

const { values } = parseArgs({ options: { port: { type: 'string' }, deadline: { type: 'string' } } });

const MAX_BODY = 8 * 2 ** 20;
/** Milliseconds for the whole of a request: the wait for memory, the upload, the work and the reply. */
const DEADLINE = Number(values.deadline ?? 10_000);

const runner = new SlotRunner({
  filename: new URL('../../workers/http-server.js', import.meta.url),
  dispatch: 'shared',
  minThreads: availableParallelism(),
  maxThreads: availableParallelism(),
  // All the bodies together. A request that does not fit waits, and its body stays unread in the socket meanwhile.
  maxBytes: 8 * MAX_BODY,
  maxWaiting: 128,
  // The handler checks its signal, so a cancelled request does not cost a worker.
  grace: 1000,
});

async function compress(request: IncomingMessage, response: ServerResponse): Promise<void> {
  // A body of unknown length gets the largest slot, and the runner refuses it if it outgrows that.
  const size = Number(request.headers['content-length'] ?? MAX_BODY);
  if (size > MAX_BODY) return refuse(response, 413);

  const cancel = new AbortController();
  const deadline = setTimeout(() => cancel.abort(), DEADLINE);
  response.on('close', () => response.writableFinished || cancel.abort());

  // The slot is held until `read` settles, so the replies to slow readers count against the limit on memory too.
  const read = (_: unknown, gzipped: Buffer): Promise<void> => {
    response.writeHead(200, { 'content-type': 'application/gzip', 'content-length': gzipped.length });
    return finished(response.end(gzipped));
  };
  try {
    await runner.run(request, { size, signal: cancel.signal, read });
  } catch (error) {
    refuse(response, statusOf(error as NodeJS.ErrnoException, request));
  } finally {
    clearTimeout(deadline);
  }
}

function statusOf(error: NodeJS.ErrnoException, request: IncomingMessage): number {
  if (error.code === 'SLAB_STREAM_TOO_LONG') return 413;
  if (error.code === 'SLAB_QUEUE_FULL') return 503;
  // The client is to blame for a missed deadline only if the server was reading its body.
  if (error.code === 'ABORT_ERR') return request.readableDidRead && !request.complete ? 408 : 503;
  if (!request.socket.destroyed) console.error(error);
  return 500;
}

function refuse(response: ServerResponse, status: number): void {
  if (response.headersSent) response.destroy();
  // A client that has stalled would otherwise keep its connection.
  else response.writeHead(status, status === 408 ? { connection: 'close' } : {}).end();
}

function stats(): object {
  const { live, waiters } = runner.pool.stats();
  return { ...runner.stats(), live, waiters, workers: runner.piscina.threads.map(({ threadId }) => threadId) };
}

const server = createServer((request, response) => {
  response.on('close', () => server.listening || server.closeIdleConnections());
  if (request.url === '/stats') response.end(JSON.stringify(stats()));
  else void compress(request, response);
});
server.listen(Number(values.port ?? 0), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});

// Requests that have begun are finished. A connection that is still open at the deadline is cut.
process.once('SIGTERM', () => {
  server.close(() => void runner.close());
  setTimeout(() => server.closeAllConnections(), DEADLINE).unref();
});
