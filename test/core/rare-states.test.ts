// States that the explorer's small runs cannot reach. Each check also runs without the line that it guards, and must fail.
import { describe, expect, test } from 'vitest';
import { instantiate, shippedCore } from '../explorer/core.js';
import { mutate } from '../explorer/mutate.js';

const EMPTY = -2;
const SLOT_SIZE = 4;

/** The cores of two threads on one pool, the controller's first. */
function makeCores(library, slots, zero = false) {
  const sizeClass = { slotSize: SLOT_SIZE, stride: SLOT_SIZE, maxCapacity: slots, growable: true, batch: 1, cost: 0 };
  const geometry = { seats: 2, stampBase: 2 ** 22, budget: 0, zero, debug: false, classes: [sizeClass] };
  const control = new SharedArrayBuffer(4 * library.mapMemory(geometry).size);
  const shared = { geometry, control, slabs: [new SharedArrayBuffer(slots * SLOT_SIZE)] };
  return [0, 1].map((threadId) => new library.Core(shared, threadId));
}

function makeQueue(library, core) {
  const memory = { buffer: new SharedArrayBuffer(4 * library.queueWords(1)), at: 0, capacity: 1 };
  core.queues.add(memory);
  return new library.SlotQueue(core, memory);
}

/** Pages of `size` bytes, which read as zeros once they are given back. */
function makePages(size, onGiveBack = () => {}) {
  const giveBack = (buffer, start, end) => {
    const [from, to] = [Math.ceil(start / size) * size, Math.floor(end / size) * size];
    new Uint8Array(buffer).fill(0, from, to);
    onGiveBack();
    return Math.max(0, to - from);
  };
  return { size, giveBack };
}

const cases = [
  {
    name: "a channel that a reset has emptied does not deliver another's slot when its generation comes round",
    edit: [/(wakeAll\(\) \{\s+)this\.ring\.peek\(\);/, '$1'],
    expected: { fromEmptied: 'nothing', fromOther: 'the slot' },
    observe(library) {
      const [core] = makeCores(library, 1);
      const [sizeClass] = core.classes;
      const [emptied, other] = [makeQueue(library, core), makeQueue(library, core)];
      const first = sizeClass.create();
      emptied.send(first, false);
      library.tryReset(core, Infinity, 1);
      // A slot's first generation never comes again, but the last is followed by the same one.
      let handle = sizeClass.create();
      while (library.stampOf(handle) !== library.stampOf(first) + 2 ** 21 - 2) {
        sizeClass.destroy(handle);
        handle = sizeClass.create();
      }
      other.send(handle, false);
      const received = (queue) => (queue.receive() === EMPTY ? 'nothing' : 'the slot');
      return { fromEmptied: received(emptied), fromOther: received(other) };
    },
  },
  {
    name: 'a slot whose words went back to the system, and whose bytes did not, is zeroed for its next holder',
    edit: [/words\[at \+ 3\] = -1;/, ''],
    expected: { dirtyBytes: 0 },
    observe(library) {
      const [core] = makeCores(library, 1024, true);
      const createAll = () => Array.from({ length: 1024 }, () => core.classes[0].create());
      const bytes = new Uint8Array(core.shared.slabs[0]);
      createAll();
      bytes.fill(0xff);
      // All the slots share one page, which stays for the one that is kept. Their words fill four.
      library.tryReset(core, 1, 1);
      library.tryReturnDropped(core, makePages(4096), 1);
      createAll();
      return { dirtyBytes: bytes.filter((byte) => byte !== 0).length };
    },
  },
  {
    name: 'a waiter whose search gave up on a slow step of a trim is woken when the step ends',
    edit: [/(free\.idle\.setTrimming\(false\);\s+)freeEvent\.wakeAll\(\);/, '$1'],
    expected: { foundSlot: false, staysAsleep: false },
    observe(library) {
      const [controller, waiter] = makeCores(library, 1);
      const [sizeClass] = controller.classes;
      sizeClass.destroy(sizeClass.create());
      let ticket, foundSlot;
      const lookDuringStep = () => {
        ticket = waiter.arm();
        foundSlot = waiter.classes[0].lease() !== 0;
      };
      controller.gate.enter();
      Array.from(library.trimFreeSlots(controller, makePages(SLOT_SIZE, lookDuringStep)));
      controller.gate.leave(0);
      return { foundSlot, staysAsleep: waiter.freeEvent.listener(() => {}).listen(ticket) };
    },
  },
];

describe.each(cases)('$name', ({ edit, expected, observe }) => {
  test('in the shipped code', () => {
    expect(observe(instantiate(shippedCore))).toEqual(expected);
  });

  test('and not in its mutant', () => {
    expect(observe(instantiate(mutate(shippedCore, edit)))).not.toEqual(expected);
  });
});
