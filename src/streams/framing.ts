import { requireInteger, show } from '../arguments.js';
import { SlabError } from '../errors.js';
import type { IntegerLayout } from '../layout/layout.js';
import { type Endian, integerCodecOf, isLittle } from '../layout/wire.js';
import { Memory } from '../memory/memory.js';
import type { Attachment } from '../pool/attachment.js';
import type { ByteSource } from './byte-source.js';
import { RecordCutter } from './record-cutter.js';

/**
 * How to cut a stream into slots. With neither `delimiter` nor `lengthPrefix`, every slot but the last gets `size`
 * bytes.
 */
export interface FramingOptions {
  /**
   * The most bytes in a slot. Default: the slot size. An allocator's slots then have 64 KiB, and a longer record
   * gets a larger one.
   */
  size?: number;
  /**
   * A byte. Each slot ends at the last one that has arrived, so it holds whole records. The final record may lack it.
   * In UTF-16 or UTF-32 with a byte-order mark, a newline is the whole character.
   */
  delimiter?: number;
  /**
   * With `delimiter`: a byte, such as `0x22` for CSV. A delimiter between two of them ends no record. One that is never
   * closed is `SLAB_TRUNCATED`. Outside a quoted field, a `"` that follows a letter or a digit is data.
   */
  quote?: number;
  /** With `delimiter`: pass a record longer than `size` on in pieces, and do not throw `SLAB_STREAM_TOO_LONG`. */
  splitLong?: boolean;
  /** The integer before each record that gives its length. Each slot holds one record, without its prefix. */
  lengthPrefix?: IntegerLayout;
  /** The byte order of `lengthPrefix`. Default `'big'`. */
  endian?: Endian;
}

export const FRAMING_OPTIONS: string[] = ['size', 'delimiter', 'quote', 'splitLong', 'lengthPrefix', 'endian'];

const CARRIAGE_RETURN_ADVICE = 'If carriage returns alone end its lines, make 0x0d the delimiter.';

/** How the bytes of a source are divided among slots. */
export interface Framing {
  /** How many bytes the next slot needs. The source has more. */
  measure(source: ByteSource): number | Promise<number>;
  /**
   * Reads into `room`, which has that many bytes. Returns how many of them the slot holds. It returns null if a record
   * needs a larger slot. The bytes are then back in the source, and `measure` asks for more.
   */
  fill(source: ByteSource, room: Buffer): Promise<number | null>;
}

/** The most bytes that a record may have, and the options that set that number. */
interface Limit {
  bytes: number;
  options: string;
}

export function framingOf(attachment: Attachment, options: FramingOptions): Framing {
  const { delimiter, quote, splitLong, lengthPrefix, endian } = options;
  const { size = attachment.defaultSize } = options;
  const limit = limitOf(attachment, options.size);
  if (delimiter !== undefined && lengthPrefix !== undefined) {
    throw new TypeError('Give delimiter or lengthPrefix, not both.');
  }
  if (splitLong !== undefined && (delimiter === undefined || typeof splitLong !== 'boolean')) {
    throw new TypeError(`splitLong is true or false and goes with delimiter, but is ${show(splitLong)}.`);
  }
  if (quote !== undefined && (delimiter === undefined || quote === delimiter)) {
    throw new TypeError('quote goes with delimiter, and is another byte.');
  }
  if (endian !== undefined && lengthPrefix === undefined) throw new TypeError('endian goes with lengthPrefix.');
  if (lengthPrefix !== undefined) return byLengthPrefix(limit, lengthPrefix, endian ?? 'big');
  if (delimiter !== undefined) {
    requireInteger('delimiter', delimiter, 0, 255);
    if (quote !== undefined) requireInteger('quote', quote, 0, 255);
    return byDelimiter(size, limit, new RecordCutter(delimiter, quote), splitLong === true);
  }
  return { measure: () => size, fill: (source, room) => source.readAll(room) };
}

function limitOf({ largestSlot, isAllocator }: Attachment, size: number | undefined): Limit {
  const ceiling = isAllocator ? "the allocator's maxBytes" : "the pool's slotSize";
  if (size === undefined) return { bytes: largestSlot, options: ceiling };
  requireInteger('size', size, 1, largestSlot);
  return { bytes: size, options: size < largestSlot ? 'size' : `size and ${ceiling}` };
}

