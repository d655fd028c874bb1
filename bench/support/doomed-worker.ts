import { parentPort, workerData } from 'node:worker_threads';
import { attach } from 'slabpool';

const pool = attach(workerData.shared);
pool.destroy(pool.create());
if (workerData.state !== 'idle') pool.lease();
parentPort?.on('message', () => {}).postMessage('ready');
// Nearly all of this loop is inside the gate.
while (workerData.state === 'busy') pool.destroyMany(pool.createMany(new Float64Array(64)));
