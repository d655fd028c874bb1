import assert from 'node:assert/strict';
import { instantiate } from './core.js';
import { CUT, Machine } from './machine.js';

const SLOT_SIZE = 8;
const CREATOR_WORD = 3;

/** One tiny pool, the threads of a scenario, and a ledger of holders that is kept outside the pool. */
export class World {
  constructor(source, scenario) {
    const { capacity, maxCapacity = capacity, batch = 1, budget = 0, classes = 1, threads } = scenario;
    const table = (index) => ({
      slotSize: SLOT_SIZE,
      stride: SLOT_SIZE,
      maxCapacity,
      growable: maxCapacity > capacity,
      batch,
      cost: budget && index + 1,
    });
    const tables = Array.from({ length: classes }, (_, index) => table(index));
    const geometry = { seats: threads.length, stampBase: 2 ** 22, budget, zero: false, debug: false, classes: tables };
    this.scenario = scenario;
    // Set-up and the final check run the same code with nothing intercepted.
    const unshared = { notify: { value: () => 0 }, waitAsync: { value: () => ({ value: new Promise(() => {}) }) } };
    this.direct = instantiate(source, { Atomics: Object.create(Atomics, unshared) });
    this.mapSize = this.direct.mapMemory(geometry).size;
    this.machine = new Machine(this.mapSize * 4 + classes * 8);
    if (scenario.timePasses) this.machine.longestTimeout = Infinity;
    this.stepped = instantiate(source, this.machine.globals);
    this.shared = this.#shared(geometry, (access) => this.machine.step(access));
    const shared = this.#shared(geometry, (access) => access());
    const seated = scenario.lastAttachesItself ? threads.slice(0, -1) : threads;
    this.cores = seated.map((_, index) => new this.direct.Core(shared, index));
    for (const sizeClass of this.cores[0].classes) sizeClass.preheat(capacity);
    this.given = scenario.setUp?.(...this.cores.map((core) => core.classes[0])) ?? {};
    this.snapshot = this.machine.words.slice();
    this.itemsAtStart = [...this.direct.liveSlots(this.cores[0])].map(({ handle, creator }) => [handle, creator]);
  }

  /** `fault` is 'none', 'kill' (the controller is told), 'stop' (nobody is) or 'cut' (a call throws). */
  run(fault, decide) {
    const { machine, scenario } = this;
    machine.words.set(this.snapshot);
    /** Handle to creator, for what must be live. */
    this.held = new Map(this.itemsAtStart);
    /** Handles that a thread has begun to free, or that die with their thread. */
    this.doomed = new Set();
    this.leasesOf = scenario.threads.map(() => new Set());
    this.freed = new Set();
    this.resetBegan = false;
    this.dead = () => (fault === 'cut' ? null : machine.faulted);
    const programs = scenario.threads.map((script, index) => () => {
      const thread = new ThreadApi(this, index);
      try {
        script(thread, this.given);
      } catch (error) {
        if (error !== CUT) throw error;
        thread.core.gate.repair();
      }
      if (index === 0 && fault === 'kill') thread.recoverTheDead();
      if (index === 0 && fault === 'cut') thread.after(1).rebuild();
    });
    machine.run(programs, (index) => fault !== 'none' && index > 0, fault === 'cut', decide);
    if (fault !== 'stop' || machine.faulted === null) this.#verify();
  }

  #verify() {
    const { direct, held, doomed } = this;
    const [core] = this.cores;
    direct.audit(core);
    const orphans = direct.findOrphans(core);
    const live = [...direct.liveSlots(core)];
    for (const [handle, creator] of held) {
      const { slots } = core.classOf(handle);
      if (this.leasesOf[this.dead()]?.has(handle)) {
        assert(!slots.isLive(handle), 'a lease outlived its thread');
      } else if (slots.isLive(handle)) {
        const recorded = slots.words[slots.stateAt(direct.slotOf(handle)) + CREATOR_WORD] - 1;
        assert.equal(recorded, creator, 'an item has the wrong creator');
      } else {
        assert(this.resetBegan || doomed.has(handle), 'an item was lost');
      }
    }
    for (const { handle, sizeClass: table } of live) {
      assert(held.has(handle) || orphans.includes(handle), 'a slot is live, and nobody can know of it');
      assert(!this.freed.has(handle), 'a destroyed item is live');
      this.cores[table.slots.stateOf(direct.slotOf(handle)) & 0xff].classOf(handle).destroy(handle);
    }
    this.scenario.verify?.(this, this.given);
    const [table] = core.classes;
    const expected = Math.min(table.slab.ceiling(), this.scenario.budget || Infinity);
    const slots = new Set();
    for (let handle = table.create(); handle !== 0; handle = table.create()) slots.add(direct.slotOf(handle));
    assert.equal(slots.size, expected, 'some slots cannot be had');
  }

  /** Each slab's length is a word after the control words, so that reading and growing it are steps too. */
  #shared(geometry, perform) {
    const { words, buffer } = this.machine;
    const slabs = geometry.classes.map(({ maxCapacity }, index) => {
      const at = this.mapSize + index;
      const grow = (length) => {
        if (length < words[at]) return false;
        words[at] = length;
        return true;
      };
      return Object.defineProperties(new ArrayBuffer(maxCapacity * SLOT_SIZE), {
        byteLength: { get: () => perform(() => words[at]) },
        grow: { value: (length) => assert(perform(() => grow(length))) },
      });
    });
    return { geometry, control: buffer, slabs };
  }
}