/** A slot has `size` bytes. For a longer record that doubles, up to `limit`, so the copying stays linear. */
function byDelimiter(size: number, limit: Limit, cutter: RecordCutter, splitLong: boolean): Framing {
  let needed = size;

  async function fill(source: ByteSource, room: Buffer): Promise<number | null> {
    needed = size;
    let filled = 0;
    for (let isAll = false; !isAll; ) {
      const count = await source.read(room.subarray(filled));
      filled += count;
      isAll = count === 0 || filled === room.length;
      const cut = cutter.cut(room, filled, isAll);
      if (cut === 0) continue;
      source.unread(room.subarray(cut, filled));
      return cut;
    }
    // A piece goes out without a wait for more, unless the stream's end would show that a quote is never closed.
    const isPiece = splitLong && filled === room.length && !cutter.isInQuotes;
    if (!isPiece && !(await source.hasMore())) return takeLast(room.subarray(0, filled));
    if (splitLong) return takePiece(source, room);
    if (room.length === limit.bytes) throw longRecordError(room);
    needed = Math.min(2 * room.length, limit.bytes);
    source.unread(room);
    return null;
  }

  function takeLast(record: Buffer): number {
    // A larger slot must not make one record of a whole file of such lines.
    if (record.length > size && cutter.recordStart === 0 && cutter.hasCarriageReturnLines(record)) {
      const message = `No line feed ends a record in all ${record.length} bytes. ${CARRIAGE_RETURN_ADVICE}`;
      throw new SlabError('SLAB_STREAM_TOO_LONG', `${message} If they are one record, raise size.`);
    }
    if (!cutter.isInQuotes) return record.length;
    const advice = 'Close it. A quote that is data is doubled, in a quoted field.';
    throw new SlabError('SLAB_TRUNCATED', `The stream ended inside ${openQuote()}. ${advice}`);
  }

  function takePiece(source: ByteSource, room: Buffer): number {
    const length = cutter.split();
    if (length === 0) throw tooLongError('A character has more bytes', limit);
    source.unread(room.subarray(length));
    return length;
  }

  function longRecordError(start: Buffer): SlabError {
    const what = `The record at byte ${cutter.recordStart} has more bytes, with its delimiter,`;
    if (cutter.hasCarriageReturnLines(start)) {
      return tooLongError(what, limit, `${CARRIAGE_RETURN_ADVICE} Otherwise raise ${limit.options}.`);
    }
    if (!cutter.isInQuotes) return tooLongError(what, limit);
    return tooLongError(`There is ${openQuote()}, after more bytes`, limit, `Close it, or raise ${limit.options}.`);
  }

  function openQuote(): string {
    return `an unclosed quote in the record at byte ${cutter.recordStart}`;
  }

  return { measure: () => needed, fill };
}

function byLengthPrefix(limit: Limit, prefix: IntegerLayout, endian: Endian): Framing {
  const codec = integerCodecOf(prefix);
  const little = isLittle(endian);
  const header = Memory.allocate(codec.width);
  async function readWhole(source: ByteSource, target: Buffer, what: string): Promise<number> {
    const count = await source.readAll(target);
    if (count === target.length) return count;
    throw new SlabError('SLAB_TRUNCATED', `The stream ended after ${count} of the ${target.length} bytes of ${what}.`);
  }
  async function measure(source: ByteSource): Promise<number> {
    await readWhole(source, header.bytes, 'a length prefix');
    const claimed = codec.read(header.data, 0, little);
    if (claimed < 0) throw new SlabError('SLAB_DECODE', `A length prefix is negative: ${claimed}.`);
    if (claimed > limit.bytes) throw tooLongError(`A record claims ${claimed} bytes, more`, limit);
    return Number(claimed);
  }
  return { measure, fill: (source, room) => readWhole(source, room, 'a record') };
}

function tooLongError(what: string, limit: Limit, advice = `Raise ${limit.options}, or reject the input.`): SlabError {
  return new SlabError('SLAB_STREAM_TOO_LONG', `${what} than the limit of ${limit.bytes}. ${advice}`);
}
