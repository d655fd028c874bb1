/* The work on one part of the input. It is the same on a worker and on the main thread. */
import { type FieldReader, fieldReader } from './field.js';
import { exactJson, mayBeRounded } from './numbers.js';
import { decode, type Encoding } from './text.js';

export interface Question {
  field: string;
  encoding: Encoding;
}

export interface Tally {
  /** How many lines have each value, by its JSON. */
  counts: Map<string, number>;
  bytes: number;
  /** How many lines were read, blank ones too. A worker cannot know their numbers, so the caller adds these up. */
  lines: number;
  /** What is wrong with the line that follows them, or null if they are all. */
  fault: string | null;
}

const OPENING_BRACE = 0x7b;

/** `bytes` are whole lines, and may be overwritten. */
export function tally(bytes: Buffer, { field, encoding }: Question): Tally {
  const result: Tally = { counts: new Map(), bytes: bytes.length, lines: 0, fault: null };
  const primitives = new Map<unknown, number>();
  const readField = fieldReader(field);
  try {
    for (const text of decode(bytes, encoding)) countLines(text, readField, primitives, result);
  } catch (error) {
    result.fault = (error as Error).message;
  }
  for (const [value, count] of primitives) add(result.counts, JSON.stringify(value), count);
  return result;
}

/** Most values go into `primitives` as they are, so that each is turned into JSON once, and not once a line. */
function countLines(text: string, readField: FieldReader, primitives: Map<unknown, number>, result: Tally): void {
  for (let from = 0; from < text.length; result.lines++) {
    const end = text.indexOf('\n', from);
    let line = text.slice(from, end < 0 ? text.length : end);
    from += line.length + 1;
    if (line.charCodeAt(0) !== OPENING_BRACE) {
      // Files that were joined have a byte-order mark at the start of each.
      line = line.replace(/^\ufeff+/, '');
      if (/^[ \t\r]*$/.test(line)) continue;
    }
    const value = readField(parse(line)) ?? null;
    if (mayBeRounded(value, line)) add(result.counts, exactJson(line, readField), 1);
    else if (typeof value === 'object' && value !== null) add(result.counts, JSON.stringify(value), 1);
    else add(primitives, value, 1);
  }
}

function parse(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch (error) {
    throw new Error(`it is not JSON. ${causeOf(line) ?? (error as Error).message.replace(/\p{Cc}/gu, ' ')}`);
  }
}

/** The parser's own message would not help with these. */
function causeOf(line: string): string | null {
  if (line.includes('\0')) return 'It has zero bytes, as in UTF-32, or in UTF-16 without a byte-order mark.';
  if (/^[[{]\s*$/.test(line))
    return "Each record must be one line. Convert the file: jq -c . or, for an array, jq -c '.[]'";
  return /\}\r+\{/.test(line) ? "Carriage returns alone divide its records. Convert them: tr '\\r' '\\n'" : null;
}

function add<Key>(counts: Map<Key, number>, key: Key, count: number): void {
  counts.set(key, (counts.get(key) ?? 0) + count);
}
