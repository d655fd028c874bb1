import { workerData } from 'node:worker_threads';
import { attach, type Handle } from 'slabpool';

// Tinypool puts its own data first.
const pool = attach(workerData[1]);

export default function shout(handle: Handle): void {
  // While it is a lease no other thread can free it, and if this one dies, recovery does.
  const lease = pool.claim(handle);
  try {
    const payload = pool.boundedArray(handle);
    payload.replaceRange(0, payload.length, payload.toString().toUpperCase());
  } finally {
    lease.keep();
  }
}
