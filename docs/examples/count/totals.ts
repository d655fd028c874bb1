/** V8 refuses to put more keys in one `Map`. */
const MOST_KEYS = 2 ** 24;
/** The report is written in pieces of about so many characters, since all of it may not fit in a string. */
const PIECE_LENGTH = 2 ** 16;

/** JavaScript compares UTF-16 units, which puts an emoji before U+FFFD. This is the order of `LC_ALL=C sort`. */
function byCodePoint(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

/** The counts of all the parts together. */
export class Totals {
  readonly #mostKeys: number;
  readonly #full: Map<string, number>[] = [];
  #open = new Map<string, number>();

  constructor(mostKeys: number = MOST_KEYS) {
    this.#mostKeys = mostKeys;
  }

  add(counts: Map<string, number>): void {
    for (const [json, count] of counts) {
      const totals = this.#full.find((full) => full.has(json)) ?? this.#open;
      totals.set(json, (totals.get(json) ?? 0) + count);
      if (this.#open.size < this.#mostKeys) continue;
      this.#full.push(this.#open);
      this.#open = new Map();
    }
  }

  hasOnlyNull(): boolean {
    return this.#full.length === 0 && this.#open.size === 1 && this.#open.has('null');
  }

  /** Lines of `COUNT<TAB>VALUE`, the largest count first and ties by their text. */
  *report(): Generator<string> {
    let piece = '';
    for (const [count, ties] of [...this.#byCount()].sort(([a], [b]) => b - a)) {
      // The built-in order is several times as fast, and is the same where there is no surrogate.
      const order = ties.some((json) => /[\ud800-\udfff]/.test(json)) ? byCodePoint : undefined;
      for (const json of ties.sort(order)) {
        piece += `${count}\t${json}\n`;
        if (piece.length < PIECE_LENGTH) continue;
        yield piece;
        piece = '';
      }
    }
    if (piece !== '') yield piece;
  }

  #byCount(): Map<number, string[]> {
    const groups = new Map<number, string[]>();
    for (const totals of [...this.#full, this.#open]) {
      for (const [json, count] of totals) {
        const ties = groups.get(count);
        if (ties === undefined) groups.set(count, [json]);
        else ties.push(json);
      }
    }
    return groups;
  }
}
