/* `JSON.parse` rounds each number to a double, which would make one value of two long ids. This keeps them apart. */
import type { FieldReader } from './field.js';

/** A double keeps any number of up to 15 digits whose exponent has up to two. This finds the others, and some text. */
const LONG_NUMBER = /[:,[]\s*(-?(?:[\d.]{16}|[\d.]+e[+-]?\d{3})[\d.e+-]*)/gi;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.e+-]*/gi;

/** Whether `value`, which was parsed from `line`, may be or hold a number that was rounded. */
export function mayBeRounded(value: unknown, line: string): boolean {
  if (typeof value !== 'number' && (typeof value !== 'object' || value === null)) return false;
  LONG_NUMBER.lastIndex = 0;
  for (let found = LONG_NUMBER.exec(line); found !== null; found = LONG_NUMBER.exec(line)) {
    if (typeof value === 'object' || Number(found[1]) === value) return true;
  }
  return false;
}

/** The field as JSON, with every digit. A number that a double cannot keep goes through the parser as a marked string. */
export function exactJson(line: string, readField: FieldReader): string {
  let mark = '#number#';
  // No string of the line's own may hold the mark, however it is escaped.
  for (const plain = JSON.stringify(JSON.parse(line)); plain.includes(mark); ) mark = `#${Math.random()}#`;
  const marked = line.replace(STRING_OR_NUMBER, (token) => {
    if (token[0] === '"') return token;
    const [exact, rounded] = [spell(token), Number(token)];
    return Number.isFinite(rounded) && spell(String(rounded)) === exact ? token : `"${mark}${exact}"`;
  });
  const [start, ...numbers] = JSON.stringify(readField(JSON.parse(marked))).split(`"${mark}`);
  return start + numbers.map((text) => text.replace('"', '')).join('');
}

/** One spelling for each number, so that `1.50` and `15e-1` are the same. */
function spell(number: string): string {
  const [, sign, whole, fraction = '', exponent = '0'] = /^(-?)(\d+)(?:\.(\d+))?(?:e(.+))?$/i.exec(number) as string[];
  const significant = (whole + fraction).replace(/^0+/, '');
  let length = significant.length;
  while (significant[length - 1] === '0') length--;
  if (length === 0) return '0';
  const digits = significant.slice(0, length);
  /** How many digits stand before the decimal point. */
  const point = BigInt(exponent) + BigInt(significant.length - fraction.length);
  if (point < -5 || point > length + 20) {
    return `${sign}${digits[0]}${length > 1 ? '.' : ''}${digits.slice(1)}e${point > 0 ? '+' : ''}${point - 1n}`;
  }
  const at = Number(point);
  if (at <= 0) return `${sign}0.${'0'.repeat(-at)}${digits}`;
  return sign + (at >= length ? digits.padEnd(at, '0') : `${digits.slice(0, at)}.${digits.slice(at)}`);
}
