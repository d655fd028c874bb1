import { BYTES, type Encoding, markedEncoding, type Units } from './encodings.js';
import { Quotes } from './quotes.js';

const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;

/** Any other delimiter may be that of binary records, which can begin with the bytes of a mark by chance. */
function endsLines(delimiter: number): boolean {
  return delimiter === LINE_FEED || delimiter === CARRIAGE_RETURN;
}

/** The encoding of records with no quotes. `start` is long enough for any mark, or is the whole input. */
export function encodingOf(delimiter: number, start: Buffer): Encoding {
  return endsLines(delimiter) ? (markedEncoding(start, true) as Encoding) : BYTES;
}

const UTF8_MARK = [0xef, 0xbb, 0xbf];

/**
 * How many of `units`, which begin at `offset` in the input, are only line ends or a byte-order mark. A blank line is
 * no header, so the header runs on to the first line that holds something.
 */
export function countBlank(units: Units, offset: number, delimiter: number): number {
  if (!endsLines(delimiter)) return 0;
  const mark = units.BYTES_PER_ELEMENT === 1 ? UTF8_MARK : [0xfeff];
  const first = units.findIndex((unit, at) => !endsLines(unit) && unit !== mark[offset + at]);
  return first < 0 ? units.length : first;
}

/** Whether `record`, in which no line feed ends a line, has a carriage return that would end one. */
export function hasCarriageReturnLines(record: Buffer, encoding: Encoding, delimiter: number, quote?: number): boolean {
  if (delimiter !== LINE_FEED) return false;
  // A line feed may be about to follow the last unit.
  const units = encoding.unitsOf(record).subarray(0, -1);
  if (quote === undefined) return units.includes(CARRIAGE_RETURN);
  const quotes = new Quotes(quote, CARRIAGE_RETURN, encoding.width);
  return quotes.cut(units) > 0 || quotes.cutAtDoubt() >= 0;
}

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
  /** How many bytes at the input's start are blank, and whether more may be. Only `cutFirst` counts them. */
  #blank = 0;
  #mayBeBlank = true;

  constructor(delimiter: number, quote: number | undefined) {
    this.#delimiter = delimiter;
    this.#quote = quote;
    if (!endsLines(delimiter) && quote === undefined) this.#encoding = BYTES;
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
   * `isAll` says that the first record gets no more room, or that the input has ended.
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

  /** As `cut`, but for the end of the first record that is not blank. */
  cutFirst(slot: Buffer, filled: number, isAll: boolean): number {
    const bytes = slot.subarray(0, filled);
    const encoding = this.#encoding ?? this.#detect(bytes, isAll);
    if (encoding === null || (this.#mayBeBlank && this.#passBlankLines(bytes, encoding))) return 0;
    // `cut` is shown one more delimiter at a time.
    for (let shown = this.#scanned; ; ) {
      const at = bytes.indexOf(this.#delimiter, shown);
      shown = at < 0 ? filled : Math.min(filled, at - (at % encoding.width) + encoding.width);
      const cut = this.cut(slot, shown, isAll);
      if (cut > 0 || shown === filled) return cut;
    }
  }

  /** Whether the input's `first` record may be several, because a stray quote seemed to hide a delimiter. */
  mayHaveJoinedRecords(first: Buffer): boolean {
    if (this.#quotes?.hasWavered !== true) return false;
    return (this.#encoding as Encoding).unitsOf(first.subarray(this.#blank)).subarray(0, -1).includes(this.#delimiter);
  }

  /** Ends the slot after the last whole character that `cut` has seen, and returns the slot's length. */
  split(): number {
    const length = this.#scanned;
    this.#slotStart += length;
    this.#scanned = 0;
    return length;
  }

  hasCarriageReturnLines(record: Buffer): boolean {
    return hasCarriageReturnLines(record, this.#encoding ?? BYTES, this.#delimiter, this.#quote);
  }

  /** Says whether `bytes` hold nothing else. */
  #passBlankLines(bytes: Buffer, { width, unitsOf }: Encoding): boolean {
    const units = unitsOf(bytes.subarray(this.#blank));
    const count = countBlank(units, this.#blank, this.#delimiter);
    const lines = units.subarray(0, count).lastIndexOf(this.#delimiter) + 1;
    if (lines > 0) this.#scanned = this.#blank + lines * width;
    this.#blank += count * width;
    this.#mayBeBlank = count === units.length;
    return this.#mayBeBlank;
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
