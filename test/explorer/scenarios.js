/*
 * Thread 0 is the controller, and is never killed. A batch is 1 slot unless stated, so a cache holds 2.
 * `bounds` is the most preemptions explored without a fault and with a kill. `waits` marks a scenario in which one
 * thread waits for another on purpose, so that stopping a thread may stop the rest. `cuts` adds an exception at
 * each step of thread 1. Only with `timePasses` does a wait of more than a millisecond run out.
 */
import assert from 'node:assert/strict';
import { queueScenarios } from './queue-scenarios.js';
import { World } from './world.js';

const idle = () => {};
const cycle = (thread) => thread.destroy(thread.create());
const mustCycle = (thread) => thread.destroy(thread.mustCreate());
const make = (table, count) => Array.from({ length: count }, () => table.create());

function warm(table, count) {
  for (const handle of make(table, count)) table.destroy(handle);
}

/** Leaves `count` slots on the free list, and the caches empty. */
function fillList(table, count) {
  const handles = make(table, count + 2);
  for (const handle of handles) table.destroy(handle);
  return make(table, 2);
}

const LENGTH_WORD = 2;
const lengthAt = ({ slots }, handle) => slots.stateAt(handle % 2 ** 25) + LENGTH_WORD;

/** Leaves one slot in the cache, with a length that the next create must clear. */
function leaveUsed(table) {
  const item = table.create();
  table.slots.words[lengthAt(table, item)] = 1;
  table.destroy(item);
}

