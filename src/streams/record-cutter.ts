import { BYTES, type Encoding, markedEncoding } from './encodings.js';
import { Quotes } from './quotes.js';

const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;

/**
 * Says where delimited records end. It reads nothing itself: the caller shows it the bytes of one slot after another.
 * It looks at each byte of a slot once, however many calls it takes to fill the slot.
 */
export class RecordCutter {
  readonly #delimiter: number;
  readonly #quote: number | undefined;
  /** Null until the first bytes have shown whether they are a byte-order mark. */
  #encoding: Encoding | null = null;
  #quotes: Quotes | null = null;
  /** How many bytes of the slot have been looked at. They are whole characters, and no record ends in them. */
  #scanned = 0;
  #slotStart = 0;
  #recordStart = 0;

  constructor(delimiter: number, quote: number | undefined) {
    this.#delimiter = delimiter;
    this.#quote = quote;
    // Any other delimiter may be that of binary records, which can begin with the bytes of a mark by chance.
    const isText = delimiter === LINE_FEED || delimiter === CARRIAGE_RETURN || quote !== undefined;
    if (!isText) this.#encoding = BYTES;
  }

  /** The offset in the input of the record that has not ended. */
  get recordStart(): number {
    return this.#recordStart;
  }

  /** Whether the bytes so far end in a quoted field. */
  get isInQuotes(): boolean {
    return this.#quotes?.isOpen === true;
  }

  /**
   * Returns where the last whole record ends in the first `filled` bytes of `slot`. The next slot begins there. If no
   * record ends in them it returns 0, and the next call must show the same bytes, with any that have come since.
   * `isAll` says that the slot gets no more.
   */
  cut(slot: Buffer, filled: number, isAll: boolean): number {
    const fresh = slot.subarray(this.#scanned, filled);
    const encoding = this.#encoding ?? this.#detect(fresh, isAll);
    if (encoding === null) return 0;
    const units = encoding.unitsOf(fresh);
    const end = this.#quotes === null ? units.lastIndexOf(this.#delimiter) + 1 : this.#quotes.cut(units);
    this.#scanned += (end || units.length) * encoding.width;
    if (end === 0) {
      const past = filled === slot.length ? (this.#quotes?.cutAtDoubt() ?? -1) : -1;
      if (past < 0) return 0;
      this.#scanned -= past * encoding.width;
    }
    this.#recordStart = this.#slotStart + this.#scanned;
    return this.split();
  }

  /** Ends the slot after the last whole character that `cut` has seen, and returns the slot's length. */
  split(): number {
    const length = this.#scanned;
    this.#slotStart += length;
    this.#scanned = 0;
    return length;
  }

  /** Whether `record`, in which no line feed ends a line, has a carriage return that would end one. */
  hasCarriageReturnLines(record: Buffer): boolean {
    if (this.#delimiter !== LINE_FEED) return false;
    const { width, unitsOf } = this.#encoding ?? BYTES;
    // A line feed may be about to follow the last unit.
    const units = unitsOf(record).subarray(0, -1);
    if (this.#quote === undefined) return units.includes(CARRIAGE_RETURN);
    const quotes = new Quotes(this.#quote, CARRIAGE_RETURN, width);
    return quotes.cut(units) > 0 || quotes.cutAtDoubt() >= 0;
  }

  #detect(start: Buffer, isAll: boolean): Encoding | null {
    // A record that has arrived whole must not wait for more bytes.
    this.#encoding = markedEncoding(start, isAll || start[0] === this.#delimiter);
    if (this.#encoding !== null && this.#quote !== undefined) {
      this.#quotes = new Quotes(this.#quote, this.#delimiter, this.#encoding.width);
    }
    return this.#encoding;
  }
}
