export const NEWLINE = 0x0a;

/** Moves the lines that have one of `needles` to the start of `lines`, each of which ends in a newline. */
export function keepMatches(lines: Buffer, needles: Buffer[]): { matches: number; length: number } {
  // Each needle's next hit is remembered, so that a rare one is not searched for again at every line.
  const hits = needles.map(() => -1);
  let [matches, length] = [0, 0];
  for (let from = 0; from < lines.length; matches++) {
    let hit = lines.length;
    for (let i = 0; i < needles.length; i++) {
      if (hits[i] < from) hits[i] = lines.indexOf(needles[i], from) >>> 0;
      hit = Math.min(hit, hits[i]);
    }
    if (hit === lines.length) break;
    const start = hit === from ? from : lines.lastIndexOf(NEWLINE, hit - 1) + 1;
    from = lines.indexOf(NEWLINE, hit) + 1;
    if (start > length) lines.copyWithin(length, start, from);
    length += from - start;
  }
  return { matches, length };
}

export function prefixLines(lines: Buffer, prefix: Buffer, count: number): Buffer {
  if (prefix.length === 0) return lines;
  const output = Buffer.allocUnsafe(lines.length + count * prefix.length);
  for (let [start, at] = [0, 0]; start < lines.length; ) {
    const end = lines.indexOf(NEWLINE, start) + 1;
    at += prefix.copy(output, at);
    at += lines.copy(output, at, start, end);
    start = end;
  }
  return output;
}

/** By its byte-order mark, or by a zero in every other byte of its start. */
function looksLikeUtf16(bytes: Buffer): boolean {
  return /^(\xff\xfe|\xfe\xff|([^\0]\0){4}|(\0[^\0]){4})/.test(bytes.toString('latin1', 0, 8));
}

/** The matching lines of a part lie from `from` to `to`. The bytes before `from` and from `end` on are as they were. */
export interface Found {
  from: number;
  to: number;
  end: number;
  matches: number;
  isUtf16: boolean;
}

/** Searches one part of the input in place, but for its two ends, which may be pieces of longer lines. */
export function sift(bytes: Buffer, needles: Buffer[]): Found {
  const [from, isUtf16] = [bytes.indexOf(NEWLINE) + 1 || bytes.length, looksLikeUtf16(bytes)];
  const end = Math.max(from, bytes.lastIndexOf(NEWLINE) + 1);
  const { matches, length } = keepMatches(bytes.subarray(from, end), needles);
  return { from, to: from + length, end, matches, isUtf16 };
}

export type Print = (bytes: Buffer) => Promise<unknown>;

/**
 * Follows a line that may span parts. The result takes each piece, and gives 1 if that ends a line that matches. A
 * piece of null ends the input. The line is kept only until it is known to match.
 */
export function lineFollower(
  needles: Buffer[],
  prefix: Buffer,
  print: Print | null,
): (piece: Buffer | null) => Promise<number> {
  const longest = Math.max(...needles.map((needle) => needle.length));
  /** `tail` is the end of the line so far, for a needle that straddles two pieces. */
  let line: { tail: Buffer; unprinted: Buffer[]; matches: boolean } | null = null;
  return async (piece) => {
    if (piece === null ? line === null : piece.length === 0) return 0;
    const open = line ?? { tail: Buffer.alloc(0), unprinted: [prefix], matches: false };
    // As grep does, it gives a last line its newline.
    const text = Buffer.concat([open.tail, piece ?? Buffer.of(NEWLINE)]);
    open.matches ||= needles.some((needle) => text.includes(needle));
    if (print !== null) open.unprinted.push(text.subarray(open.tail.length));
    if (open.matches) for (const bytes of open.unprinted.splice(0)) await print?.(bytes);
    open.tail = text.subarray(Math.max(0, text.length - longest));
    line = text.at(-1) === NEWLINE ? null : open;
    return Number(open.matches && line === null);
  };
}