/** What a scenario's thread calls. Each call goes to the core, and then to the ledger. */
class ThreadApi {
  constructor(world, index) {
    const { stepped, shared, cores } = world;
    this.world = world;
    this.index = index;
    this.machine = world.machine;
    this.core = new stepped.Core(shared, index, null, index < cores.length ? index : undefined);
    this.table = this.core.classes[0];
  }

  /** Waits until thread `index` has ended. */
  after(index) {
    this.machine.until(() => !['ready', 'blocked'].includes(this.machine.threads[index].state));
    return this;
  }

  /** Waits until thread `index` has slept long enough to show its turn, or has died. */
  afterSleepOf(index) {
    const other = () => this.machine.threads[index];
    this.machine.until(() => other().clock > 0 || other().state === 'faulted');
    return this;
  }

  /** Acts for an idle thread, which spares a scenario the preemptions between the two. */
  as(index) {
    return new ThreadApi(this.world, index);
  }

  create(sizeClass = 0) {
    return this.#got(this.core.classes[sizeClass].create(), false);
  }

  /** Promise 3: the scenario has a free slot at every moment. */
  mustCreate() {
    const handle = this.create();
    const excused = this.machine.once(() => this.machine.faulted !== null);
    assert(handle !== 0 || excused, 'create failed while a slot was free');
    return handle;
  }

