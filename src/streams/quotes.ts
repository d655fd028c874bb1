/*
 * Finds the ends of records in text that quotes its delimiter, without knowing what separates its fields.
 *
 * Quotes open and close in turn, so a doubled quote needs no rule of its own. Five rules find the quotes that are data,
 * which are called strays here. None of them applies to text that follows RFC 4180.
 *
 * 1. Outside a quoted field, a quote that follows a letter or a digit is a stray, as in `24" monitor`.
 * 2. A stray may have a partner, as in `said"no!"`. So after an odd number of strays in a record, only a quote that
 *    follows a separator can hide a delimiter.
 * 3. The first quote of `24 " monitor,"a note"` looks like the start of a padded field. The second shows that it was a
 *    stray, because a quote between a separator and a word closes nothing. No record was cut in between, so none is torn.
 * 4. Rule 2 misreads text that is separated by spaces, where `24" "two` begins a field. That cannot be told from a whole
 *    record such as `24" or "big`. So unless the text has shown a usual separator, the delimiters up to the next quote are
 *    in doubt. A slot ends at one only if it is full and has no other end.
 * 5. In a quoted field, a quote between a space and a word is one that was not doubled, as in `"he said "no" twice"`. The
 *    field goes on after its partner, so rule 1 does not apply to that.
 *
 * The rules are for `"` alone, since other quotes follow letters by design, as in SQL's `N'text'`. A letter that the text
 * shows to be its separator is no letter to them.
 */
import { Before, Doubt, Verdict } from './doubt.js';
import { lastCodePoint, type Units } from './encodings.js';
import { skipTidyFields } from './tidy-fields.js';

const enum Place {
  Outside,
  /** After a quote that may be a stray's partner. A delimiter still ends the record. */
  Partnered,
  /** As `Partnered`, past a delimiter that rule 4 doubts. */
  Doubtful,
  /** In a field whose quote followed none of the usual separators, and so may have been a stray. */
  LooselyQuoted,
  Quoted,
}

/** How far rule 5 has come. */
const enum Inner {
  None,
  /** The last unit was a quote after a space, which seemed to close its field. */
  Suspected,
  AwaitsPartner,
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
const SPACE = 0x20;

/** That includes `½`, and an accent that follows its letter. `þ` is so common a separator that it needs no proof. */
const WORD_CHARACTER = /(?!þ)[\p{L}\p{N}\p{M}]/u;
const LETTER = /\p{L}/u;
const SEPARATOR = /[,;|\p{Cc}]/u;
/** A quote after one of these ends a saying, and opens no field. */
const SENTENCE_END = /[.!?)]/;

function kindOf(point: number): Kind {
  const character = String.fromCodePoint(point);
  if (WORD_CHARACTER.test(character)) return Kind.Word;
  return SEPARATOR.test(character) ? Kind.Separator : Kind.Other;
}

let asciiKinds: Uint8Array | undefined;

/** Takes the units of a text in order, from its start. */
export class Quotes {
  /** Whether rule 3 or rule 4 has applied. What lies between two cuts may then be more records than it seemed. */
  hasWavered = false;
  readonly #quote: number;
  readonly #delimiter: number;
  readonly #width: number;
  readonly #asciiKinds: Uint8Array;
  readonly #otherKinds = new Map<number, Kind>();
  /** 1 for each byte after which a quote opens a field, and shows nothing new. */
  readonly #opensField = new Uint8Array(256);
  #place = Place.Outside;
  /** Where the last quote outside a field led, which is `Outside` for a stray. A doubled quote leads there again. */
  #lastOpened = Place.Outside;
  /** The character before that quote. */
  #beforeField = 0;
  #hasOddStrays = false;
  #inner = Inner.None;
  /** The last unit was a quote that rule 3 applies to if a word comes next. */
  #awaitsWord = false;
  /** A field has opened after a separator other than the delimiter, so no letter is the separator. */
  #knowsSeparator = false;
  /** The first record has not ended, and has shown no usual separator outside its quotes. */
  #seeksSeparator = true;
  #hasSeenSeparator = false;
  /** Null unless the record has a doubtful delimiter. */
  #doubt: Doubt | null = null;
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
    this.#opensField.fill(quote === INCH_MARK ? 0 : 1);
    this.#opensField[quote] = 1;
    this.#opensField[delimiter] = 1;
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
    this.#doubt?.advance(units.length);
    // Two native searches do for text that has no quotes.
    const isPlain =
      this.#place === Place.Outside &&
      this.#inner === Inner.None &&
      !this.#seeksSeparator &&
      units.indexOf(this.#quote) < 0;
    const cut = isPlain ? units.lastIndexOf(this.#delimiter) + 1 : this.#scan(units);
    if (cut > 0) this.#beginSlot();
    else this.#recent = this.#unitsBefore(units, units.length);
    return cut;
  }

  /** Ends the record at a doubtful delimiter. Returns how many of the units taken lie past that, or -1 if none. */
  cutAtDoubt(): number {
    const past = this.#doubt?.unitsPastEnd ?? -1;
    if (past >= 0) this.#beginSlot();
    return past;
  }

  #scan(units: Units): number {
    this.#closedAt = -1;
    let cut = 0;
    for (let end = this.#takeRecord(units, 0); end > 0; end = this.#takeRecord(units, cut)) {
      cut = this.#skipTidyRecords(units, end);
    }
    return cut;
  }

