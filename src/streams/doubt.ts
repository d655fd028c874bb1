/** What a run of quotes does to a doubt. */
export const enum Verdict {
  InDoubt,
  /** By either reading, the text after it is outside any field. */
  Outside,
  /** It cannot close a field, so the doubtful delimiters were ends, and it opens a field of a later record. */
  Opens,
}

/** What stands before a run of quotes. */
export const enum Before {
  Word,
  Separator,
  Other,
}

/**
 * The two readings of a quote that either opens a field or is a stray's partner: rule 4 in `quotes.ts`. By the first the
 * delimiters after it are data, and by the second they end records. It lasts until a delimiter ends a record by both.
 */
export class Doubt {
  /** How many units have been taken since the delimiter at which a full slot is to end. */
  unitsPastEnd = 0;
  /** The quotes in the run that has not been judged. */
  run = 0;
  #before = Before.Other;
  /** The last quote either closed the field or opened another. So the readings now say the opposite of a delimiter. */
  #isPastEither = false;
  /** As `unitsPastEnd`, for the last delimiter after such a quote, or -1. */
  #unitsPastRival = -1;
  #favoursFields = false;

  /** Call it before the next `count` units are taken. */
  advance(count: number): void {
    this.unitsPastEnd += count;
    if (this.#unitsPastRival >= 0) this.#unitsPastRival += count;
  }

  /**
   * `left` units come after it, of those that are being taken. The end is where the count of quotes is even. But if a
   * second doubt follows a quote that may have closed a field, the text is more likely a series of such fields.
   */
  takeDelimiter(left: number): void {
    if (this.#isPastEither) this.#unitsPastRival = left;
    else if (this.#unitsPastRival >= 0) {
      this.unitsPastEnd = this.#unitsPastRival;
      this.#unitsPastRival = -1;
      this.#favoursFields = true;
    } else if (!this.#favoursFields) this.unitsPastEnd = left;
  }

  takeQuote(before: Before): void {
    if (this.run++ === 0) this.#before = before;
  }

  /** Judges the run by the unit after it. `mayEndField` says that this is the separator or the end of a line. */
  endRun(mayEndField: boolean): Verdict {
    const isDoubled = this.run % 2 === 0;
    this.run = 0;
    if (isDoubled) return Verdict.InDoubt;
    // A quote with a separator on each side may as well open a field as close one.
    const isEither = this.#before === Before.Separator && mayEndField;
    this.#isPastEither = isEither && !this.#isPastEither;
    if (isEither) return Verdict.InDoubt;
    return this.#before === Before.Word || mayEndField ? Verdict.Outside : Verdict.Opens;
  }
}
