/*
 * The shared memory of one runner's shared dispatch. The caller is the runner's thread, and a server is a worker while it
 * takes tasks from here.
 *
 *   | caller's event count, quiet results ... interruptions' event count ... | server words | notices | ring | names | record | x records
 *
 *   record = | state, name, flags, data's place, handle (64 bits), value's slot (64 bits) | parts and data, and later the result |
 *            | the input's index, and a file's descriptor, position and length (64 bits each) | interruption |
 *
 * task-states.ts describes the state word. Only the caller frees a record.
 */
import type { Handle } from '../../memory/block.js';
import { Memory } from '../../memory/memory.js';
import { EventCount } from '../sync/event-count.js';
import { State } from '../words/memory-map.js';
import { Interruptions } from './interruptions.js';
import { NOTICE_WORDS, Notices } from './notices.js';
import { Ring, ringWords } from './ring.js';
import { Servers, serverWords } from './servers.js';
import { Stage, TaskStates } from './task-states.js';

export const enum Flag {
  /** Its server takes no other task meanwhile, since ending it ends the thread. */
  Alone = 1,
  Timed = 2,
  /** The value is not in the record, but comes through the server's port. */
  ByPort = 4,
  /** The value is in a slot of the runner's value memory. */
  InSlot = 8,
  /** The record holds the plan of the parts. */
  HasParts = 16,
  /** The record holds the data. With none of the three flags for where it is, the data is `undefined`. */
  HasData = 32,
  HasThrown = 64,
  HasIndex = 128,
  HasRange = 256,
  MayBeInterrupted = 512,
}

const enum Word {
  State = 0,
  Name = 1,
  Flags = 2,
  /** In bytes, from the start of the record's values. */
  DataOffset = 3,
  Handle = 4,
  ValueSlot = 6,
  Value = 8,
  /** These three come last, so that a small value shares the state's cache line. */
  Index = 544,
  Range = 546,
  Interruption = 552,
  /** No power of two, or the records' first lines would compete for one set of the cache. */
  Size = 560,
}

export const VALUE_BYTES: number = 4 * (Word.Index - Word.Value);
export const NAME_BYTES: number = 2 ** 17;
const QUIET_RESULTS_AT = 1;
const INTERRUPTED_AT = 16;
const SERVERS_AT = 32;

/** It survives structured cloning. */
export interface BoardMemory {
  buffer: SharedArrayBuffer;
  servers: number;
  records: number;
  /** Whether servers mark each record that they change in the `Notices`. */
  hasNotices: boolean;
}

/** A withdrawn task keeps its cell until the head passes it, so the ring has as many cells again for those. */
const ringCapacity = (records: number): number => 2 * records;

function mapBoard(servers: number, records: number): Record<'noticesAt' | 'ringAt' | 'namesAt' | 'recordsAt', number> {
  const noticesAt = SERVERS_AT + serverWords(servers);
  const ringAt = noticesAt + NOTICE_WORDS;
  const namesAt = ringAt + ringWords(ringCapacity(records));
  return { noticesAt, ringAt, namesAt, recordsAt: namesAt + NAME_BYTES / 4 };
}

export function createBoardMemory(servers: number, records: number, hasNotices: boolean): BoardMemory {
  const bytes = 4 * (mapBoard(servers, records).recordsAt + records * Word.Size);
  // A growable buffer starts on a page boundary, and its pages cost nothing until they are touched.
  return { buffer: new SharedArrayBuffer(bytes, { maxByteLength: bytes }), servers, records, hasNotices };
}

/** One thread's access to it. */
export class Board extends TaskStates {
  readonly memory: Memory;
  readonly ring: Ring;
  readonly servers: Servers;
  readonly notices: Notices | null;
  readonly callerEvent: EventCount;
  readonly interruptions: Interruptions;
  /** In bytes. */
  readonly namesAt: number;
  readonly #floats: Float64Array;

