import assert from 'node:assert/strict';
import { parentPort, threadId, workerData } from 'node:worker_threads';
import { attach } from 'slabpool';
import { isIntact, Ledger, seeded, stamp } from './rules.js';

const pool = attach(workerData.shared);
const ledger = new Ledger(workerData.ledger);
const random = seeded(workerData.seed);

function enter(handle) {
  assert.equal(Atomics.exchange(ledger.holders, pool.indexOf(handle), threadId), 0, 'a slot has two holders');
}

function leave(handle) {
  assert.equal(Atomics.exchange(ledger.holders, pool.indexOf(handle), 0), threadId, 'a slot changed hands');
}

const actions = [
  function holdLease() {
    const lease = pool.lease();
    enter(lease.handle);
    stamp(pool.bytes(lease.handle), lease.handle);
    const other = pool.tryCreate();
    if (other !== null) pool.destroy(other);
    assert(isIntact(pool.bytes(lease.handle), lease.handle), 'a leased payload was damaged');
    leave(lease.handle);
    lease.release();
  },
  function passItemOn() {
    const handle = pool.create();
    stamp(pool.bytes(handle), handle);
    const received = ledger.exchange(handle, random);
    // One from before a reset is stale.
    if (!pool.isLive(received)) return;
    const lease = pool.claim(received);
    enter(received);
    assert(isIntact(pool.bytes(received), received), 'a payload was damaged on its way');
    leave(received);
    lease.release();
  },
  function overflowTheCache() {
    const handles = Array.from({ length: random(300) }, () => pool.tryCreate()).filter((handle) => handle !== null);
    assert.equal(new Set(handles.map((handle) => pool.indexOf(handle))).size, handles.length);
    for (const handle of handles) pool.destroy(handle);
  },
  function batch() {
    pool.destroyMany(pool.createMany(new Float64Array(random(200))));
  },
];

parentPort.postMessage('running');
for (;;) {
  // The lease keeps a reset away, so inside it no handle may go stale.
  const guard = pool.acquireSync();
  try {
    for (let count = random(8); count > 0; count--) actions[random(actions.length)]();
  } catch (error) {
    if (error.code !== 'SLAB_OUT_OF_MEMORY') throw error;
  }
  guard.release();
}
