/* From bytes to text: encodings, and where lines end. */
import { isAscii, isUtf8 } from 'node:buffer';

export const NEWLINE = 0x0a;
/** In bytes. A string can hold twice as much, and a line takes several times its size to parse. */
export const LONGEST_LINE: number = 2 ** 28;
/** V8 takes fresh pages from the system for each string of 128 KiB or more, which costs more than to decode it. */
const PIECE_SIZE = 2 ** 15;

export type Encoding = 'UTF-8' | 'UTF-16LE' | 'UTF-16BE';

/** By the byte-order mark at the `start` of the input. */
export function encodingOf(start: Buffer): Encoding {
  if (start[0] === 0xff && start[1] === 0xfe) return 'UTF-16LE';
  return start[0] === 0xfe && start[1] === 0xff ? 'UTF-16BE' : 'UTF-8';
}

/**
 * Decodes whole lines, a few at a time, and may overwrite `bytes`. It throws when it comes to a line that is not valid,
 * since a replacement character would make different values look the same.
 */
export function* decode(bytes: Buffer, encoding: Encoding): Generator<string> {
  if (encoding === 'UTF-8') return yield* decodeUtf8(bytes, PIECE_SIZE);
  const units = bytes.subarray(0, bytes.length - (bytes.length % 2));
  const text = (encoding === 'UTF-16BE' ? units.swap16() : units).toString('utf16le');
  if (units.length === bytes.length) return yield text;
  yield text.slice(0, text.lastIndexOf('\n') + 1);
  throw new Error('it ends in the middle of a UTF-16 character');
}

function* decodeUtf8(bytes: Buffer, pieceSize: number): Generator<string> {
  for (let from = 0; from < bytes.length; ) {
    const piece = bytes.subarray(from, bytes.indexOf(NEWLINE, from + pieceSize) + 1 || bytes.length);
    from += piece.length;
    if (isAscii(piece)) yield piece.toString('latin1');
    else if (isUtf8(piece)) yield piece.toString();
    // Pieces of one line each show which line is at fault.
    else if (pieceSize > 0) yield* decodeUtf8(piece, 0);
    else throw new Error('it is not valid UTF-8. Convert a file in another encoding: iconv -f ENCODING -t UTF-8');
  }
}

/** Where the last line ends in `chunk`, which comes `offset` bytes after the start of a line. It is 0 if none does. */
function lastLineEnd(chunk: Buffer, offset: number, encoding: Encoding): number {
  if (encoding === 'UTF-8') return chunk.lastIndexOf(NEWLINE) + 1;
  const [first, second] = encoding === 'UTF-16LE' ? [NEWLINE, 0] : [0, NEWLINE];
  let end = chunk.length - ((offset + chunk.length) % 2);
  while (end >= 2 && (chunk[end - 2] !== first || chunk[end - 1] !== second)) end -= 2;
  return end >= 2 ? end : 0;
}

/** Cuts chunks into parts that are whole lines, without loading the library. Each part is the caller's own. */
export async function* wholeLines(chunks: Iterable<Buffer> | AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let encoding: Encoding | undefined;
  let [held, heldLength]: [Buffer[], number] = [[], 0];
  for await (const chunk of chunks) {
    if (heldLength + chunk.length >= 2) encoding ??= encodingOf(Buffer.concat([...held, chunk], 2));
    const end = encoding === undefined ? 0 : lastLineEnd(chunk, heldLength, encoding);
    if (heldLength + (end || chunk.length) > LONGEST_LINE) {
      throw Object.assign(new Error('A line is too long.'), { code: 'SLAB_STREAM_TOO_LONG' });
    }
    if (end > 0) {
      yield Buffer.concat([...held, chunk.subarray(0, end)]);
      [held, heldLength] = [[], 0];
    }
    held.push(Buffer.from(chunk.subarray(end)));
    heldLength += chunk.length - end;
  }
  if (heldLength > 0) yield Buffer.concat(held);
}