const poolScenarios = [
  {
    name: 'create and destroy',
    capacity: 2,
    bounds: [2, 1],
    threads: [mustCycle, (thread) => [mustCycle(thread), mustCycle(thread)]],
  },
  {
    name: 'the owner and a thief want one cached slot',
    capacity: 1,
    bounds: [3, 2],
    setUp: (_, owner) => warm(owner, 1),
    threads: [(thread) => thread.create(), (thread) => thread.create()],
  },
  {
    name: 'three threads on three slots never fail',
    capacity: 3,
    bounds: [2, 1],
    setUp(first, second) {
      const [a, b] = make(first, 2);
      warm(second, 1);
      first.destroy(b);
      return { a };
    },
    threads: [(thread) => thread.mustCreate(), (thread) => thread.mustCreate(), (thread, { a }) => thread.destroy(a)],
  },
  {
    name: 'a slot moves behind the search',
    capacity: 2,
    bounds: [2, 1],
    setUp(first, second) {
      const [a] = make(first, 1);
      warm(second, 1);
      return { a };
    },
    threads: [
      (thread) => thread.mustCreate(),
      (thread) => thread.after(2).create(),
      (thread, { a }) => thread.destroy(a),
    ],
  },
  {
    name: 'a slot moves twice behind the search',
    capacity: 3,
    bounds: [2],
    waits: true,
    setUp(first, second) {
      const [a, b] = make(first, 2);
      warm(second, 1);
      return { a, b };
    },
    threads: [
      (thread) => thread.mustCreate(),
      (thread, { a }) => [thread.as(2).destroy(a), thread.create()],
      (thread, { b }) => [thread.after(1).destroyMany([b]), thread.create()],
    ],
  },
  {
    name: 'racing destroys',
    capacity: 1,
    bounds: [2, 1],
    setUp: (table) => ({ item: table.create() }),
    threads: Array(3).fill((thread, { item }) => thread.destroy(item)),
    verify: ({ freed, machine }, { item }) => assert(freed.has(item) || machine.faulted !== null, 'no destroy won'),
  },
  {
    name: 'a stale destroy races the next holder',
    capacity: 1,
    bounds: [2, 1],
    setUp: (table) => ({ item: table.create() }),
    threads: [
      (thread, { item }) => [thread.destroy(item), thread.create()],
      (thread, { item }) => thread.destroy(item),
    ],
  },
  {
    name: 'refill while the same slot returns to the top',
    capacity: 5,
    bounds: [2, 1],
    setUp: (table) => ({ items: fillList(table, 3) }),
    threads: [
      (thread) => {
        const [top] = [thread.create(), thread.create()];
        if (top !== 0) thread.destroyMany([top]);
      },
      (thread) => thread.create(),
    ],
  },
  {
    name: 'refill with spare slots against a thief',
    capacity: 6,
    batch: 2,
    bounds: [2, 1],
    setUp(table) {
      for (const handle of make(table, 6)) table.destroy(handle);
      make(table, 4);
    },
    threads: [(thread) => thread.create(), (thread) => thread.create()],
  },
  {
    name: 'flush against a thief',
    capacity: 3,
    bounds: [2, 1],
    setUp(_, owner) {
      const [a, b, item] = make(owner, 3);
      for (const handle of [a, b]) owner.destroy(handle);
      return { item };
    },
    threads: [(thread) => [thread.mustCreate(), thread.create()], (thread, { item }) => thread.destroy(item)],
  },
  {
    name: 'two threads grow',
    capacity: 0,
    maxCapacity: 2,
    bounds: [2, 1],
    threads: [(thread) => thread.mustCreate(), (thread) => thread.mustCreate()],
  },
  {
    name: 'growth against preheat',
    capacity: 0,
    maxCapacity: 2,
    bounds: [2, 1],
    threads: [(thread) => thread.table.preheat(1), (thread) => thread.mustCreate()],
  },
  {
    name: 'batches',
    capacity: 3,
    bounds: [2, 1],
    setUp: (table) => warm(table, 1),
    threads: [(thread) => thread.createMany(2), (thread) => thread.destroyMany(thread.createMany(2))],
  },
  {
    name: 'batches that cross, and one with a repeat',
    capacity: 2,
    bounds: [2, 1],
    setUp: (table) => ({ items: make(table, 2) }),
    threads: [
      (thread, { items }) => thread.destroyMany(items),
      (thread, { items }) => [thread.destroyMany([items[0], items[0]]), thread.destroyMany(items.toReversed())],
    ],
  },
  {
    name: 'a batch with a repeat never disturbs its items',
    capacity: 2,
    bounds: [3, 2],
    setUp: (table) => ({ items: make(table, 2) }),
    threads: [
      (thread, { items }) => assert(thread.claim(items[0]), 'a live item seemed stale'),
      (thread, { items }) => [thread.destroyMany([items[1], items[0], items[1]]), thread.create()],
    ],
  },
  {
    name: 'claim against claim and destroy',
    capacity: 1,
    bounds: [2, 1],
    setUp: (table) => ({ item: table.create() }),
    threads: [
      (thread, { item }) => thread.destroy(item),
      (thread, { item }) => thread.claim(item) && thread.keep(item),
      (thread, { item }) => thread.claim(item),
    ],
  },
  {
    name: 'a waiter against a fast destroy',
    capacity: 1,
    bounds: [3, 2],
    waits: true,
    setUp: (table) => ({ item: table.create() }),
    threads: [(thread, { item }) => thread.destroy(item), (thread) => thread.acquire()],
  },
  {
    name: 'an asynchronous waiter against a fast destroy',
    capacity: 1,
    bounds: [2, 1],
    waits: true,
    setUp: (table) => ({ item: table.create() }),
    threads: [(thread, { item }) => thread.destroy(item), (thread) => thread.acquireAsync()],
  },
  {
    name: 'a waiter shows its turn while another thread acquires',
    capacity: 1,
    bounds: [1, 1],
    waits: true,
    timePasses: true,
    setUp: (table) => ({ item: table.create() }),
    threads: [
      (thread, { item }) => [thread.afterSleepOf(1).destroy(item), thread.destroy(thread.acquire(0, 600))],
      (thread) => thread.destroy(thread.acquire()),
    ],
  },
  {
    name: 'calls that are cut short',
    capacity: 3,
    bounds: [1],
    cuts: true,
    threads: [
      (thread) => [thread.create(), thread.reset()],
      (thread) => [thread.destroy(thread.lease()), thread.destroyMany(thread.createMany(2))],
    ],
  },
  {
    name: 'two waiters share one slot',
    capacity: 1,
    bounds: [2, 1],
    waits: true,
    threads: [idle, ...Array(2).fill((thread) => thread.destroy(thread.acquire()))],
  },
  {
    name: 'a thread attaches and frees the slot that another waits for',
    capacity: 1,
    bounds: [2],
    waits: true,
    lastAttachesItself: true,
    setUp: (table) => ({ item: table.create() }),
    threads: [(thread) => thread.acquire(), (thread, { item }) => thread.destroy(item)],
  },
  {
    name: 'attach and create',
    capacity: 2,
    bounds: [2, 1],
    lastAttachesItself: true,
    threads: [mustCycle, mustCycle],
  },
  {
    name: 'reset against the fast paths',
    capacity: 2,
    bounds: [2, 1],
    setUp: (_, worker) => warm(worker, 2),
    threads: [(thread) => [thread.reset(), thread.create()], (thread) => [cycle(thread), thread.create()]],
  },
  {
    name: 'reset against a lease',
    capacity: 2,
    bounds: [2, 1],
    threads: [(thread) => [thread.reset(), thread.create()], (thread) => thread.destroy(thread.lease())],
  },
  {
    name: 'reset against a lease from the cache',
    capacity: 1,
    bounds: [1, 1],
    cuts: true,
    setUp: (_, worker) => warm(worker, 1),
    threads: [(thread) => thread.reset(), (thread) => [thread.destroy(thread.lease()), thread.lease()]],
  },
  {
    name: 'a second lease comes and goes while another thread waits',
    capacity: 2,
    bounds: [2],
    waits: true,
    setUp(_, worker) {
      worker.lease();
      warm(worker, 1);
    },
    threads: [idle, (thread) => thread.destroy(thread.lease()), (thread) => thread.destroy(thread.acquire())],
  },
  {
    name: 'a second lease, which is only counted, against a reset',
    capacity: 2,
    bounds: [1, 1],
    cuts: true,
    setUp: (_, worker) => warm(worker, 2),
    threads: [(thread) => thread.reset(), (thread) => [thread.lease(), thread.destroy(thread.lease())]],
  },
  {
    name: 'a create that clears a length, against a reset and the next holder',
    capacity: 1,
    bounds: [1, 1],
    cuts: true,
    waits: true,
    setUp: (_, worker) => leaveUsed(worker),
    threads: [
      (thread) => {
        thread.reset();
        const [item, { words }] = [thread.create(), thread.core];
        if (item === 0) return;
        words[lengthAt(thread.table, item)] = 2;
        thread.after(1);
        assert.equal(words[lengthAt(thread.table, item)], 2, "a create wrote to another's item");
      },
      (thread) => thread.create(),
    ],
  },
  {
    name: 'a lease and a thief want one cached slot',
    capacity: 1,
    bounds: [2, 1],
    setUp: (_, owner) => leaveUsed(owner),
    threads: [(thread) => thread.create(), (thread) => thread.destroy(thread.lease())],
  },
  {
    name: 'cached slots of two sizes want one budget',
    capacity: 2,
    classes: 2,
    budget: 2,
    bounds: [1, 1],
    cuts: true,
    setUp: (_, owner) => warm(owner, 1),
    threads: [(thread) => thread.create(1), cycle],
  },
  {
    name: 'a thief and a racing destroy under a budget',
    capacity: 2,
    budget: 2,
    bounds: [1, 1],
    setUp(_, owner) {
      const [item, other] = make(owner, 2);
      owner.destroy(other);
      return { item };
    },
    threads: Array(2).fill((thread, { item }) => [thread.create(), thread.destroy(item)]),
  },
  {
    name: 'free-all against growth',
    capacity: 0,
    maxCapacity: 2,
    bounds: [2, 1],
    threads: [(thread) => [thread.reset(0), thread.create()], (thread) => thread.create()],
  },
  {
    name: 'a trim against creates',
    capacity: 2,
    bounds: [2, 1],
    waits: true,
    setUp: (table) => warm(table, 2),
    threads: [(thread) => thread.trim(), (thread) => [thread.mustCreate(), thread.mustCreate()]],
  },
  {
    name: 'a trim beside a live neighbour that is destroyed',
    capacity: 4,
    bounds: [1, 1],
    setUp(table) {
      const [item, ...rest] = make(table, 4);
      for (const handle of rest) table.destroy(handle);
      return { item };
    },
    threads: [(thread) => thread.trim(), (thread, { item }) => [thread.destroy(item), thread.lease()]],
  },
  {
    name: 'returning what a reset dropped, against growth',
    capacity: 0,
    maxCapacity: 2,
    bounds: [1, 1],
    setUp: (table) => ({ items: make(table, 2) }),
    threads: [(thread) => [thread.reset(0), thread.returnDropped(), thread.create()], (thread) => thread.create()],
  },
  {
    name: 'recovery beside a running thread',
    capacity: 4,
    bounds: [1, 1],
    setUp: (table) => ({ items: fillList(table, 2) }),
    threads: [idle, (thread) => thread.lease(), cycle],
  },
  {
    name: 'a task is aborted as its worker starts',
    capacity: 1,
    bounds: [3, 3],
    waits: true,
    setUp: (table) => ({ lease: table.lease() }),
    threads: [(thread, { lease }) => thread.takeBack(lease), (thread, { lease }) => thread.work(lease)],
  },
  {
    name: 'two size classes wait on one budget',
    capacity: 2,
    classes: 2,
    budget: 2,
    bounds: [1, 1],
    waits: true,
    threads: [idle, (thread) => thread.destroy(thread.acquire(0)), (thread) => thread.destroy(thread.acquire(1))],
  },
];

export const scenarios = [...poolScenarios.map((scenario) => ({ ...scenario, World })), ...queueScenarios];
