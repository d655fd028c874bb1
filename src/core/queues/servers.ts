import { IS_DENO } from '../../location.js';
import { WordListener } from '../sync/word-listener.js';

/** What a server is doing. Its word is also what it sleeps on. */
export const enum ServerState {
  Absent = 0,
  /** The caller has asked piscina for it. */
  Starting = 1,
  /** It has a task, or will look for one. */
  Awake = 2,
  /** It has no task. */
  Asleep = 3,
  /** It was asleep, and has been woken for a task. */
  Waking = 4,
  /** Its tasks are all waiting for something, and it has room for another. */
  Listening = 5,
}

const enum Head {
  /** One more than the highest server ever started. */
  Used = 0,
  /** Milliseconds for which an idle server stays on after its first sleep. */
  Stay = 1,
  Size = 32,
}

const enum Word {
  State = 0,
  /** The number of the server's shift, which is negative until the server has arrived. */
  Shift = 1,
  /** One more than the record that the caller has handed to the server, or 0. */
  Handed = 2,
  Size = 32,
}

export function serverWords(count: number): number {
  return Head.Size + count * Word.Size;
}

/**
 * Who of a runner's servers is awake. A server declares that it sleeps, looks at the ring once more, and then sleeps.
 * The caller pushes and then reads these words. One of the two sees the other's write, so no wake-up is lost.
 */
export class Servers {
  readonly count: number;
  readonly #words: Int32Array;
  readonly #at: number;
  #nextListener = 0;
  /** On a server's thread, the shift that it has arrived for. */
  #shift = 0;

  constructor(words: Int32Array, at: number, count: number) {
    this.#words = words;
    this.#at = at;
    this.count = count;
  }

  /** By the caller. `shift` is a positive number that it has not used before. */
  expect(server: number, shift: number): void {
    Atomics.store(this.#words, this.#wordOf(server) + Word.Shift, -shift);
    Atomics.store(this.#words, this.#wordOf(server) + Word.Handed, 0);
    this.declare(server, ServerState.Starting);
    if (server >= this.#used()) Atomics.store(this.#words, this.#at + Head.Used, server + 1);
  }

  /** False if the caller has given that shift up. */
  arrive(server: number, shift: number): boolean {
    const at = this.#wordOf(server) + Word.Shift;
    if (Atomics.compareExchange(this.#words, at, -shift, shift) !== -shift) return false;
    this.#shift = shift;
    this.declare(server, ServerState.Awake);
    return true;
  }

  hasArrived(server: number): boolean {
    return Atomics.load(this.#words, this.#wordOf(server) + Word.Shift) > 0;
  }

  /** By the caller. If the server has not arrived, it now cannot. */
  dismiss(server: number): void {
    Atomics.store(this.#words, this.#wordOf(server) + Word.Shift, 0);
    this.declare(server, ServerState.Absent);
  }

  /** By the server. Only on Deno does its code run on after it has been ended, when its number may be another's. */
  isDismissed(server: number): boolean {
    return IS_DENO && this.#shift !== 0 && Atomics.load(this.#words, this.#wordOf(server) + Word.Shift) !== this.#shift;
  }

  declare(server: number, state: ServerState): void {
    if (!this.isDismissed(server)) Atomics.store(this.#words, this.#wordOf(server), state);
  }

  /** Blocks the server's thread. Returns true if the time ran out. */
  sleep(server: number, milliseconds: number): boolean {
    return Atomics.wait(this.#words, this.#wordOf(server), ServerState.Asleep, milliseconds) === 'timed-out';
  }

  stay(): number {
    return Atomics.load(this.#words, this.#at + Head.Stay);
  }

  /** By the caller. A server reads it after it has declared that it sleeps, so it either sees the change or is woken. */
  setStay(milliseconds: number): void {
    const isShorter = Atomics.exchange(this.#words, this.#at + Head.Stay, milliseconds) > milliseconds;
    for (let server = 0; isShorter && server < this.#used(); server++)
      this.#wake(server, ServerState.Asleep, ServerState.Waking);
  }

  /** The way to sleep without blocking: pass the state that the server has declared to the listener's `listen`. */
  listener(server: number, onWoken: () => void): WordListener {
    return new WordListener(this.#words, this.#wordOf(server), onWoken);
  }

  /**
   * By the caller, for a server that has no task and while the ring is empty. It is a push to that server alone, with the
   * same pairing of writes and reads. False if the server has left, in which case it will never see the record.
   */
  hand(server: number, record: number): boolean {
    Atomics.store(this.#words, this.#wordOf(server) + Word.Handed, record + 1);
    return this.#wake(server, ServerState.Asleep, ServerState.Waking) || this.#stateOf(server) !== ServerState.Absent;
  }

  isHanded(server: number): boolean {
    return Atomics.load(this.#words, this.#wordOf(server) + Word.Handed) !== 0;
  }

  /** By the server. The record that it has been handed, or -1. */
  takeHanded(server: number): number {
    return this.isHanded(server) ? Atomics.exchange(this.#words, this.#wordOf(server) + Word.Handed, 0) - 1 : -1;
  }

  /** False if it has been woken for a task. */
  tryLeave(server: number): boolean {
    return this.#wake(server, ServerState.Asleep, ServerState.Absent);
  }

  /** Wakes one server if there are more `tasks` than servers awake: an idle one if there is any, the lowest first. */
  wakeFor(tasks: number): boolean {
    const used = this.#used();
    let awake = 0;
    let hasSleepers = false;
    for (let server = 0; server < used; server++) {
      const state = this.#stateOf(server);
      if (state === ServerState.Asleep || state === ServerState.Listening) hasSleepers = true;
      else if (state > ServerState.Starting && ++awake >= tasks) return false;
    }
    if (!hasSleepers || this.wakeIdle()) return hasSleepers;
    for (let tried = 0; tried < used; tried++) {
      this.#nextListener = (this.#nextListener + 1) % used;
      if (this.#wake(this.#nextListener, ServerState.Listening, ServerState.Awake)) return true;
    }
    return false;
  }

  wakeIdle(): boolean {
    for (let server = 0, used = this.#used(); server < used; server++) {
      if (this.#wake(server, ServerState.Asleep, ServerState.Waking)) return true;
    }
    return false;
  }

  /** How many servers are in either state. */
  tally(first: ServerState, second: ServerState): number {
    let count = 0;
    for (let server = this.#used() - 1; server >= 0; server--) {
      const state = this.#stateOf(server);
      if (state === first || state === second) count++;
    }
    return count;
  }

  #wake(server: number, from: ServerState, to: ServerState): boolean {
    const at = this.#wordOf(server);
    if (this.#stateOf(server) !== from || Atomics.compareExchange(this.#words, at, from, to) !== from) return false;
    Atomics.notify(this.#words, at);
    return true;
  }

  #stateOf(server: number): ServerState {
    return Atomics.load(this.#words, this.#wordOf(server));
  }

  #used(): number {
    return Atomics.load(this.#words, this.#at + Head.Used);
  }

  #wordOf(server: number): number {
    return this.#at + Head.Size + server * Word.Size;
  }
}