  createMany(count) {
    const out = new Float64Array(count);
    const filled = new this.world.stepped.Batches(this.core, this.table).create(out);
    return filled ? Array.from(out, (handle) => this.#got(handle, false)) : [];
  }

  lease() {
    return this.#got(this.table.lease(), true);
  }

  acquire(sizeClass = 0, timeout = Infinity) {
    return this.#got(this.#queue().waitBlocking(this.core.classes[sizeClass], timeout), true);
  }

  acquireAsync() {
    const wait = this.#queue().wait(this.table, 'acquire', [], Infinity);
    this.machine.runEventLoop(() => 'value' in wait);
    return this.#got(wait.value, true);
  }

  /** For items and leases alike. Says whether this call freed it. */
  destroy(handle) {
    return handle !== 0 && this.#free([handle], () => this.core.classOf(handle).destroy(handle));
  }

  destroyMany(handles) {
    return this.#free(handles, () => new this.world.stepped.Batches(this.core, this.table).destroy(handles));
  }

  claim(handle) {
    this.#note(({ doomed }) => doomed.add(handle));
    const won = this.#refusable(() => this.table.claim(handle));
    this.#note(({ leasesOf }) => {
      if (!won) return;
      assert(!leasesOf.some((leases) => leases.has(handle)), 'two threads claimed one item');
      leasesOf[this.index].add(handle);
    });
    return won;
  }

  keep(handle) {
    this.#note(({ leasesOf, doomed }) => leasesOf[this.index].delete(handle) && doomed.add(handle));
    this.table.keep(handle);
  }

  /** Works on a slot that the controller lends, as a piscina task does. */
  work(handle) {
    const { borrow, endLoan } = this.world.stepped;
    if (!this.#refusable(() => borrow(this.table.slots, handle, this.index))) return;
    assert(this.table.slots.isLive(handle), 'a slot was freed under the worker that had it');
    endLoan(this.table.slots, handle, this.index);
  }

  /** As a runner does with an aborted task. */
  takeBack(handle) {
    this.#note(({ doomed }) => doomed.add(handle));
    if (this.table.release(handle)) return;
    const { machine } = this;
    machine.until(() => machine.othersAreIdle(this.index));
    const dead = machine.once(() => machine.faulted);
    if (dead !== null) this.world.stepped.endLoan(this.table.slots, handle, dead);
    assert(this.table.release(handle), 'a lent slot did not come back');
  }

  reset(capacityLimit = Infinity) {
    const before = this.#note((world) => {
      world.resetBegan = true;
      return [...world.held.keys()];
    });
    const committed = this.world.stepped.tryReset(this.core, capacityLimit, 1) >= 0;
    this.#note(({ cores: [core], leasesOf, machine }) => {
      if (!committed) return;
      const isLive = (handle) => core.classOf(handle).slots.isLive(handle);
      assert(!before.some(isLive), 'an item outlived a reset');
      for (const [index, leases] of leasesOf.entries()) {
        assert(index === machine.faulted || [...leases].every(isLive), 'a reset took a lease');
      }
    });
  }

  trim() {
    const { gate } = this.core;
    gate.enter();
    for (const _ of this.world.stepped.trimFreeSlots(this.core, this.#pages())) {
      gate.leave(0);
      gate.enter();
    }
    gate.leave(0);
  }

  returnDropped() {
    this.world.stepped.tryReturnDropped(this.core, this.#pages(), 1);
  }

  /** Pages of two slots, or of one slot's words. */
  #pages() {
    const { machine, world } = this;
    const size = 2 * SLOT_SIZE;
    const giveBack = (buffer, start, end) => {
      const [from, to] = [Math.ceil(start / size) * size, Math.floor(end / size) * size];
      if (buffer === machine.buffer) return void machine.words.fill(0, from / 4, to / 4);
      const { slots } = world.cores[0].classes[0];
      for (let slot = from / SLOT_SIZE; slot < Math.min(to / SLOT_SIZE, slots.maxCapacity); slot++) {
        assert(!world.direct.isLiveState(slots.stateOf(slot)), 'a live slot lost its bytes');
      }
    };
    return { size, giveBack: (...range) => machine.step(() => giveBack(...range)) ?? 0 };
  }

  recoverTheDead() {
    const { machine, core } = this;
    const { recoverSeat } = this.world.stepped;
    const allDone = () => machine.threads.every(({ index, state }) => index === 0 || state === 'done');
    machine.until(() => machine.faulted !== null || allDone());
    const dead = machine.once(() => machine.faulted);
    for (const seat of dead === null ? [] : core.seats.taken()) {
      if (core.seats.threadIn(seat) === dead) recoverSeat(core, seat);
    }
    this.rebuild();
  }

  rebuild() {
    const { machine } = this;
    while (!this.world.stepped.tryRebuild(this.core, 1)) machine.until(() => machine.othersAreIdle(0));
  }

  #queue() {
    const { DrainPolicy, WaitQueue } = this.world.stepped;
    return new WaitQueue(this.core, new DrainPolicy(this.core));
  }

  #note(update) {
    return this.machine.once(() => update(this.world));
  }

  #got(handle, leased) {
    if (handle === 0) return 0;
    const { slotOf } = this.world.direct;
    this.#note(({ held, doomed, freed, leasesOf, resetBegan }) => {
      assert(!held.has(handle) && !freed.has(handle), 'one handle was given out twice');
      for (const other of held.keys()) {
        const sameSlot = slotOf(other) === slotOf(handle) && this.core.classOf(other) === this.core.classOf(handle);
        assert(!sameSlot || doomed.has(other) || resetBegan, 'one slot has two holders');
      }
      held.set(handle, this.index);
      if (leased) leasesOf[this.index].add(handle);
    });
    return handle;
  }

  #free(handles, free) {
    this.#note(({ doomed, leasesOf }) => {
      for (const handle of handles) {
        doomed.add(handle);
        leasesOf[this.index].delete(handle);
      }
    });
    const won = this.#refusable(free);
    this.#note(({ freed }) => {
      for (const handle of won ? handles : []) {
        assert(!freed.has(handle), 'two destroys of one item both succeeded');
        freed.add(handle);
      }
    });
    return won;
  }

  #refusable(call) {
    try {
      call();
      return true;
    } catch (error) {
      if (error?.code === 'SLAB_STALE_HANDLE' || error?.code === 'SLAB_BUSY') return false;
      throw error;
    }
  }
}
