/* The worlds of the ring's two users: a pool with a channel, and the board of a shared dispatch. */
import assert from 'node:assert/strict';
import { instantiate } from './core.js';
import { CUT, Machine } from './machine.js';

const SLOT_SIZE = 8;
const [SENT, EMPTY, END] = [-4, -2, -1];
const RING_AT = 64;
const RingWord = { Head: 0, Tail: 32, Cells: 64 };
const EndingWord = { Taken: 1, Messages: 2 };

/** The shipped code twice: as it is, for set-up and checks, and with each shared access a step of `machine`. */
function load(source, machineFor) {
  const unshared = { notify: { value: () => 0 }, waitAsync: { value: () => ({ value: new Promise(() => {}) }) } };
  const direct = instantiate(source, { Atomics: Object.create(Atomics, unshared) });
  const machine = machineFor(direct);
  return { direct, machine, stepped: instantiate(source, machine.globals) };
}

/** A message is a letter, which the ledger keeps for the slot that carries it. */
export class ChannelWorld {
  constructor(source, scenario) {
    const { slots = 3, capacity, threads, setUp } = scenario;
    const sizeClass = {
      slotSize: SLOT_SIZE,
      stride: SLOT_SIZE,
      maxCapacity: slots,
      growable: false,
      batch: 1,
      cost: 0,
    };
    const geometry = {
      seats: threads.length,
      stampBase: 2 ** 22,
      budget: 0,
      zero: false,
      debug: false,
      classes: [sizeClass],
    };
    const machineFor = (direct) => new Machine(4 * (direct.mapMemory(geometry).size + direct.queueWords(capacity)));
    Object.assign(this, load(source, machineFor), { scenario, slots });
    const { direct, machine } = this;
    this.shared = { geometry, control: machine.buffer, slabs: [new ArrayBuffer(slots * SLOT_SIZE)] };
    this.memory = { buffer: machine.buffer, at: direct.mapMemory(geometry).size, capacity };
    if (scenario.position !== undefined) this.#moveRingTo(scenario.position);
    if (scenario.messageRoom !== undefined) this.#leaveMessageRoom(scenario.messageRoom);
    this.#open();
    this.users = threads.map((_, index) => new User(this, direct, index, undefined, (effect) => effect()));
    this.users[0].core.classes[0].preheat(slots);
    this.given = setUp?.(...this.users) ?? {};
    this.start = { words: machine.words.slice(), ledger: structuredClone(this.ledger) };
  }

  run(fault, decide) {
    const { machine, scenario } = this;
    machine.words.set(this.start.words);
    this.#open(this.start.ledger);
    const programs = scenario.threads.map((script, index) => () => {
      const user = new User(this, this.stepped, index, index, (effect) => machine.once(effect));
      try {
        script(user, this.given);
      } catch (error) {
        if (error !== CUT) throw error;
        user.core.gate.repair();
      }
      if (index === 0 && (fault === 'kill' || fault === 'cut')) user.recover(fault);
    });
    machine.run(programs, (index) => fault !== 'none' && index > 0, fault === 'cut', decide);
    if (fault !== 'stop' || machine.faulted === null) this.#verify(fault);
  }

