/*
 * Finds the ends of records in text that quotes its delimiter, without knowing what separates its fields.
 *
 * Quotes open and close in turn, so a doubled quote needs no rule of its own. Three rules find the quotes that are data,
 * which are called strays here. None of them applies to text that follows RFC 4180.
 *
 * 1. Outside a quoted field, a quote that follows a letter or a digit is a stray, as in `24" monitor`.
 * 2. A stray may have a partner, as in `said"no!"`. So after an odd number of strays in a record, only a quote that
 *    follows a separator can hide a delimiter.
 * 3. The first quote of `24 " monitor,"a note"` looks like the start of a padded field. The second shows that it was a
 *    stray, because a quote between a separator and a word closes nothing. No record was cut in between, so none is torn.
 *
 * The rules are for `"` alone, since other quotes follow letters by design, as in SQL's `N'text'`. A letter that the text
 * shows to be its separator is no letter to them.
 */
import { lastCodePoint, type Units } from './encodings.js';

const enum Place {
  Outside,
  /** After a quote that may be a stray's partner. A delimiter still ends the record. */
  Partnered,
  /** In a field whose quote followed none of the usual separators, and so may have been a stray. */
  LooselyQuoted,
  Quoted,
}

const enum Kind {
  Word,
  Separator,
  /** It has come before a field that held a delimiter, as a space does in text that is separated by spaces. */
  LikelySeparator,
  Other,
}

/** The most units in a character. */
const LONGEST_CHARACTER = 4;
const FIRST_NON_ASCII = 0x80;
const INCH_MARK = 0x22;
const CARRIAGE_RETURN = 0x0d;

/** That includes `½`, and an accent that follows its letter. `þ` is so common a separator that it needs no proof. */
const WORD_CHARACTER = /(?!þ)[\p{L}\p{N}\p{M}]/u;
const LETTER = /\p{L}/u;
const SEPARATOR = /[,;|\p{Cc}]/u;

function kindOf(point: number): Kind {
  const character = String.fromCodePoint(point);
  if (WORD_CHARACTER.test(character)) return Kind.Word;
  return SEPARATOR.test(character) ? Kind.Separator : Kind.Other;
}

let asciiKinds: Uint8Array | undefined;

/** Takes the units of a text in order, from its start. */
export class Quotes {
  readonly #quote: number;
  readonly #delimiter: number;
  readonly #width: number;
  readonly #asciiKinds: Uint8Array;
  readonly #otherKinds = new Map<number, Kind>();
  #place = Place.Outside;
  /** Where the last quote outside a field led, which is `Outside` for a stray. A doubled quote leads there again. */
  #lastOpened = Place.Outside;
  /** The character before that quote. */
  #beforeField = 0;
  #hasOddStrays = false;
  /** The last unit was a quote that rule 3 applies to if a word comes next. */
  #awaitsWord = false;
  /** A field has opened after a separator other than the delimiter, so no letter is the separator. */
  #knowsSeparator = false;
  /** Where the last quoted field closed in the units of this call, or -1. */
  #closedAt = -1;
  /** The last units that were taken, for a character that began in an earlier call. */
  #recent: number[];

  /** `width` is the number of bytes in a unit. */
  constructor(quote: number, delimiter: number, width: number) {
    asciiKinds ??= Uint8Array.from({ length: FIRST_NON_ASCII }, (_, point) => kindOf(point));
    this.#asciiKinds = asciiKinds.slice();
    this.#quote = quote;
    this.#delimiter = delimiter;
    this.#width = width;
    this.#recent = [delimiter];
    this.#setKind(delimiter, Kind.Separator);
    this.#setKind(quote, Kind.Other);
  }

  /** Whether the units taken so far end in a quoted field. */
  get isOpen(): boolean {
    return this.#place >= Place.LooselyQuoted;
  }

