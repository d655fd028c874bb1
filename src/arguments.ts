import { inspect } from 'node:util';

/** A value as an error message shows it: on one short line. */
export function show(value: unknown): string {
  return inspect(value, { depth: 0, maxArrayLength: 4, maxStringLength: 40, breakLength: Number.POSITIVE_INFINITY });
}

/** The error for a `value` that is not a whole number from `min` to `max`. */
export function integerError(name: string, value: unknown, min: number, max: number): Error {
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  const message = `${name} must be a whole number ${range}, but is ${show(value)}.`;
  return typeof value === 'number' ? new RangeError(message) : new TypeError(message);
}

export function requireInteger(name: string, value: unknown, min = 0, max = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && (value as number) >= min && (value as number) <= max) return value as number;
  throw integerError(name, value, min, max);
}

export function requireAlignment(value: unknown): number {
  const alignment = requireInteger('alignment', value, 1, 2 ** 30);
  if ((alignment & (alignment - 1)) !== 0) throw new RangeError(`alignment must be a power of two, but is ${value}.`);
  return alignment;
}

/** Refuses anything but an object with `known` keys, so that a misspelt option is not ignored. */
export function requireOptions(caller: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError(`${caller} takes an options object, but got ${show(options)}.`);
  }
  for (const key in options) {
    if (!known.includes(key)) {
      throw new TypeError(`${caller} has no option ${show(key)}. Its options are ${known.join(', ')}.`);
    }
  }
}

export function requireFlag(name: string, value: unknown, fallback: boolean): boolean {
  if (value === undefined || typeof value === 'boolean') return value ?? fallback;
  throw new TypeError(`${name} must be true or false, but is ${show(value)}.`);
}