  /** Leaves the ring empty at `position`, with each cell as the lap before would have left it. */
  #moveRingTo(position) {
    const { direct, machine, memory } = this;
    const ring = machine.words.subarray(memory.at + RING_AT);
    const cells = (direct.queueWords(memory.capacity) - direct.ENDING_WORDS - RING_AT - RingWord.Cells) / 2;
    ring[RingWord.Head] = position;
    ring[RingWord.Tail] = position;
    for (let past = position - cells; past < position; past++) {
      ring[RingWord.Cells + 2 * (past % cells) + 1] = (Math.floor(past / cells) + 1) & 0x7ff;
    }
  }

  /** Leaves so many words for the messages of closes, as if earlier closers had died with the rest. */
  #leaveMessageRoom(words) {
    const { direct, machine, memory } = this;
    const endingAt = memory.at + direct.queueWords(memory.capacity) - direct.ENDING_WORDS;
    machine.words[endingAt + EndingWord.Taken] = direct.ENDING_WORDS - EndingWord.Messages - words;
  }

  #open(from = { letters: {}, fates: {}, items: {}, receiving: {}, held: {}, closes: {}, endings: {} }) {
    const parts = Object.entries(from).map(([name, part]) => [name, { ...part }]);
    this.ledger = { ...Object.fromEntries(parts), wasReset: false };
  }

  #verify(fault) {
    const { direct, ledger, machine } = this;
    const [user] = this.users;
    const [sizeClass] = user.core.classes;
    direct.audit(user.core);
    user.lastLetters = {};
    for (let handle = user.receive(); handle > 0; handle = user.receive()) user.release(handle);
    let lost = 0;
    for (const [letter, fate] of Object.entries(ledger.fates)) {
      if (fate === 'sent') lost++;
      const isKept = letter in ledger.items && (fate === 'refused' || fate === 'offered');
      assert(!isKept || ledger.wasReset || sizeClass.slots.isLive(ledger.items[letter]), 'an unsent item was lost');
    }
    // A receiver can die with a slot that it has just taken.
    assert(lost <= Number(ledger.receiving[machine.faulted] === true) || ledger.wasReset, 'a sent slot was lost');
    for (const { handle, status } of [...direct.liveSlots(user.core)]) {
      const holder = ledger.held[handle];
      const isItem = Object.values(ledger.items).includes(handle);
      assert(
        isItem || (holder !== undefined && (fault === 'cut' || holder !== machine.faulted)),
        'nobody can know of a live slot',
      );
      this.users[isItem && status === 0x200 ? 0 : holder].release(handle);
    }
    for (let slot = 0; slot < this.slots; slot++) assert(sizeClass.create() !== 0, 'some slots cannot be had');
  }
}

/** One thread of a channel. Letters of one case are one sender's, in its order. */
class User {
  lastLetters = {};

  constructor(world, library, index, seat, once) {
    Object.assign(this, { world, library, index, note: (update) => once(() => update(world.ledger)) });
    this.core = new library.Core(world.shared, index, null, seat);
    this.queue = new library.SlotQueue(this.core, world.memory);
    if (index === 0) this.core.queues.add(world.memory);
  }

  after(index) {
    const { machine } = this.world;
    machine.until(() => !['ready', 'blocked'].includes(machine.threads[index].state));
    return this;
  }

  lease() {
    const handle = this.core.classes[0].lease();
    this.note(({ held }) => Object.assign(held, { [handle]: this.index }));
    return handle;
  }

  item(letter) {
    const handle = this.core.classes[0].create();
    this.note(({ items }) => Object.assign(items, { [letter]: handle }));
    return handle;
  }

  itemOfLastGeneration(letter) {
    const { slots } = this.core.classes[0];
    const slot = this.library.slotOf(this.item(letter));
    slots.words[slots.stateAt(slot)] |= ~0x7ff;
    return this.note(({ items }) => (items[letter] = slots.handleIn(slot)));
  }

  release(handle) {
    if (handle > 0) this.core.classes[0].destroy(handle);
  }

  /** `how` is 'try', 'block' or 'await'. Says whether it was sent. */
  send(letter, handle, how = 'try') {
    const slot = this.library.slotOf(handle);
    const isLease = this.note(({ letters, fates, items }) => {
      letters[slot] = letter;
      fates[letter] ??= 'offered';
      return items[letter] !== handle;
    });
    let result;
    try {
      result = this.#wait(how, this.queue.emptied, () => this.queue.send(handle, isLease), -3);
    } catch (error) {
      if (error?.code !== 'SLAB_STALE_HANDLE' && error?.code !== 'SLAB_BUSY') throw error;
      return false;
    }
    this.note(({ fates }) => {
      assert(result === SENT || fates[letter] !== 'received', 'a refused slot was received');
      assert(result !== SENT || fates[letter] !== 'sent', 'one item was sent twice');
      if (fates[letter] === 'offered') fates[letter] = result === SENT ? 'sent' : 'refused';
    });
    if (result === END) this.#readEnding();
    return result === SENT;
  }