  /**
   * Passes over the whole records from `start` that no rule applies to, and returns where they end. There every second
   * quote follows a separator or is doubled, so it is enough to find the quotes, and then to look back for a delimiter.
   */
  #skipTidyRecords(units: Units, start: number): number {
    const quote = this.#quote;
    const delimiter = this.#delimiter;
    let end = skipTidyFields(units, start, quote, this.#opensField);
    for (let isOpen = false; end > start && (isOpen || units[end - 1] !== delimiter); end--) {
      if (units[end - 1] === quote) isOpen = !isOpen;
    }
    if (!this.#knowsSeparator && end > start) {
      const last = units.subarray(start, end).lastIndexOf(quote);
      if (last >= 0) this.#closedAt = start + last;
    }
    return end;
  }

  /** Applies the rules from `start` to the end of a record, and returns where that is. It is 0 if the units end first. */
  #takeRecord(units: Units, start: number): number {
    const quote = this.#quote;
    const delimiter = this.#delimiter;
    const { length } = units;
    for (let at = start; at < length; at++) {
      const unit = units[at];
      if (this.#doubt !== null && this.#doubt.run > 0 && unit !== quote) this.#endRun(this.#doubt, unit);
      if (this.#inner === Inner.Suspected) this.#inner = this.#mayBeginWord(unit) ? Inner.AwaitsPartner : Inner.None;
      if (unit === quote) this.#takeQuote(units, at);
      else if (unit === delimiter) {
        if (this.#takeDelimiter(length - at - 1)) return at + 1;
      } else if (this.#seeksSeparator && this.#isUsualSeparator(unit) && this.#isSurelyOutside()) {
        this.#seeksSeparator = false;
        this.#hasSeenSeparator = true;
      }
    }
    return 0;
  }

  #isUsualSeparator(unit: number): boolean {
    return unit < FIRST_NON_ASCII && unit !== CARRIAGE_RETURN && this.#asciiKinds[unit] === Kind.Separator;
  }

  /** Says whether the delimiter ends the record. `left` units come after it in this call. */
  #takeDelimiter(left: number): boolean {
    if (this.#place === Place.LooselyQuoted) this.#setKind(this.#beforeField, Kind.LikelySeparator);
    if (this.isOpen) return false;
    if (!this.#isSurelyOutside()) {
      this.#place = Place.Doubtful;
      this.hasWavered = true;
      this.#doubt ??= new Doubt();
      this.#doubt.takeDelimiter(left);
      return false;
    }
    this.#beginRecord();
    return true;
  }

  #isSurelyOutside(): boolean {
    if (this.#place !== Place.Partnered) return this.#place === Place.Outside;
    return this.#hasSeenSeparator || this.#knowsSeparator || SENTENCE_END.test(String.fromCodePoint(this.#beforeField));
  }

  #takeQuote(units: Units, at: number): void {
    if (this.#place === Place.Quoted) {
      this.#place = Place.Outside;
      this.#closedAt = at;
      if (this.#quote === INCH_MARK && this.#characterBefore(units, at) === SPACE) this.#inner = Inner.Suspected;
    } else if (this.#inner === Inner.AwaitsPartner) {
      this.#inner = Inner.None;
      this.#place = Place.Quoted;
    } else if (this.#place === Place.Doubtful) this.#doubt?.takeQuote(this.#classify(this.#characterBefore(units, at)));
    else if (this.#quote === INCH_MARK) this.#judgeQuote(units, at);
    else this.#place = Place.Quoted;
  }

  #classify(before: number): Before {
    const kind = this.#kindOf(before);
    if (kind === Kind.Word) return Before.Word;
    return kind === Kind.Separator || before === this.#beforeField ? Before.Separator : Before.Other;
  }

  #endRun(doubt: Doubt, next: number): void {
    // One unit does not say what a longer character is.
    const maySeparate = Math.min(next, FIRST_NON_ASCII) === Math.min(this.#beforeField, FIRST_NON_ASCII);
    const verdict = doubt.endRun(maySeparate || next === this.#delimiter || next === CARRIAGE_RETURN);
    if (verdict === Verdict.Opens) this.#reopen();
    else if (verdict === Verdict.Outside) this.#place = Place.Outside;
  }

  #judgeQuote(units: Units, at: number): void {
    const before = this.#characterBefore(units, at);
    let kind = this.#kindOf(before);
    const place = this.#place;
    if (place === Place.Outside) {
      if (before !== this.#quote) {
        if (!this.#knowsSeparator) {
          if (kind === Kind.Word && this.#separates(before, units, at)) kind = this.#setKind(before, Kind.Separator);
          this.#knowsSeparator = kind === Kind.Separator && before !== this.#delimiter;
        }
        if (kind === Kind.Separator && before < FIRST_NON_ASCII) this.#opensField[before] = 1;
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
    // Such letters are common in words, so chance would soon make one look like the separator.
    if (letter < FIRST_NON_ASCII && (this.#hasSeenSeparator || this.#hasOddStrays)) return false;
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
    if (this.#mayBeginWord(units[at])) this.#reopen();
  }

  /** One unit does not say what a longer character is. It is no separator if that of the field is ASCII. */
  #mayBeginWord(unit: number): boolean {
    return unit < FIRST_NON_ASCII ? this.#kindOf(unit) === Kind.Word : this.#beforeField < FIRST_NON_ASCII;
  }

  /** The quote that seemed to close a field opens one, so the quote before it was a stray. */
  #reopen(): void {
    this.hasWavered = true;
    this.#hasOddStrays = !this.#hasOddStrays;
    this.#place = Place.Quoted;
    this.#lastOpened = Place.Quoted;
  }

  #beginSlot(): void {
    this.#beginRecord();
    this.#recent = [this.#delimiter];
  }

  #beginRecord(): void {
    this.#seeksSeparator = false;
    this.#doubt = null;
    this.#place = Place.Outside;
    this.#hasOddStrays = false;
    this.#awaitsWord = false;
    this.#inner = Inner.None;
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
