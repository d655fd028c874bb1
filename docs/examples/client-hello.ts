// Captures a real TLS ClientHello into a slot, and decodes it in a worker.
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { connect } from 'node:tls';
import { createPool, fillSlots, t } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';

const MAX_RECORD = 2 ** 14;

const pool = createPool({ slotSize: MAX_RECORD });
const runner = new SlotRunner({ pool, filename: new URL('../../workers/client-hello.js', import.meta.url) });

const server = createServer().listen(0, '127.0.0.1');
await once(server, 'listening');
const { port } = server.address() as AddressInfo;
const ciphers = 'TLS_AES_128_GCM_SHA256:ECDHE-RSA-AES256-GCM-SHA384';
// Nobody answers the hello, so the client ends with an error.
connect({ host: '127.0.0.1', port, servername: 'example.test', ciphers }).on('error', () => {});
const socket: Socket = (await once(server, 'connection'))[0];

// A record is a type and a version in 3 bytes, then a 16-bit length, then the message.
while (socket.read(3) === null) await once(socket, 'readable');
for await (const lease of fillSlots(pool, socket, { lengthPrefix: t.u16 })) {
  console.log(JSON.stringify(await runner.run(lease)));
  break;
}

server.close();
await runner.close();
await pool.close();