  receive(how = 'try') {
    this.note(({ receiving }) => Object.assign(receiving, { [this.index]: true }));
    const handle = this.#wait(how, this.queue.filled, () => this.queue.receive(), EMPTY);
    const letter = this.note(({ receiving, letters, fates, held }) => {
      receiving[this.index] = false;
      if (handle < 0) return null;
      const letter = letters[this.library.slotOf(handle)];
      assert(fates[letter] !== 'received', 'a slot was received twice');
      assert(fates[letter] !== 'refused', 'a refused slot was received');
      fates[letter] = 'received';
      held[handle] = this.index;
      return letter;
    });
    if (handle === END) this.#readEnding();
    if (letter === null) return handle;
    const sender = letter === letter.toUpperCase();
    assert((this.lastLetters[sender] ?? '') < letter, "a sender's slots came out of order");
    this.lastLetters[sender] = letter;
    return handle;
  }

  /** `message` is that of an error, or null for a normal end. A close that begins after another has returned must lose. */
  close(message = null) {
    this.note(({ closes }) => {
      if (!Object.values(closes).includes('returned')) closes[message] = 'begun';
    });
    this.queue.close(message);
    this.note(({ closes }) => {
      if (message in closes) closes[message] = 'returned';
    });
  }

  #readEnding() {
    const message = this.queue.ending.message();
    this.note(({ closes, endings }) => {
      const isLost = this.world.scenario.messageRoom !== undefined && /message was lost/.test(message);
      assert(isLost || message in closes, 'the ending is not that of a first close');
      endings[message] = true;
      assert(Object.keys(endings).length === 1, 'the channel ended in two ways');
    });
  }

  /** The scenario has room, or a slot, at every moment. */
  must(succeeded) {
    assert(succeeded === true || succeeded > 0, 'the channel passed for full or empty');
    return succeeded;
  }

  reset() {
    this.note((ledger) => Object.assign(ledger, { wasReset: true }));
    this.library.tryReset(this.core, Infinity, 1);
  }

  /** Closes the channel when the others have ended or wait. Recovery must have left nothing for them to wait for. */
  closeWhenQuiet() {
    const { machine } = this.world;
    machine.until(() => machine.othersAreIdle(0));
    this.close();
  }

  recover(fault) {
    const { machine } = this.world;
    const allDone = () => machine.threads.every(({ index, state }) => index === 0 || state === 'done');
    machine.until(() => (fault === 'kill' && machine.faulted !== null) || allDone());
    const dead = machine.once(() => (fault === 'kill' ? machine.faulted : null));
    if (dead !== null) this.library.recoverSeat(this.core, dead);
    while (!this.library.tryRebuild(this.core, 1)) machine.until(() => machine.othersAreIdle(0));
    if (dead === null || !this.world.scenario.waits) return;
    machine.until(() => machine.othersAreIdle(0) && !machine.hasWokenListener());
    this.note(() => this.world.users[0].#requireNoNeedlessWait());
    this.close();
  }

  #requireNoNeedlessWait() {
    const { machine, ledger, memory } = this.world;
    const size = this.queue.ring.size();
    for (const { index, state } of machine.threads) {
      if (index === 0 || state !== 'blocked') continue;
      const canGoOn = this.queue.ring.isClosed() || (ledger.receiving[index] ? size > 0 : size < memory.capacity);
      assert(!canGoOn, `thread ${index} waits for ever`);
    }
  }

  #wait(how, event, call, notYet) {
    if (how === 'try') return call();
    const waits = new this.library.EventWaits(event);
    const attempt = () => {
      const result = call();
      return result === notYet ? undefined : result;
    };
    if (how === 'block') return waits.waitBlocking(attempt, Infinity);
    const now = waits.tryNow(attempt);
    if (now !== undefined) return now;
    const wait = waits.wait(attempt, undefined, Infinity);
    this.world.machine.runEventLoop(() => 'value' in wait);
    return wait.value;
  }
}

const Stage = { Free: 0, Done: 0x100, Preparing: 0x200, Running: 0x300, Queued: 0x500 };
const ServerState = { Absent: 0, Awake: 2, Asleep: 3 };