  constructor({ buffer, servers, records, hasNotices }: BoardMemory) {
    const { noticesAt, ringAt, namesAt, recordsAt } = mapBoard(servers, records);
    const { byteLength } = buffer;
    super(new Int32Array(buffer, 0, byteLength / 4), recordsAt, Word.Size);
    this.memory = new Memory(buffer, byteLength);
    this.#floats = new Float64Array(buffer, 0, byteLength / 8);
    this.namesAt = 4 * namesAt;
    this.ring = new Ring(buffer, ringAt, ringCapacity(records), this);
    this.servers = new Servers(this.words, SERVERS_AT, servers);
    this.notices = hasNotices ? new Notices(this.words, noticesAt) : null;
    this.callerEvent = new EventCount(this.words, 0);
    this.interruptions = new Interruptions(this.words, INTERRUPTED_AT, recordsAt + Word.Interruption, Word.Size);
  }

  /** In bytes. */
  valueAt(record: number): number {
    return 4 * (this.stateAt(record) + Word.Value);
  }

  /** In bytes. The data follows the plan of the parts. */
  dataAt(record: number): number {
    return this.valueAt(record) + this.words[this.stateAt(record) + Word.DataOffset];
  }

  setDataOffset(record: number, bytes: number): void {
    this.words[this.stateAt(record) + Word.DataOffset] = bytes;
  }

  valueSlotOf(record: number): Handle {
    return this.#floats[(this.stateAt(record) + Word.ValueSlot) >> 1] as Handle;
  }

  setValueSlot(record: number, handle: Handle): void {
    this.#floats[(this.stateAt(record) + Word.ValueSlot) >> 1] = handle;
  }

  indexOf(record: number): number {
    return this.#floats[(this.stateAt(record) + Word.Index) >> 1];
  }

  setIndex(record: number, index: number): void {
    this.#floats[(this.stateAt(record) + Word.Index) >> 1] = index;
  }

  rangeOf(record: number): [number, number, number] {
    const at = (this.stateAt(record) + Word.Range) >> 1;
    return [this.#floats[at], this.#floats[at + 1], this.#floats[at + 2]];
  }

  setRange(record: number, range: [number, number, number]): void {
    this.#floats.set(range, (this.stateAt(record) + Word.Range) >> 1);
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

  /** By the caller, which is the only thread that pushes. False if the cells of withdrawn tasks have filled the ring. */
  hasRoom(): boolean {
    return this.ring.hasRoomForOnlySender();
  }

  /**
   * By the caller, after `hasRoom`, for a free record whose value it has written. Each new generation of a record takes
   * a cell, so a generation cannot come round again while an old cell still names it.
   */
  post(record: number, handle: Handle, name: number, flags: number): void {
    const { words } = this;
    const at = this.stateAt(record);
    words[at + Word.Name] = name;
    words[at + Word.Flags] = flags;
    this.#floats[(at + Word.Handle) >> 1] = handle;
    this.requeue(record);
  }

  /** By the caller, after `hasRoom`, for a record that it has posted and then withdrawn from the ring. */
  requeue(record: number): void {
    this.ring.pushAsOnlySender(record, this.renew(record, Stage.Queued));
  }

  /** As `requeue`, for one server that has no task. False if that server has left. */
  hand(record: number, server: number): boolean {
    this.renew(record, Stage.Preparing | server);
    return this.servers.hand(server, record);
  }

  /** By the caller, before it sleeps. Servers do not wake it for the next `results` results, so it must set a timer too. */
  setQuietResults(results: number): void {
    Atomics.store(this.words, QUIET_RESULTS_AT, results);
  }

  /** By a server. Has the caller look at the record. */
  announce(record: number): void {
    this.notices?.add(record);
    this.callerEvent.ring();
  }

  /** By a server, which has written the result and given the slot back. False if the task was withdrawn. */
  finish(record: number, state: number, flags: number): boolean {
    this.words[this.stateAt(record) + Word.Flags] = flags;
    // Publishes the result. Pairs with `stateOf`.
    if (!this.advance(record, state, Stage.Running, Stage.Done)) return false;
    this.notices?.add(record);
    const isQuiet = Atomics.load(this.words, QUIET_RESULTS_AT) > 0 && Atomics.sub(this.words, QUIET_RESULTS_AT, 1) > 0;
    if (!isQuiet) this.callerEvent.ring();
    return true;
  }
}

/** Names one task, in messages on a port. */
export const ticketOf = (record: number, state: number): number => (state & State.GenerationMask) * 2 ** 16 + record;
