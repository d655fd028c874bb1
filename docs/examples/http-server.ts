// Request bodies stream into slots, workers compress them, and the reply is written from the slot.
// curl --data-binary @FILE http://127.0.0.1:PORT | gunzip
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type BoundedArray, createPool, fillSlots, SlabError, writeSlot } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';

const MAX_BODY = 2 ** 20;
const WAIT_FOR_SLOT = 500;

// The spare room is for a body that gzip makes longer.
const pool = createPool({ slotSize: MAX_BODY + 4096, capacity: 4, growable: false });
const runner = new SlotRunner({
  pool,
  dispatch: 'shared',
  filename: new URL('../../workers/compress.js', import.meta.url),
});

async function compress(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const gone = new AbortController();
  response.on('close', () => gone.abort());
  const read = (payload: BoundedArray): Promise<void> => {
    response.writeHead(200, { 'content-type': 'application/gzip', 'content-length': payload.length });
    return writeSlot(response, payload);
  };
  // The request outlives the loop, so that a refused body can be drained. A byte past the limit shows a long one.
  const body = request.iterator({ destroyOnReturn: false });
  for await (const lease of fillSlots(pool, body, {
    size: MAX_BODY + 1,
    timeout: WAIT_FOR_SLOT,
    signal: gone.signal,
  })) {
    if (lease.payload.length > MAX_BODY) return refuse(request, response, 413);
    // The task gets no signal: piscina would end a worker to abort it.
    await runner.run(lease, { read });
    return void response.end();
  }
  await refuse(request, response, 400);
}

async function refuse(request: IncomingMessage, response: ServerResponse, status: number): Promise<void> {
  request.resume();
  if (response.headersSent) response.destroy();
  else response.writeHead(status).end();
}

const server = createServer((request, response) => {
  if (request.url === '/stats') return void response.end(JSON.stringify(pool.stats()));
  compress(request, response).catch((error) =>
    refuse(request, response, error instanceof SlabError && error.code === 'SLAB_TIMEOUT' ? 503 : 500),
  );
});
server.listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`));
