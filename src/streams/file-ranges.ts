/* Divides a file into the parts that `fillSlots` would put in slots, while it reads only the bytes near each cut. */
import { copyAlone } from '../memory/copy.js';
import { type Delimiting, sizeWithHeader } from './delimited.js';
import { BYTES, type Encoding, LONGEST_MARK } from './encodings.js';
import type { FramingPlan } from './framing.js';
import { type InputFile, LARGEST_READ } from './input-file.js';
import { countBlank, encodingOf, hasCarriageReturnLines } from './record-cutter.js';
import { longCharacterError, longRecordError, noLineFeedError } from './record-limit.js';

/** The bytes of the first look for a delimiter. Each further look takes four times as many. */
const FIRST_LOOK = 1024;

/** What one slot is to hold: `header`, and then the file's bytes from `from` to `to`. */
export interface FilePart {
  header: Buffer;
  from: number;
  to: number;
  /** The bytes that its slot must have. */
  size: number;
}

const NO_HEADER = Buffer.alloc(0);

/** Null if the end of a record depends on all that came before it, or if `file` can only be read in order. */
export function partsOf(file: InputFile, plan: FramingPlan): AsyncGenerator<FilePart, void> | null {
  const { size, delimiting, prefix } = plan;
  if (!file.hasRanges || prefix !== null || delimiting?.quote !== undefined) return null;
  return delimiting === null ? partsOfSize(file, size) : new RecordFinder(file, delimiting).parts();
}

async function* partsOfSize(file: InputFile, size: number): AsyncGenerator<FilePart, void> {
  for (let from = 0; ; from += size) {
    const to = Math.min(from + size, file.endSeenFrom(from + size));
    if (to > from) yield { header: NO_HEADER, from, to, size };
    if (to < from + size) return;
  }
}

/** Every offset at which it begins to read is a multiple of the encoding's width. */
class RecordFinder {
  readonly #file: InputFile;
  readonly #plan: Delimiting;
  #encoding: Encoding = BYTES;
  #header: Buffer = NO_HEADER;
  /** The latest part runs to the file's end. If the file grew after that, a next part could begin inside a record. */
  #hasEnded = false;

  constructor(file: InputFile, plan: Delimiting) {
    this.#file = file;
    this.#plan = plan;
  }

  async *parts(): AsyncGenerator<FilePart, void> {
    const [file, plan] = [this.#file, this.#plan];
    const length = file.endSeenFrom(0);
    if (length <= 0) return;
    this.#encoding = encodingOf(plan.delimiter, await file.read(0, Math.min(length, LONGEST_MARK)));
    let from = plan.hasHeader ? await this.#endOfRecord(0, await this.#endOfBlank()) : 0;
    if (this.#hasEnded || from === file.endSeenFrom(from)) {
      // The header is all that the file holds.
      yield { header: NO_HEADER, from: 0, to: from, size: Math.max(plan.size, from) };
      return;
    }
    this.#header = copyAlone(await file.read(0, from));
    const header = this.#header;
    const size = sizeWithHeader(plan, header.length);
    do {
      const to = await this.#endOfPart(from, from + size - header.length);
      if (to > from) yield { header, from, to, size: Math.max(size, header.length + to - from) };
      from = to;
    } while (!this.#hasEnded);
  }

  /** Where the blank lines at the file's start end, or as far as a slot could hold them. */
  async #endOfBlank(): Promise<number> {
    const { width, unitsOf } = this.#encoding;
    for (let start = 0, look = FIRST_LOOK; ; start += look, look = nextLook(look)) {
      const to = Math.min(start + look, this.#file.endSeenFrom(start + look), this.#plan.limit.bytes);
      const end = start + width * countBlank(unitsOf(await this.#file.read(start, to)), start, this.#plan.delimiter);
      if (end < start + look) return end;
    }
  }

  /** Where the last record ends that fits before `full`. If none does, the part is the one record, or a piece of it. */
  async #endOfPart(from: number, full: number): Promise<number> {
    const length = this.#file.endSeenFrom(full);
    this.#hasEnded = length <= full;
    if (this.#hasEnded) return length;
    const { width, unitsOf } = this.#encoding;
    const last = full - (full % width);
    for (let to = last, look = FIRST_LOOK; to > from; to -= look, look = nextLook(look)) {
      const start = Math.max(from, to - look);
      const at = unitsOf(await this.#file.read(start, to)).lastIndexOf(this.#plan.delimiter);
      if (at >= 0) return start + (at + 1) * width;
    }
    if (!this.#plan.splitLong) return this.#endOfRecord(from, last);
    const start = Math.max(from, last - width);
    const end = start + unitsOf(await this.#file.read(start, last)).length * width;
    if (end === from) throw longCharacterError(full - from, this.#plan.limit);
    return end;
  }

  /** The end of the record that begins at `from`, and has no delimiter before `searched`. */
  async #endOfRecord(from: number, searched: number): Promise<number> {
    const { limit, delimiter, size } = this.#plan;
    const { width, unitsOf } = this.#encoding;
    const farthest = from + limit.bytes - this.#header.length;
    for (let start = searched, look = FIRST_LOOK; ; start += look, look = nextLook(look)) {
      const length = this.#file.endSeenFrom(start + look);
      const to = Math.min(start + look, length, farthest);
      const at = unitsOf(await this.#file.read(start, to)).indexOf(delimiter);
      if (at >= 0) return start + (at + 1) * width;
      if (to === length) {
        if (from === 0 && to > size && (await this.#hasCarriageReturns(0, to))) throw noLineFeedError(to);
        this.#hasEnded = true;
        return to;
      }
      if (to === farthest)
        throw longRecordError(from, this.#header.length, await this.#hasCarriageReturns(from, to), limit);
    }
  }

  async #hasCarriageReturns(from: number, to: number): Promise<boolean> {
    // The reads overlap, since the last character of each does not count.
    for (let start = from; start < to; start += LARGEST_READ - 2 * LONGEST_MARK) {
      const bytes = await this.#file.read(start, Math.min(to, start + LARGEST_READ));
      if (hasCarriageReturnLines(bytes, this.#encoding, this.#plan.delimiter)) return true;
    }
    return false;
  }
}

function nextLook(look: number): number {
  return Math.min(4 * look, LARGEST_READ);
}
