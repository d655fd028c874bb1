/* Structured cloning drops an error's own fields, its `errors` and most names. So errors are taken apart and made anew. */
import { SlabError } from '../errors.js';

const CLASSES = {
  Error,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  SlabError,
  DOMException,
};

type ErrorKind = keyof typeof CLASSES;

/** The error classes that every thread has. */
export const ERROR_KINDS: readonly ErrorKind[] = Object.keys(CLASSES) as ErrorKind[];

/** An error without its fields. */
export interface ErrorHead {
  kind: ErrorKind;
  name: string;
  message: string;
  stack: string | undefined;
}

const isKind = (name: unknown): name is ErrorKind => typeof name === 'string' && Object.hasOwn(CLASSES, name);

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

export function headOf(error: Error): ErrorHead {
  const { name, message, stack } = error;
  const kind = errorKindOf(error) ?? 'Error';
  return {
    kind: kind === 'Error' && isKind(name) ? name : kind,
    name: String(name),
    message: String(message),
    stack: typeof stack === 'string' ? stack : undefined,
  };
}

/** The keys of its fields. `code` is among them if its class keeps that on its prototype. */
export function fieldsOf(error: Error, { kind }: ErrorHead): string[] {
  const keys = Object.getOwnPropertyNames(error).filter((key) => key !== 'stack' && key !== 'message');
  if (kind !== 'DOMException' && 'code' in error && !keys.includes('code')) keys.push('code');
  return keys;
}

export function errorFrom({ kind, name, message, stack }: ErrorHead): Error {
  const { stackTraceLimit } = Error;
  let error: Error;
  try {
    // The frames of this thread would be replaced at once, and take longer to find than the rest of the error to decode.
    Reflect.set(Error, 'stackTraceLimit', 0);
    error = kind === 'DOMException' ? new DOMException(message, name) : new Error(message);
  } finally {
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
  if (kind !== 'Error' && kind !== 'DOMException') Object.setPrototypeOf(error, CLASSES[kind].prototype);
  // To redefine the property would first format the stack that it replaces, which costs more than all the rest.
  if (!Reflect.set(error, 'stack', stack)) defineField(error, 'stack', stack, false);
  if (error.name !== name) defineField(error, 'name', name, false);
  return error;
}

/** An assignment would not do for a key that is inherited, such as `__proto__` or one of a frozen prototype. */
export function defineField(holder: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(holder, key, { value, enumerable, writable: true, configurable: true });
}
