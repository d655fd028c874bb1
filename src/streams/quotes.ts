import { SlabError } from '../errors.js';

/**
 * Finds the ends of records in text that quotes its delimiter. A delimiter ends a record if an even number of quotes
 * come before it. A doubled quote counts twice, so it needs no rule of its own.
 */
export class Quotes {
  /** Whether the bytes taken so far end between quotes. */
  isOpen = false;
  readonly #quote: number;
  readonly #delimiter: number;
  #taken = 0;
  #recordStart = 0;
  /** The stream's first two bytes, as they arrive. */
  #start = '';

  constructor(quote: number, delimiter: number) {
    this.#quote = quote;
    this.#delimiter = delimiter;
  }

  /**
   * Takes the stream's next bytes up to the last end of a record, and returns how many those are. If no record ends in
   * them, it takes them all and returns 0.
   */
  cut(bytes: Buffer): number {
    if (this.#taken < 2) this.#refuseUtf16(bytes);
    const [quote, delimiter] = [this.#quote, this.#delimiter];
    const endsOpen = this.isOpen !== hasOddCount(bytes, quote);
    let cut = bytes.length;
    for (let isOpen = endsOpen; cut > 0 && (isOpen || bytes[cut - 1] !== delimiter); cut--) {
      if (bytes[cut - 1] === quote) isOpen = !isOpen;
    }
    this.isOpen = cut === 0 && endsOpen;
    this.#taken += cut || bytes.length;
    if (cut > 0) this.#recordStart = this.#taken;
    return cut;
  }

  describeOpen(): string {
    return `an unclosed quote in the record at byte ${this.#recordStart}`;
  }

  /** A CSV parser would honour the mark, but a cut after a delimiter's byte would halve a character. */
  #refuseUtf16(bytes: Buffer): void {
    this.#start = this.#start.slice(0, this.#taken) + bytes.toString('latin1', 0, 2 - this.#taken);
    if (this.#start !== '\xff\xfe' && this.#start !== '\xfe\xff') return;
    throw new SlabError(
      'SLAB_DECODE',
      'The text is UTF-16, and delimiter and quote are single bytes. Convert it to UTF-8.',
    );
  }
}

function hasOddCount(bytes: Buffer, byte: number): boolean {
  let odd = 0;
  // One native search skips text that has no quotes. A search for each would be slower than the loop.
  for (let at = bytes.indexOf(byte); at >= 0 && at < bytes.length; at++) odd ^= Number(bytes[at] === byte);
  return odd === 1;
}
