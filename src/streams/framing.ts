import { requireInteger, show } from '../arguments.js';
import { SlabError } from '../errors.js';
import type { IntegerLayout } from '../layout/layout.js';
import { type Endian, integerCodecOf, isLittle } from '../layout/wire.js';
import { Memory } from '../memory/memory.js';
import type { Attachment } from '../pool/attachment.js';
import type { ByteSource } from './byte-source.js';
import { Quotes } from './quotes.js';

/**
 * How to cut a stream into slots. With neither `delimiter` nor `lengthPrefix`, every slot but the last gets `size`
 * bytes.
 */
export interface FramingOptions {
  /**
   * The most bytes in a slot. Default: the slot size. For an allocator, 64 KiB, or with `lengthPrefix` its largest
   * item.
   */
  size?: number;
  /**
   * A byte. Each slot ends at the last one that has arrived, so it holds whole records. The final record may lack it.
   */
  delimiter?: number;
  /**
   * With `delimiter`: a byte, such as `0x22` for CSV. A delimiter between two of them ends no record. One that is never
   * closed is `SLAB_TRUNCATED`.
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

const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;

export interface Framing {
  /** How many bytes the next slot needs. The source has more. */
  measure(source: ByteSource): number | Promise<number>;
  /** Reads into `room`, which has that many bytes. Returns how many of them the slot holds. */
  fill(source: ByteSource, room: Buffer): Promise<number>;
}

export function framingOf(attachment: Attachment, options: FramingOptions): Framing {
  const { delimiter, quote, splitLong, lengthPrefix, endian } = options;
  const { size = lengthPrefix === undefined ? attachment.defaultSize : attachment.largestSlot } = options;
  requireInteger('size', size, 1, attachment.largestSlot);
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
  if (lengthPrefix !== undefined) return byLengthPrefix(size, lengthPrefix, endian ?? 'big');
  if (delimiter !== undefined) {
    requireInteger('delimiter', delimiter, 0, 255);
    const quotes = quote === undefined ? null : new Quotes(requireInteger('quote', quote, 0, 255), delimiter);
    return byDelimiter(size, delimiter, quotes, splitLong === true);
  }
  return { measure: () => size, fill: (source, room) => source.readAll(room) };
}

function byDelimiter(size: number, delimiter: number, quotes: Quotes | null, splitLong: boolean): Framing {
  async function fill(source: ByteSource, room: Buffer): Promise<number> {
    let filled = 0;
    while (filled < size) {
      const count = await source.read(room.subarray(filled));
      if (count === 0) break;
      const fresh = room.subarray(filled, filled + count);
      const cut = quotes === null ? fresh.lastIndexOf(delimiter) + 1 : quotes.cut(fresh);
      if (cut > 0) {
        source.unread(fresh.subarray(cut));
        return filled + cut;
      }
      filled += count;
    }
    if (splitLong && !quotes?.isOpen) return filled;
    if (!(await source.hasMore())) {
      if (!quotes?.isOpen) return filled;
      const advice = 'Close it. A quote that is data is doubled, in a quoted field.';
      throw new SlabError('SLAB_TRUNCATED', `The stream ended inside ${quotes.describeOpen()}. ${advice}`);
    }
    if (splitLong) return filled;
    if (quotes?.isOpen)
      throw tooLongError(`There is ${quotes.describeOpen()}, after more bytes`, size, 'Close it, or use larger slots.');
    const mayEndInCr = delimiter === LINE_FEED && room.subarray(0, -1).includes(CARRIAGE_RETURN);
    const advice = mayEndInCr ? 'If carriage returns alone end its lines, make 0x0d the delimiter.' : undefined;
    throw tooLongError('A record has more bytes, with its delimiter,', size, advice);
  }
  return { measure: () => size, fill };
}

function byLengthPrefix(size: number, prefix: IntegerLayout, endian: Endian): Framing {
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
    if (claimed > size) throw tooLongError(`A record claims ${claimed} bytes, more`, size);
    return Number(claimed);
  }
  return { measure, fill: (source, room) => readWhole(source, room, 'a record') };
}

function tooLongError(what: string, size: number, advice = 'Use larger slots, or reject the input.'): SlabError {
  return new SlabError('SLAB_STREAM_TOO_LONG', `${what} than the limit of ${size}. ${advice}`);
}
