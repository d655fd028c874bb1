/*
 * How a channel ends: normally, or with the message of an error.
 *
 *   | outcome, words taken | length, UTF-8 ... | length, UTF-8 ... |
 *
 * Each closer writes its message to words that it has taken for itself, and then swaps the outcome to name them. So the
 * first swap decides, a message is whole before anyone can find it, and nobody waits for a closer that has stopped.
 */
import { Buffer } from 'node:buffer';

/** A longer message is cut to this many bytes of UTF-8, with `CUT_MARK` as its last character. */
const MESSAGE_BYTES = 1024;
const CUT_MARK = '…';

/** So many closers can be under way at once with messages of the greatest length, and more with shorter ones. */
const RACING_CLOSERS = 8;

const enum Word {
  Outcome = 0,
  Taken = 1,
  Messages = 2,
}

/** Any other outcome is the index of the word where the message begins. */
const enum Outcome {
  Undecided = 0,
  Normal = -1,
  /** The closer had an error, but the messages of unfinished closes had taken all the room. */
  MessageLost = -2,
}

const MESSAGE_LOST = 'The channel was closed with an error. Its message was lost, because so many closes raced.';

export const ENDING_WORDS: number = Word.Messages + RACING_CLOSERS * (1 + MESSAGE_BYTES / 4);

/** One thread's access to it. */
export class Ending {
  readonly #words: Int32Array;

  /** It lies in zeroed memory from word `at`. */
  constructor(buffer: SharedArrayBuffer, at: number) {
    this.#words = new Int32Array(buffer, 4 * at, ENDING_WORDS);
  }

  /** `message` is null for a normal end. It changes nothing if another call has decided already. */
  decide(message: string | null): void {
    const words = this.#words;
    if (Atomics.load(words, Word.Outcome) !== Outcome.Undecided) return;
    const outcome = message === null ? Outcome.Normal : this.#write(message);
    // This publishes the message, and pairs with the load in `message`.
    Atomics.compareExchange(words, Word.Outcome, Outcome.Undecided, outcome);
  }

  /** Null for a normal end. Call it only after the ring has shown its end, which every closer pushes after `decide`. */
  message(): string | null {
    const words = this.#words;
    const at = Atomics.load(words, Word.Outcome);
    if (at < Word.Messages) return at === Outcome.MessageLost ? MESSAGE_LOST : null;
    const length = words[at];
    const text = Int32Array.from({ length: Math.ceil(length / 4) }, (_, index) => words[at + 1 + index]);
    return Buffer.from(text.buffer, 0, length).toString();
  }

  /** Returns the outcome that stands for `message`. */
  #write(message: string): number {
    const words = this.#words;
    const text = new Int32Array(MESSAGE_BYTES / 4);
    const length = encode(message, Buffer.from(text.buffer));
    const size = 1 + Math.ceil(length / 4);
    const at = Word.Messages + Atomics.add(words, Word.Taken, size);
    if (at + size > ENDING_WORDS) return Outcome.MessageLost;
    words[at] = length;
    for (let index = 1; index < size; index++) words[at + index] = text[index - 1];
    return at;
  }
}

/** Returns how many bytes it wrote. `write` never writes part of a character. */
function encode(message: string, bytes: Buffer): number {
  if (Buffer.byteLength(message) <= bytes.length) return bytes.write(message);
  const kept = bytes.write(message, 0, bytes.length - Buffer.byteLength(CUT_MARK));
  return kept + bytes.write(CUT_MARK, kept);
}
