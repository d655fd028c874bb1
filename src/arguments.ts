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

/** The default of an options parameter, so that a call with none allocates nothing. */
export const NO_OPTIONS: Readonly<Record<never, never>> = Object.freeze({});

/**
 * Refuses anything but an object with `known` keys, so that a misspelt option is not ignored. Read the options from the
 * result, where none comes from an `Object.prototype`. That is nearly always `options` itself.
 *
 * `isPolluted` says whether this realm's `Object.prototype` has one of the names. A caller on a hot path spells that
 * test out, because V8 folds an `in` whose name is a constant.
 */
export function requireOptions<Options extends object>(
  caller: string,
  options: Options,
  known: readonly string[],
  isPolluted: boolean = known.some((name) => name in Object.prototype),
): Options {
  requireOptionsObject(caller, options);
  for (const key in options) {
    if (!known.includes(key) && !isFromObjectPrototype(options, key)) {
      throw new TypeError(`${caller} has no option ${show(key)}. Its options are ${known.join(', ')}.`);
    }
  }
  return !isPolluted && options instanceof Object ? options : copyOptions(options, known);
}

export function requireOptionsObject(caller: string, options: unknown): void {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError(`${caller} takes an options object, but got ${show(options)}.`);
  }
}

/** Each of `names` is an own property of the copy, if only as `undefined`. So the copy can be kept, read and spread. */
export function copyOptions<Options extends object>(options: Options, names: readonly string[]): Options {
  const read = (name: string): unknown =>
    isFromObjectPrototype(options, name) ? undefined : Reflect.get(options, name);
  return Object.fromEntries(names.map((name) => [name, read(name)])) as Options;
}

/** The enumerable names in `options`, and in the program's own prototypes of it, that are not `known`. */
export function unknownOptions(options: object, known: readonly string[]): string[] {
  const unknown: string[] = [];
  for (const key in options) if (!known.includes(key) && !isFromObjectPrototype(options, key)) unknown.push(key);
  return unknown;
}

function isFromObjectPrototype(options: object, name: string): boolean {
  let holder: object | null = options;
  while (holder !== null && !Object.hasOwn(holder, name)) holder = Object.getPrototypeOf(holder);
  if (holder === null || Object.getPrototypeOf(holder) !== null) return false;
  // Of the objects that have no prototype, only a realm's `Object.prototype` is inherited by its own methods.
  return Object.prototype.isPrototypeOf.call(holder, holder.isPrototypeOf);
}

export function requireFlag(name: string, value: unknown, fallback: boolean): boolean {
  if (value === undefined || typeof value === 'boolean') return value ?? fallback;
  throw new TypeError(`${name} must be true or false, but is ${show(value)}.`);
}
