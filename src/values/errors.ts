/* Structured cloning drops an error's own fields, its `errors` and most names. So a plain stand-in goes in its place. */
import { SlabError } from '../errors.js';

const KINDS = {
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  SlabError,
  DOMException,
  Error,
};

type ErrorKind = keyof typeof KINDS;

export interface StandIn {
  kind: ErrorKind;
  name: string;
  message: string;
  stack: string | undefined;
  /** The keys of `fields` that are not enumerable, as `cause` usually is not. */
  hidden: string[];
  fields: Record<string, unknown>;
}

const isKind = (name: unknown): name is ErrorKind => typeof name === 'string' && Object.hasOwn(KINDS, name);

/** The nearest class of `value` that every thread has, or null if it is no error. Names hold across realms. */
export function errorKindOf(value: object): ErrorKind | null {
  let nearest: ErrorKind | null = null;
  for (let above = Object.getPrototypeOf(value); above !== null; above = Object.getPrototypeOf(above)) {
    const name = Object.hasOwn(above, 'constructor') ? above.constructor?.name : undefined;
    if (isKind(name)) nearest ??= name;
    if (name === 'Error' && Object.hasOwn(above, 'message')) return nearest;
  }
  return null;
}

export function standInFor(error: Error & { code?: unknown }, kind: ErrorKind): StandIn {
  const { name, message, stack, code } = error;
  const keys = Object.getOwnPropertyNames(error).filter((key) => key !== 'stack' && key !== 'message');
  const hidden = keys.filter((key) => !Object.prototype.propertyIsEnumerable.call(error, key));
  // A class may keep its code on its prototype.
  if (code !== undefined && kind !== 'DOMException' && !keys.includes('code')) keys.push('code');
  const fields = keys.flatMap((key) => {
    try {
      return [[key, Reflect.get(error, key)]];
    } catch {
      return [];
    }
  });
  return {
    kind: kind === 'Error' && isKind(name) ? name : kind,
    name: String(name),
    message: String(message),
    stack: typeof stack === 'string' ? stack : undefined,
    hidden,
    fields: Object.fromEntries(fields),
  };
}

export function errorFrom({ kind, name, message, stack, hidden, fields }: StandIn): Error {
  const error =
    kind === 'DOMException'
      ? new DOMException(message, name)
      : Object.setPrototypeOf(new Error(message), KINDS[kind].prototype);
  const define = (key: string, value: unknown, enumerable: boolean): void => {
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
  };
  define('stack', stack, false);
  if (error.name !== name) define('name', name, false);
  for (const [key, value] of Object.entries(fields)) define(key, value, !hidden.includes(key));
  return error;
}
