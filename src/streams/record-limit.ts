/* How long a record may be, and the errors that say so. They are the same whoever reads the record. */
import { SlabError } from '../errors.js';
import type { Attachment } from '../pool/attachment.js';

const CARRIAGE_RETURN_ADVICE = 'If carriage returns alone end its lines, make 0x0d the delimiter.';

/** The most bytes that a record may have, and the options that set that number. */
export interface Limit {
  bytes: number;
  options: string;
}

/** With no `size`, only the pool limits a record. */
export function limitOf(
  { largestSlot, isAllocator }: Pick<Attachment, 'largestSlot' | 'isAllocator'>,
  size: number | undefined,
): Limit {
  const ceiling = isAllocator ? "the allocator's maxBytes" : "the pool's slotSize";
  if (size === undefined) return { bytes: largestSlot, options: ceiling };
  return { bytes: size, options: size < largestSlot ? 'size' : `size and ${ceiling}` };
}

export function tooLongError(what: string, limit: Limit, advice?: string): SlabError {
  const remedy = advice ?? `Raise ${limit.options}, or reject the input.`;
  return new SlabError('SLAB_STREAM_TOO_LONG', `${what} than the limit of ${limit.bytes}. ${remedy}`);
}

export function longCharacterError(size: number, limit: Limit): SlabError {
  return tooLongError('A character has more bytes', size < limit.bytes ? { bytes: size, options: 'size' } : limit);
}

/** `start` is the record's offset, and `header` the number of bytes before it in each slot. */
export function longRecordError(start: number, header: number, hasCarriageReturns: boolean, limit: Limit): SlabError {
  const others = header === 0 ? 'its delimiter' : `its delimiter and the header of ${header} bytes`;
  const advice = hasCarriageReturns ? `${CARRIAGE_RETURN_ADVICE} Otherwise raise ${limit.options}.` : undefined;
  return tooLongError(`The record at byte ${start} has more bytes, with ${others},`, limit, advice);
}

/** A larger slot must not make one record of a whole file whose lines end in carriage returns. */
export function noLineFeedError(length: number): SlabError {
  const message = `No line feed ends a record in all ${length} bytes. ${CARRIAGE_RETURN_ADVICE}`;
  return new SlabError('SLAB_STREAM_TOO_LONG', `${message} If they are one record, raise size.`);
}
