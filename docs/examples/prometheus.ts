// Exports a pool's figures with prom-client. They are read at each scrape, so the hot path pays nothing.
import { Counter, Gauge, Registry } from 'prom-client';
import { createPool, type PoolStats } from 'slabpool';

const GAUGES = {
  capacity: ['slabpool_capacity_slots', 'Slots that exist now'],
  live: ['slabpool_live_slots', 'Items and leases'],
  leased: ['slabpool_leased_slots', 'Leases and runner tasks'],
  highWater: ['slabpool_high_water_slots', 'The most slots that have been in use'],
  bytesReserved: ['slabpool_reserved_bytes', 'The length of the slab'],
  waiters: ['slabpool_waiters', 'Calls that are waiting for a slot'],
  threads: ['slabpool_threads', 'Attached threads'],
};
const COUNTERS = {
  failedCreates: ['slabpool_failed_creates_total', 'Calls that found no slot'],
  recovered: ['slabpool_recovered_slots_total', 'Slots taken back from threads that exited'],
};

function exportFigures(pool: { stats(): PoolStats }, registry: Registry): void {
  for (const [figure, [name, help]] of Object.entries({ ...GAUGES, ...COUNTERS })) {
    function collect(this: Counter | Gauge): void {
      this.reset();
      this.inc(pool.stats()[figure as keyof PoolStats]);
    }
    new (figure in COUNTERS ? Counter : Gauge)({ name, help, collect, registers: [registry] });
  }
}

const pool = createPool({ slotSize: 1024, capacity: 2, growable: false });
const registry = new Registry();
exportFigures(pool, registry);

for (let i = 0; i < 3; i++) pool.tryCreate();
console.log(await registry.metrics());