  /**
   * Takes the next units up to the last end of a record, and returns how many those are. If no record ends in them, it
   * takes them all and returns 0.
   */
  cut(units: Units): number {
    if (this.#awaitsWord) this.#reopenAtWord(units, 0);
    // Two native searches do for text that has no quotes.
    const isPlain = !this.isOpen && units.indexOf(this.#quote) < 0;
    const cut = isPlain ? units.lastIndexOf(this.#delimiter) + 1 : this.#scan(units);
    if (cut > 0) this.#beginRecord();
    this.#recent = cut > 0 ? [this.#delimiter] : this.#unitsBefore(units, units.length);
    return cut;
  }

  #scan(units: Units): number {
    const quote = this.#quote;
    const delimiter = this.#delimiter;
    const { length } = units;
    let cut = 0;
    this.#closedAt = -1;
    for (let at = 0; at < length; at++) {
      const unit = units[at];
      if (unit === quote) {
        if (this.#place === Place.Quoted) {
          this.#place = Place.Outside;
          this.#closedAt = at;
        } else if (quote === INCH_MARK) this.#takeQuote(units, at);
        else this.#place = Place.Quoted;
      } else if (unit === delimiter) {
        if (this.#place === Place.LooselyQuoted) this.#setKind(this.#beforeField, Kind.LikelySeparator);
        if (this.isOpen) continue;
        this.#beginRecord();
        cut = at + 1;
      }
    }
    return cut;
  }

  #takeQuote(units: Units, at: number): void {
    const before = this.#characterBefore(units, at);
    let kind = this.#kindOf(before);
    const place = this.#place;
    if (place === Place.Outside) {
      if (before !== this.#quote) {
        if (!this.#knowsSeparator) {
          if (kind === Kind.Word && this.#separates(before, units, at)) kind = this.#setKind(before, Kind.Separator);
          this.#knowsSeparator = kind === Kind.Separator && before !== this.#delimiter;
        }
        this.#beforeField = before;
        this.#lastOpened = this.#placeAfter(kind);
      }
      this.#place = this.#lastOpened;
      if (this.#place === Place.Outside) this.#hasOddStrays = !this.#hasOddStrays;
      return;
    }
    this.#place = Place.Outside;
    if (kind !== Kind.Separator) return;
    if (place === Place.Partnered) this.#reopen();
    else this.#reopenAtWord(units, at + 1);
  }

  /**
   * Whether `letter`, which is before the quote at `at`, is the separator. It is if it also followed the last quoted
   * field, or if it opens two fields in a row. Only these units are searched, since a record must not wait for more.
   */
  #separates(letter: number, units: Units, at: number): boolean {
    if (!LETTER.test(String.fromCodePoint(letter))) return false;
    if (this.#closedAt >= 0 && this.#follows(letter, units, this.#closedAt)) return true;
    const end = this.#endOfField(letter, units, at);
    if (end < 0) return false;
    const next = units.indexOf(INCH_MARK, end + 1);
    if (next < 0) return this.#follows(letter, units, end) && units.subarray(at, end).includes(this.#delimiter);
    const before = this.#characterBefore(units, next);
    const opens = before === letter || (before === this.#delimiter && this.#follows(letter, units, end));
    return opens && this.#endOfField(letter, units, next) >= 0;
  }

  /** The closing quote of a field that opens at `at`, if `separator` or a line's end comes after it. Otherwise -1. */
  #endOfField(separator: number, units: Units, at: number): number {
    let end = units.indexOf(INCH_MARK, at + 1);
    while (end >= 0 && units[end + 1] === INCH_MARK) end = units.indexOf(INCH_MARK, end + 2);
    if (end < 0) return -1;
    // A quote after the same letter is more likely a stray, and one after a usual separator more likely opens a field.
    const last = this.#characterBefore(units, end);
    if (last === separator || (last !== this.#delimiter && this.#kindOf(last) === Kind.Separator)) return -1;
    const endsLine = units[end + 1] === this.#delimiter || units[end + 1] === CARRIAGE_RETURN;
    return endsLine || this.#follows(separator, units, end) ? end : -1;
  }

  /** Whether `character` comes directly after the unit at `at`. */
  #follows(character: number, units: Units, at: number): boolean {
    if (character < FIRST_NON_ASCII) return units[at + 1] === character;
    for (let last = at + 1; last <= at + LONGEST_CHARACTER && units[last] >= FIRST_NON_ASCII; last++) {
      if (this.#characterBefore(units, last + 1) === character) return true;
    }
    return false;
  }

  #placeAfter(kind: Kind): Place {
    if (kind === Kind.Separator) return Place.Quoted;
    if (kind === Kind.Word) return Place.Outside;
    return kind === Kind.Other && this.#hasOddStrays ? Place.Partnered : Place.LooselyQuoted;
  }

  #reopenAtWord(units: Units, at: number): void {
    this.#awaitsWord = at === units.length;
    if (this.#awaitsWord) return;
    // One unit does not say what a longer character is. It is no separator if that of the field is ASCII.
    const isAscii = units[at] < FIRST_NON_ASCII;
    if (isAscii ? this.#kindOf(units[at]) === Kind.Word : this.#beforeField < FIRST_NON_ASCII) this.#reopen();
  }

  /** The quote that seemed to close a field opens one, so the quote before it was a stray. */
  #reopen(): void {
    this.#hasOddStrays = !this.#hasOddStrays;
    this.#place = Place.Quoted;
    this.#lastOpened = Place.Quoted;
  }

  #beginRecord(): void {
    this.#place = Place.Outside;
    this.#hasOddStrays = false;
    this.#awaitsWord = false;
  }

  #kindOf(point: number): Kind {
    if (point < FIRST_NON_ASCII) return this.#asciiKinds[point];
    return this.#otherKinds.get(point) ?? this.#setKind(point, kindOf(point));
  }

  #setKind(point: number, kind: Kind): Kind {
    if (point < FIRST_NON_ASCII) this.#asciiKinds[point] = kind;
    else this.#otherKinds.set(point, kind);
    return kind;
  }

  #characterBefore(units: Units, at: number): number {
    const last = at > 0 ? units[at - 1] : this.#recent[this.#recent.length - 1];
    if (last < FIRST_NON_ASCII || last === this.#quote || last === this.#delimiter) return last;
    return lastCodePoint(this.#unitsBefore(units, at), this.#width);
  }

  #unitsBefore(units: Units, end: number): number[] {
    const before = end < LONGEST_CHARACTER ? this.#recent.slice(end - LONGEST_CHARACTER) : [];
    for (let at = Math.max(0, end - LONGEST_CHARACTER); at < end; at++) before.push(units[at]);
    return before;
  }
}
