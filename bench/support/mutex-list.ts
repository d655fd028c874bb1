const enum Word {
  Lock = 0,
  Head = 1,
  Links = 32,
}

const enum Lock {
  Free,
  Taken,
  Contended,
}

/** The usual alternative: a free list behind a futex mutex, which spins `spins` times before it sleeps. */
export class MutexList {
  private readonly words: Int32Array;
  private readonly spins: number;

  constructor(buffer: SharedArrayBuffer, spins: number) {
    this.words = new Int32Array(buffer);
    this.spins = spins;
  }

  static storage(slots: number): SharedArrayBuffer {
    const words = new Int32Array(new SharedArrayBuffer((Word.Links + slots + 1) * 4));
    for (let slot = 1; slot < slots; slot++) words[Word.Links + slot] = slot + 1;
    words[Word.Head] = 1;
    return words.buffer;
  }

  create(): number {
    this.lock();
    const slot = this.words[Word.Head];
    this.words[Word.Head] = this.words[Word.Links + slot];
    this.unlock();
    return slot;
  }

  destroy(slot: number): void {
    this.lock();
    this.words[Word.Links + slot] = this.words[Word.Head];
    this.words[Word.Head] = slot;
    this.unlock();
  }

  private lock(): void {
    for (let tries = this.spins; tries >= 0; tries--) {
      if (Atomics.compareExchange(this.words, Word.Lock, Lock.Free, Lock.Taken) === Lock.Free) return;
    }
    while (Atomics.exchange(this.words, Word.Lock, Lock.Contended) !== Lock.Free) {
      Atomics.wait(this.words, Word.Lock, Lock.Contended);
    }
  }

  private unlock(): void {
    if (Atomics.exchange(this.words, Word.Lock, Lock.Free) === Lock.Contended) Atomics.notify(this.words, Word.Lock, 1);
  }
}
