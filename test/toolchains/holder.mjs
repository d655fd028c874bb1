// Makes an item, takes a lease, and waits to be killed.
import { parentPort, workerData } from 'node:worker_threads';
import { attach } from 'slabpool';

const pool = attach(workerData);
const item = pool.create();
pool.bytes(item).write('kept');
pool.lease();
parentPort.on('message', () => {}).postMessage(item);