/** Thread 0 is the caller, and the others are servers. A task is a number, which it carries as its name. */
export class BoardWorld {
  constructor(source, scenario) {
    const memory = { servers: scenario.threads.length, records: 2 };
    const machineFor = (direct) =>
      new Machine(direct.createBoardMemory(memory.servers, memory.records, false).buffer.byteLength);
    Object.assign(this, load(source, machineFor), { scenario });
    this.memory = { ...memory, buffer: this.machine.buffer };
    const { servers } = new this.direct.Board(this.memory);
    for (let server = 1; server < memory.servers; server++) {
      servers.expect(server, server);
      servers.arrive(server, server);
    }
    this.start = this.machine.words.slice();
  }

  run(fault, decide) {
    const { machine } = this;
    machine.words.set(this.start);
    Object.assign(this, { fault, isClosing: false, started: new Set(), withdrawn: new Set() });
    const programs = this.scenario.threads.map((script, index) => () => script(new BoardUser(this, index)));
    machine.run(programs, (index) => fault !== 'none' && index > 0, false, decide);
  }
}

class BoardUser {
  constructor(world, index) {
    Object.assign(this, { world, index, machine: world.machine, board: new world.stepped.Board(world.memory) });
  }

  post(record, task) {
    assert(this.board.hasRoom(), 'the ring passed for full');
    this.board.post(record, 0, task, 0);
    this.board.servers.wakeFor(Infinity);
  }

  /** Returns the stage that it had. */
  withdraw(record, task) {
    const stage = this.board.withdraw(record, true) & 0x700;
    this.machine.once(() => {
      if (stage === Stage.Running || stage === Stage.Done) return;
      assert(!this.world.started.has(task), 'a task that had started was taken for one that had not');
      this.world.withdrawn.add(task);
    });
    return stage;
  }

  /** Until the record is done, or its server has died with it. */
  awaitResult(record) {
    const { board, machine } = this;
    for (;;) {
      const ticket = board.callerEvent.arm();
      const state = board.stateOf(record);
      if ((state & 0x700) === Stage.Done) return;
      if (machine.once(() => machine.faulted) !== null) return this.#afterDeath(record);
      let hasRung = false;
      board.callerEvent.listener(() => (hasRung = true)).listen(ticket);
      machine.runEventLoop(
        () => hasRung,
        () => machine.faulted !== null,
      );
    }
  }

  /** As the dispatch does: a task that had not started goes back on the ring, under the same number. */
  #afterDeath(record) {
    const { board, machine } = this;
    const state = board.stateOf(record);
    if ((state & 0xff) === machine.once(() => machine.faulted)) {
      if ((board.withdraw(record, false) & 0x700) !== Stage.Preparing) return;
      this.post(record, board.nameOf(record));
    }
    board.servers.wakeIdle();
    machine.until(() => machine.othersAreIdle(0));
    assert.equal(board.stateOf(record) & 0x700, Stage.Done, 'a task waits for ever');
  }

  close() {
    this.machine.once(() => Object.assign(this.world, { isClosing: true }));
    while (this.board.servers.wakeIdle());
  }

  serve(prepares) {
    const { board, index } = this;
    const { servers, ring } = board;
    for (;;) {
      const record = ring.peek();
      if (record >= 0) {
        this.#take(record, prepares);
        continue;
      }
      servers.declare(index, ServerState.Asleep);
      if (ring.peek() < 0) {
        if (this.machine.once(() => this.world.isClosing)) return;
        servers.sleep(index, Infinity);
      }
      servers.declare(index, ServerState.Awake);
    }
  }

  #take(record, prepares) {
    const { board, index, world } = this;
    const task = board.nameOf(record);
    const state = board.ring.take((prepares ? Stage.Preparing : Stage.Running) | index);
    if (state === 0 || (prepares && !board.advance(record, state, Stage.Preparing, Stage.Running))) return;
    this.machine.once(() => {
      assert(!world.started.has(task), 'a task started twice');
      assert(!world.withdrawn.has(task), 'a withdrawn task started');
      world.started.add(task);
    });
    board.finish(record, state, 0);
  }
}
