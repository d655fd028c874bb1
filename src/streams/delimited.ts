import { SlabError } from '../errors.js';
import { copyAlone, copyBytes } from '../memory/copy.js';
import type { ByteSource } from './byte-source.js';
import { RecordCutter } from './record-cutter.js';
import { type Limit, longCharacterError, longRecordError, noLineFeedError, tooLongError } from './record-limit.js';

/** The checked options of a framing by `delimiter`. */
export interface Delimiting {
  size: number;
  limit: Limit;
  delimiter: number;
  quote: number | undefined;
  hasHeader: boolean;
  splitLong: boolean;
}

/** The bytes in a slot that begins with a header. Records get half of it at least, so the copying stays linear. */
export function sizeWithHeader({ size, limit }: Delimiting, header: number): number {
  return Math.min(Math.max(size, 2 * header), limit.bytes);
}

/** Fills each slot with whole records. For a long record the slot doubles, up to the limit, so the copying stays linear. */
export class DelimitedFraming {
  readonly #plan: Delimiting;
  readonly #cutter: RecordCutter;
  /** What every slot begins with. It is empty without the option `header`, and until the first record has ended. */
  #header: Buffer = Buffer.alloc(0);
  #needed: number;

  constructor(plan: Delimiting) {
    this.#plan = plan;
    this.#cutter = new RecordCutter(plan.delimiter, plan.quote);
    this.#needed = plan.size;
  }

  measure(): number {
    return this.#needed;
  }

  async fill(source: ByteSource, slot: Buffer): Promise<number | null> {
    if (this.#awaitsHeader()) {
      const length = await this.#fillWithRecords(source, slot);
      if (length === null || !(await source.hasMore())) return length;
      if (this.#cutter.mayHaveJoinedRecords(slot.subarray(0, length))) throw unclearHeaderError();
      this.#header = copyAlone(slot, 0, length);
      if (length === this.#plan.limit.bytes) throw this.#longRecordError(slot.subarray(length));
      if (slot.length < sizeWithHeader(this.#plan, length)) return this.#askForUsualSlot();
    }
    const header = this.#header;
    copyBytes(slot, 0, header);
    const length = await this.#fillWithRecords(source, slot.subarray(header.length));
    if (length === null) return null;
    this.#askForUsualSlot();
    return header.length + length;
  }

  #awaitsHeader(): boolean {
    return this.#plan.hasHeader && this.#header.length === 0;
  }

  #askForUsualSlot(): null {
    this.#needed = sizeWithHeader(this.#plan, this.#header.length);
    return null;
  }

  async #fillWithRecords(source: ByteSource, room: Buffer): Promise<number | null> {
    const cutter = this.#cutter;
    const { limit, splitLong } = this.#plan;
    let filled = 0;
    for (let isAll = false; !isAll; ) {
      const count = await source.read(room.subarray(filled));
      filled += count;
      isAll = count === 0 || filled === room.length;
      if (!isAll && source.hasMoreAtHand()) continue;
      // A slot that is smaller than a byte-order mark grows, if it may, before the encoding is judged.
      const isLast = count === 0 || (isAll && (splitLong || room.length === limit.bytes));
      const cut = this.#awaitsHeader() ? cutter.cutFirst(room, filled, isLast) : cutter.cut(room, filled, isLast);
      if (cut === 0) continue;
      source.unread(room.subarray(cut, filled));
      return cut;
    }
    // A piece goes out without a wait for more, unless the stream's end would show that a quote is never closed.
    const isPiece = splitLong && filled === room.length && !cutter.isInQuotes;
    if (!isPiece && !(await source.hasMore())) return this.#takeLast(room.subarray(0, filled));
    if (splitLong) return this.#takePiece(source, room);
    const slotSize = this.#header.length + room.length;
    if (slotSize === limit.bytes) throw this.#longRecordError(room);
    this.#needed = Math.min(2 * slotSize, limit.bytes);
    source.unread(room);
    return null;
  }

  #takeLast(record: Buffer): number {
    const cutter = this.#cutter;
    if (record.length > this.#plan.size && cutter.recordStart === 0 && cutter.hasCarriageReturnLines(record))
      throw noLineFeedError(record.length);
    if (!cutter.isInQuotes) return record.length;
    const advice = 'Close it. A quote that is data is doubled, in a quoted field.';
    throw new SlabError('SLAB_TRUNCATED', `The stream ended inside ${this.#openQuote()}. ${advice}`);
  }

  #takePiece(source: ByteSource, room: Buffer): number {
    const length = this.#cutter.split();
    if (length === 0) throw longCharacterError(room.length, this.#plan.limit);
    source.unread(room.subarray(length));
    return length;
  }

  #longRecordError(start: Buffer): SlabError {
    const cutter = this.#cutter;
    const { limit } = this.#plan;
    const hasCarriageReturns = cutter.hasCarriageReturnLines(start);
    if (hasCarriageReturns || !cutter.isInQuotes)
      return longRecordError(cutter.recordStart, this.#header.length, hasCarriageReturns, limit);
    return tooLongError(
      `There is ${this.#openQuote()}, after more bytes`,
      limit,
      `Close it, or raise ${limit.options}.`,
    );
  }

  #openQuote(): string {
    return `an unclosed quote in the record at byte ${this.#cutter.recordStart}`;
  }
}

/** A record that was taken for a part of the header would be repeated in every slot. */
function unclearHeaderError(): SlabError {
  const advice = 'Quote each of its fields that holds a quote, and double that quote.';
  return new SlabError('SLAB_DECODE', `A stray quote in the header leaves it unclear where the header ends. ${advice}`);
}
