import { requireFlag, requireInteger, show } from '../arguments.js';
import { SlabError } from '../errors.js';
import type { IntegerLayout } from '../layout/layout.js';
import { type Endian, integerCodecOf, isLittle } from '../layout/wire.js';
import { Memory } from '../memory/memory.js';
import type { Attachment } from '../pool/attachment.js';
import type { ByteSource } from './byte-source.js';
import { DelimitedFraming, type Delimiting } from './delimited.js';
import { type Limit, limitOf, tooLongError } from './record-limit.js';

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
  /** With `delimiter`: every slot begins with the input's first record, so each is a whole CSV. `size` counts it. */
  header?: boolean;
  /** With `delimiter`: pass a record longer than `size` on in pieces, and do not throw `SLAB_STREAM_TOO_LONG`. */
  splitLong?: boolean;
  /** The integer before each record that gives its length. Each slot holds one record, without its prefix. */
  lengthPrefix?: IntegerLayout;
  /** The byte order of `lengthPrefix`. Default `'big'`. */
  endian?: Endian;
}

export const FRAMING_OPTIONS: string[] = [
  'size',
  'delimiter',
  'quote',
  'header',
  'splitLong',
  'lengthPrefix',
  'endian',
];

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

/** The checked options. At most one of `delimiting` and `prefix` is set. */
export interface FramingPlan {
  size: number;
  limit: Limit;
  delimiting: Delimiting | null;
  prefix: Prefix | null;
}

interface Prefix {
  codec: ReturnType<typeof integerCodecOf>;
  little: boolean;
}

/** `isSizeLimit` says whether a `size` that is given also limits the length of a record. */
export function planFraming(attachment: Attachment, options: FramingOptions, isSizeLimit: boolean): FramingPlan {
  const { delimiter, quote, splitLong, lengthPrefix, endian, size: givenSize } = options;
  const size =
    givenSize === undefined ? attachment.defaultSize : requireInteger('size', givenSize, 1, attachment.largestSlot);
  const limit = limitOf(attachment, isSizeLimit ? givenSize : undefined);
  const hasHeader = requireFlag('header', options.header, false);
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
  if (hasHeader && delimiter === undefined) throw new TypeError('header goes with delimiter.');
  if (hasHeader && splitLong) throw new TypeError('Give header or splitLong, not both: a piece is no whole record.');
  const plan: FramingPlan = { size, limit, delimiting: null, prefix: null };
  if (lengthPrefix !== undefined)
    plan.prefix = { codec: integerCodecOf(lengthPrefix), little: isLittle(endian ?? 'big') };
  if (delimiter !== undefined) {
    requireInteger('delimiter', delimiter, 0, 255);
    if (quote !== undefined) requireInteger('quote', quote, 0, 255);
    plan.delimiting = { size, limit, delimiter, quote, hasHeader, splitLong: splitLong === true };
  }
  return plan;
}

export function framingOf({ size, limit, delimiting, prefix }: FramingPlan): Framing {
  if (prefix !== null) return byLengthPrefix(limit, prefix);
  if (delimiting !== null) return new DelimitedFraming(delimiting);
  return { measure: () => size, fill: (source, room) => source.readAll(room) };
}

function byLengthPrefix(limit: Limit, { codec, little }: Prefix): Framing {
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
