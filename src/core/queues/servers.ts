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
  Closing = 1,
  Size = 32,
}

const enum Word {
  State = 0,
  Thread = 1,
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

  constructor(words: Int32Array, at: number, count: number) {
    this.#words = words;
    this.#at = at;
    this.count = count;
  }

  /** By the caller. `shift` is a positive number that it has not used before. */
  expect(server: number, shift: number): void {
    Atomics.store(this.#words, this.#wordOf(server) + Word.Thread, -shift);
    this.declare(server, ServerState.Starting);
    if (server >= this.#used()) Atomics.store(this.#words, this.#at + Head.Used, server + 1);
  }

  /** False if the caller has given that shift up. */
  arrive(server: number, shift: number, threadId: number): boolean {
    const at = this.#wordOf(server) + Word.Thread;
    if (Atomics.compareExchange(this.#words, at, -shift, threadId) !== -shift) return false;
    this.declare(server, ServerState.Awake);
    return true;
  }

  /** By the caller. Returns the server's thread, or 0 if it has not arrived, and now cannot. */
  dismiss(server: number): number {
    return Math.max(0, Atomics.exchange(this.#words, this.#wordOf(server) + Word.Thread, 0));
  }

  declare(server: number, doing: ServerState): void {
    Atomics.store(this.#words, this.#wordOf(server), doing);
  }

  sleep(server: number, milliseconds: number): void {
    Atomics.wait(this.#words, this.#wordOf(server), ServerState.Asleep, milliseconds);
  }

  /** Null if it has been woken already. */
  woken(server: number, doing: ServerState): Promise<unknown> | null {
    const { async, value } = Atomics.waitAsync(this.#words, this.#wordOf(server), doing);
    return async ? value : null;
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
      const doing = this.#doingOf(server);
      if (doing === ServerState.Asleep || doing === ServerState.Listening) hasSleepers = true;
      else if (doing > ServerState.Starting && ++awake >= tasks) return false;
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

  /** How many are doing either. */
  tally(first: ServerState, second: ServerState): number {
    let count = 0;
    for (let server = this.#used() - 1; server >= 0; server--) {
      const doing = this.#doingOf(server);
      if (doing === first || doing === second) count++;
    }
    return count;
  }

  /** By the caller. Each server leaves when it has no task. */
  close(): void {
    Atomics.store(this.#words, this.#at + Head.Closing, 1);
    while (this.wakeIdle());
  }

  isClosing(): boolean {
    return Atomics.load(this.#words, this.#at + Head.Closing) !== 0;
  }

  #wake(server: number, from: ServerState, to: ServerState): boolean {
    const at = this.#wordOf(server);
    if (this.#doingOf(server) !== from || Atomics.compareExchange(this.#words, at, from, to) !== from) return false;
    Atomics.notify(this.#words, at);
    return true;
  }

  #doingOf(server: number): ServerState {
    return Atomics.load(this.#words, this.#wordOf(server));
  }

  #used(): number {
    return Atomics.load(this.#words, this.#at + Head.Used);
  }

  #wordOf(server: number): number {
    return this.#at + Head.Size + server * Word.Size;
  }
}
