/* What one object holds: how to read it with one call of each getter, change it, and copy the object. */
import { isDate, isMap, isRegExp, isSet } from 'node:util/types';
import { isLongAndDense } from './classes.js';
import { errorKindOf } from './errors.js';

export interface Children {
  /** The entries, and then the value under each of `keys`. They are kept, since a getter may give others next time. */
  values: unknown[];
  keys: PropertyKey[];
  /** The entries are the keys and then the values of a Map, the members of a Set, or the elements of a long array. */
  entries: number;
}

/** Stands for the value of a getter that threw, or that was not called. */
const UNREAD = Symbol('unread');

export function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === Array.prototype;
}

/** With `seesHidden` it includes the own properties that cloning skips, but calls no getter among them. */
export function readChildren(holder: object, seesHidden: boolean): Children {
  if (Array.isArray(holder) && isLongAndDense(holder, true)) {
    const values = new Array<unknown>(holder.length);
    for (let i = 0; i < values.length; i++) values[i] = readQuietly(holder, i);
    return { values, keys: [], entries: values.length };
  }
  const collected = isPlain(holder) ? null : entriesOf(holder);
  const values = collected ?? [];
  const entries = values.length;
  const keys: PropertyKey[] = collected === null ? clonedKeysOf(holder) : [];
  for (let i = 0; i < keys.length; i++) values.push(readQuietly(holder, keys[i]));
  if (seesHidden && hasOtherKeys(holder, keys.length)) {
    const seen = new Set(keys);
    for (const key of Reflect.ownKeys(holder)) {
      if (seen.has(key)) continue;
      const descriptor = Object.getOwnPropertyDescriptor(holder, key) ?? {};
      keys.push(key);
      values.push(Object.hasOwn(descriptor, 'value') ? descriptor.value : UNREAD);
    }
  }
  return { values, keys, entries };
}

function entriesOf(holder: object): unknown[] | null {
  if (isMap(holder)) return [...Map.prototype.keys.call(holder)].concat([...Map.prototype.values.call(holder)]);
  return isSet(holder) ? [...Set.prototype.values.call(holder)] : null;
}

/** An error's `cause` and `errors` are not enumerable. */
function clonedKeysOf(holder: object): string[] {
  if (isPlain(holder) || errorKindOf(holder) === null) return Object.keys(holder);
  return Object.getOwnPropertyNames(holder).filter((key) => key !== 'stack');
}

/** An array's `length` does not count. */
function hasOtherKeys(holder: object, count: number): boolean {
  const names = Object.getOwnPropertyNames(holder).length - Number(Array.isArray(holder));
  return names > count || Object.getOwnPropertySymbols(holder).length > 0;
}

function readQuietly(holder: object, key: PropertyKey): unknown {
  try {
    return (holder as Record<PropertyKey, unknown>)[key];
  } catch {
    return UNREAD;
  }
}

/** Null for an entry of a Map or a Set. */
function keyAt(holder: object, { keys, entries }: Children, at: number): PropertyKey | null {
  if (at >= entries) return keys[at - entries];
  return Array.isArray(holder) ? at : null;
}

/** Whether the child at index `at` cannot be replaced in `holder` itself. */
export function isFixed(holder: object, children: Children, at: number): boolean {
  const key = keyAt(holder, children, at);
  const descriptor = key === null ? undefined : Object.getOwnPropertyDescriptor(holder, key);
  return descriptor !== undefined && !descriptor.writable && !descriptor.configurable;
}

/** Puts each value of `latest` in the place of the child at its index. */
export function writeChildren(holder: object, children: Children, latest: Map<number, unknown>): void {
  const { values, entries } = children;
  let needsRefill = false;
  for (const [at, value] of latest) {
    const key = keyAt(holder, children, at);
    values[at] = value;
    if (key !== null) Object.defineProperty(holder, key, { value });
    else if (isMap(holder) && at >= entries / 2) Map.prototype.set.call(holder, values[at - entries / 2], value);
    else needsRefill = true;
  }
  // A new key would otherwise go to the end.
  if (needsRefill) fillEntries(holder, children);
}

function fillEntries(holder: object, { values, entries }: Children): void {
  if (isMap(holder)) {
    Map.prototype.clear.call(holder);
    for (let i = 0; i < entries / 2; i++) Map.prototype.set.call(holder, values[i], values[entries / 2 + i]);
  } else if (isSet(holder)) {
    Set.prototype.clear.call(holder);
    for (let i = 0; i < entries; i++) Set.prototype.add.call(holder, values[i]);
  } else {
    for (let i = 0; i < entries; i++) (holder as unknown[])[i] = values[i] === UNREAD ? undefined : values[i];
  }
}

/** An object of the same kind with the children as they were read. Each of them can be replaced. */
export function copyOfHolder(holder: object, children: Children): object {
  const { values, keys, entries } = children;
  const copy = blankLike(holder);
  fillEntries(copy, children);
  for (const [i, key] of keys.entries()) {
    const descriptor = Object.getOwnPropertyDescriptor(holder, key);
    // From Node 22 on, an error's stack is a getter that works only on that error.
    const value = key === 'stack' && values[entries + i] === UNREAD ? readQuietly(holder, key) : values[entries + i];
    const contents = value === UNREAD ? descriptor : { value, enumerable: descriptor?.enumerable, writable: true };
    // The blank's own `length` or `lastIndex` is not configurable, and stays so.
    const configurable = Object.getOwnPropertyDescriptor(copy, key)?.configurable ?? true;
    Object.defineProperty(copy, key, { ...contents, configurable });
  }
  return Object.setPrototypeOf(copy, Object.getPrototypeOf(holder));
}

function blankLike(holder: object): object {
  if (Array.isArray(holder)) return new Array(holder.length);
  if (isPlain(holder)) return {};
  if (isMap(holder)) return new Map();
  if (isSet(holder)) return new Set();
  if (isDate(holder)) return new Date(Date.prototype.getTime.call(holder));
  if (isRegExp(holder)) return new RegExp(holder);
  return errorKindOf(holder) === null ? {} : new Error();
}
