/*
 * The shared memory of one runner's shared dispatch. The caller is the runner's thread, and a server is a worker while it
 * takes tasks from here.
 *
 *   | caller's bell, patience ... | server word ... | x servers | ring | names | record | x records
 *
 *   record = | state, name, flags, -, handle (64 bits), start clock (64 bits) | data, and later the result |
 *
 * A record's state word has a slot's shape, with a server in the place of a seat. Only the caller frees a record.
 */
import { Buffer } from 'node:buffer';
import type { Handle } from '../../memory/block.js';
import { EventCount } from '../sync/event-count.js';
import { freedState, State } from '../words/memory-map.js';
import { Found, Ring, ringWords, type StateWords } from './ring.js';
import { Servers, serverWords } from './servers.js';
import { type StartClock, stopClock } from './start-clock.js';

/** Queued -> Preparing -> Running -> Done, where a server that has all it needs leaves out Preparing. */
export const enum Stage {
  Free = 0x000,
  Done = 0x100,
  /** A server has it, but has not started it. It reads and writes nothing of the record. */
  Preparing = 0x200,
  Running = 0x300,
  /** As `State.Queued`, which the ring looks for. */
  Queued = 0x500,
}

export const enum Flag {
  /** Its server takes no other task meanwhile, since ending it ends the thread. */
  Alone = 1,
  Timed = 2,
  /** The value is not in the record, but comes through the server's port. */
  ByPort = 4,
  /** The record holds the data and the plan of the parts, as a pair. */
  HasParts = 8,
}

const enum Word {
  State = 0,
  Name = 1,
  Flags = 2,
  Handle = 4,
  Clock = 6,
  Value = 8,
  /** No power of two, or the records' first lines would compete for one set of the cache. */
  Size = 544,
}

export const VALUE_BYTES: number = 4 * (Word.Size - Word.Value);
export const NAME_BYTES: number = 2 ** 17;
const PATIENCE_AT = 1;
const SERVERS_AT = 32;

/** It survives structured cloning. */
export interface BoardMemory {
  buffer: SharedArrayBuffer;
  servers: number;
  records: number;
}

function mapBoard(servers: number, records: number): { ringAt: number; namesAt: number; recordsAt: number } {
  const ringAt = SERVERS_AT + serverWords(servers);
  const namesAt = ringAt + ringWords(records);
  return { ringAt, namesAt, recordsAt: namesAt + NAME_BYTES / 4 };
}

export function createBoardMemory(servers: number, records: number): BoardMemory {
  const bytes = 4 * (mapBoard(servers, records).recordsAt + records * Word.Size);
  // A growable buffer starts on a page boundary, and its pages cost nothing until they are touched.
  return { buffer: new SharedArrayBuffer(bytes, { maxByteLength: bytes }), servers, records };
}

/** One thread's access to it. */
export class Board implements StateWords {
  readonly words: Int32Array;
  readonly bytes: Buffer;
  readonly ring: Ring;
  readonly servers: Servers;
  readonly callerBell: EventCount;
  /** In bytes. */
  readonly namesAt: number;
  readonly #floats: Float64Array;
  readonly #recordsAt: number;

  constructor({ buffer, servers, records }: BoardMemory) {
    const { ringAt, namesAt, recordsAt } = mapBoard(servers, records);
    const { byteLength } = buffer;
    this.words = new Int32Array(buffer, 0, byteLength / 4);
    this.bytes = Buffer.from(buffer, 0, byteLength);
    this.#floats = new Float64Array(buffer, 0, byteLength / 8);
    this.#recordsAt = recordsAt | 0;
    this.namesAt = 4 * namesAt;
    this.ring = new Ring(buffer, ringAt, records, this);
    this.servers = new Servers(this.words, SERVERS_AT, servers);
    this.callerBell = new EventCount(this.words, 0);
  }

  stateAt(record: number): number {
    return this.#recordsAt + record * Word.Size;
  }

  stateOf(record: number): number {
    return Atomics.load(this.words, this.stateAt(record));
  }

  /** In bytes. */
  valueAt(record: number): number {
    return 4 * (this.stateAt(record) + Word.Value);
  }

  /** Between a `peek` and a `take` this and `flagsOf` are hints, which the take confirms. */
  nameOf(record: number): number {
    return this.words[this.stateAt(record) + Word.Name];
  }

  flagsOf(record: number): number {
    return this.words[this.stateAt(record) + Word.Flags];
  }

  handleOf(record: number): Handle {
    return this.#floats[(this.stateAt(record) + Word.Handle) >> 1] as Handle;
  }

  clockOf(record: number): StartClock {
    return new BigInt64Array(this.bytes.buffer, 4 * (this.stateAt(record) + Word.Clock), 1);
  }

  /** By the caller, for a free record whose value it has written. False if withdrawn tasks still fill the ring. */
  post(record: number, handle: Handle, name: number, flags: number): boolean {
    const { words } = this;
    const at = this.stateAt(record);
    const queued = freedState(words[at]) | Stage.Queued;
    words[at + Word.Name] = name;
    words[at + Word.Flags] = flags;
    this.#floats[(at + Word.Handle) >> 1] = handle;
    if (flags & Flag.Timed) stopClock(this.clockOf(record));
    // No cell names this generation yet, so no swap expects it.
    words[at] = queued;
    return this.ring.push(record, queued) === Found.Pushed;
  }

  /** By the caller. Takes the task from whoever has it, unless it is done, and returns the state word that it had. */
  withdraw(record: number, sparesRunning: boolean): number {
    for (;;) {
      const state = this.stateOf(record);
      const stays = stageOf(state) === Stage.Done || (sparesRunning && stageOf(state) === Stage.Running);
      if (stays || this.#advance(record, state, Stage.Free)) return state;
    }
  }

  /** By the caller, before it arms its bell. So many results will not ring it, so it needs a timer too. */
  setPatience(results: number): void {
    Atomics.store(this.words, PATIENCE_AT, results);
  }

  /** By the server. Returns the new state word, or 0 if the task was withdrawn. */
  start(record: number, preparing: number): number {
    return this.#advance(record, preparing, Stage.Running) ? withStage(preparing, Stage.Running) : 0;
  }

  /** By the server, which has written the result and given the slot back. False if the task was withdrawn. */
  finish(record: number, running: number, flags: number): boolean {
    this.words[this.stateAt(record) + Word.Flags] = flags;
    // Publishes the result. Pairs with `stateOf`.
    if (!this.#advance(record, running, Stage.Done)) return false;
    const isPatient = Atomics.load(this.words, PATIENCE_AT) > 0 && Atomics.sub(this.words, PATIENCE_AT, 1) > 0;
    if (!isPatient) this.callerBell.ring();
    return true;
  }

  #advance(record: number, from: number, stage: Stage): boolean {
    return Atomics.compareExchange(this.words, this.stateAt(record), from, withStage(from, stage)) === from;
  }
}

const withStage = (state: number, stage: Stage): number => (state & ~State.StatusMask) | stage;

export const stageOf = (state: number): Stage => state & State.StatusMask;

export const serverOf = (state: number): number => state & State.SeatMask;

/** Names one task, in messages on a port. */
export const ticketOf = (record: number, state: number): number => (state & State.GenerationMask) * 2 ** 16 + record;
