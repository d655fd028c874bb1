export const NEWLINE = 0x0a;

/** What a worker says of a slot. */
export interface Found {
  /** The slot starts with this many bytes of a line that is not whole in it. The worker leaves them alone. */
  fragment: number;
  /** How many whole lines match. They follow the fragment. */
  matches: number;
}

/** Calls `visit` for each line of `bytes` that has one of `needles`. Every line ends in a newline. */
function forEachMatch(bytes: Buffer, needles: Buffer[], visit: (start: number, end: number) => void): void {
  // Each needle's next hit is remembered, so that a rare one is not searched for again at every line.
  const hits = needles.map(() => -1);
  for (let from = 0; from < bytes.length; ) {
    let hit = bytes.length;
    for (let i = 0; i < needles.length; i++) {
      if (hits[i] < from) hits[i] = bytes.indexOf(needles[i], from) >>> 0;
      hit = Math.min(hit, hits[i]);
    }
    if (hit === bytes.length) return;
    const start = hit === from ? from : bytes.lastIndexOf(NEWLINE, hit - 1) + 1;
    from = bytes.indexOf(NEWLINE, hit) + 1;
    visit(start, from);
  }
}

/** Moves the matching lines to the start of `lines`. Returns how many they are, and their length. */
export function keepMatches(lines: Buffer, needles: Buffer[]): { matches: number; length: number } {
  let [matches, length] = [0, 0];
  forEachMatch(lines, needles, (start, end) => {
    if (start > length) lines.copyWithin(length, start, end);
    length += end - start;
    matches++;
  });
  return { matches, length };
}

export function prefixLines(lines: Buffer, prefix: Buffer, count: number): Buffer {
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
export function looksLikeUtf16(bytes: Buffer): boolean {
  return /^(\xff\xfe|\xfe\xff|([^\0]\0){4}|(\0[^\0]){4})/.test(bytes.toString('latin1', 0, 8));
}

/** A line that spans slots, or a last line with no newline. It is kept only until it is known to match. */
export class LongLine {
  private readonly needles: Buffer[];
  private readonly print: ((bytes: Buffer) => Promise<void>) | null;
  private readonly prefix: Buffer;
  private unprinted: Buffer[] = [];
  /** The end of the line so far, for a needle that straddles two pieces. Null between lines. */
  private overlap: Buffer | null = null;
  private matched = false;

  constructor(needles: Buffer[], print: ((bytes: Buffer) => Promise<void>) | null, prefix: Buffer) {
    this.needles = needles;
    this.print = print;
    this.prefix = prefix;
  }

  /** Returns 1 if `piece` ends a matching line, and otherwise 0. */
  async add(piece: Buffer): Promise<number> {
    if (piece.length === 0) return 0;
    if (this.overlap === null) [this.unprinted, this.matched] = [[this.prefix], false];
    const text = Buffer.concat([this.overlap ?? Buffer.alloc(0), piece]);
    const longest = Math.max(...this.needles.map((needle) => needle.length));
    this.matched ||= this.needles.some((needle) => text.includes(needle));
    this.overlap = piece.at(-1) === NEWLINE ? null : text.subarray(Math.max(0, text.length - longest));
    if (this.print !== null) {
      this.unprinted.push(text.subarray(text.length - piece.length));
      if (this.matched) for (const bytes of this.unprinted.splice(0)) await this.print(bytes);
    }
    return this.matched && this.overlap === null ? 1 : 0;
  }

  /** As grep does, gives a last line its newline. */
  async end(): Promise<number> {
    return this.overlap === null ? 0 : this.add(Buffer.of(NEWLINE));
  }
}
