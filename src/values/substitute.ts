/*
 * Replaces some objects inside a value, at any depth, wherever structured cloning would find them. It does not
 * recurse, keeps cycles and shared parts as they are, and copies nothing that holds no replacement.
 */
import { inspect } from 'node:util';
import { isMap, isSet } from 'node:util/types';
import { errorKindOf } from './errors.js';

export interface Rules {
  /** What to put in the place of `value`: itself to look inside it, or `KEEP` not to. A replacement is looked into. */
  replace(value: object): unknown;
  /** Whether a holder may be changed. If not, or if it is frozen, it is copied, and so are its own holders. */
  inPlace: boolean;
  /** Whether `replace` may replace a plain object, and so must see every one. */
  replacesPlain?: boolean;
  /** Whether to look, too, under the keys that cloning skips, such as symbols. It calls no getter there. */
  seesHidden?: boolean;
  /** Told what cloning each holder costs, as so many bytes copied. */
  weigh?(bytes: number): void;
}

export const KEEP: unique symbol = Symbol('keep');

/** An own property that cloning skips. */
type Hidden = [key: string | symbol, descriptor: PropertyDescriptor];

interface Part {
  original: object;
  /** What stands for the original now. */
  current: unknown;
  /** Whether `current` is our own making. */
  isOurs: boolean;
  /** As they were read, since a getter may give another value next time. */
  children: unknown[];
  hidden: readonly Hidden[];
  /** The values of those hidden properties that cannot be changed. */
  locked: Set<unknown> | null;
  holder: Part | null;
  otherHolders: Part[] | null;
}

/** Plain data up to this weight is cheaper to read again than to remember. */
const SMALL = 8192;
/** What cloning one property costs, as so many bytes copied. */
const PROPERTY = 128;
const LONG_ARRAY = 1024;
const NO_CHILDREN: unknown[] = [];
const NO_HIDDEN: readonly Hidden[] = [];

export function substitute(root: unknown, rules: Rules): unknown {
  if (typeof root !== 'object' || root === null) return root;
  const seesHidden = rules.seesHidden === true;
  const parts = new Map<unknown, Part>();
  const changed: Part[] = [];
  const values: object[] = [root];
  const holders: (Part | null)[] = [null];
  for (let value = values.pop(); value !== undefined; value = values.pop()) {
    const holder = holders.pop() as Part | null;
    const known = parts.get(value);
    if (known !== undefined) {
      known.otherHolders ??= [];
      known.otherHolders.push(holder as Part);
      continue;
    }
    const current = rules.replace(value);
    if (current === KEEP) continue;
    const isOurs = current !== value;
    const children = isOurs && typeof current !== 'object' ? NO_CHILDREN : childrenOf(current as object);
    let bytes = PROPERTY * children.length;
    for (let i = 0; i < children.length; i++) {
      const child = children[i];
      if (typeof child === 'string') bytes += child.length;
      if (typeof child !== 'object' || child === null) continue;
      const weight =
        rules.replacesPlain || parts.has(child) ? Number.POSITIVE_INFINITY : weightIfInert(child, seesHidden);
      if (weight <= SMALL) bytes += weight;
      else values.push(child);
    }
    rules.weigh?.(bytes);
    const hidden = seesHidden && !isOurs ? hiddenIn(value) : NO_HIDDEN;
    const part: Part = { original: value, current, isOurs, children, hidden, locked: null, holder, otherHolders: null };
    for (let i = 0; i < hidden.length; i++) {
      const { value: child, writable, configurable } = hidden[i][1];
      if (typeof child !== 'object' || child === null) continue;
      values.push(child);
      if (!writable && !configurable) part.locked = (part.locked ?? new Set()).add(child);
    }
    parts.set(value, part);
    while (holders.length < values.length) holders.push(part);
    if (isOurs) changed.push(part);
  }
  if (changed.length > 0) rewriteHolders(changed, parts, rules.inPlace);
  const top = parts.get(root);
  return top === undefined ? root : top.current;
}

/** The weight of a small tree of plain data. For anything else, more than `SMALL`. It passes rows ten times as fast. */
function weightIfInert(value: object, seesHidden: boolean): number {
  try {
    return addWeight(value, 0, seesHidden);
  } catch {
    return Number.POSITIVE_INFINITY;
  }
}

function addWeight(value: object, before: number, seesHidden: boolean): number {
  if (!isPlain(value)) return Number.POSITIVE_INFINITY;
  let weight = before;
  if (Array.isArray(value)) {
    if (value.length * PROPERTY > SMALL) return Number.POSITIVE_INFINITY;
    for (const child of Object.values(value)) weight = addChild(child, weight, seesHidden);
  } else {
    for (const key in value) weight = addChild((value as Record<string, unknown>)[key], weight, seesHidden);
  }
  return seesHidden && weight <= SMALL && hasHiddenKeys(value) ? Number.POSITIVE_INFINITY : weight;
}

function addChild(child: unknown, before: number, seesHidden: boolean): number {
  const weight = before + PROPERTY + (typeof child === 'string' ? child.length : 0);
  return typeof child === 'object' && child !== null && weight <= SMALL ? addWeight(child, weight, seesHidden) : weight;
}

/** Listing the keys of a long array costs as much as cloning it. `inspect` finds those that are no index, and no others. */
function isLongAndDense(value: object, showHidden = false): value is unknown[] {
  if (!Array.isArray(value) || value.length < LONG_ARRAY) return false;
  for (let i = 0; i < value.length; i++) if (value[i] === undefined) return false;
  const options = { maxArrayLength: 0, depth: 0, colors: false, customInspect: false, showHidden };
  return inspect(value, options).endsWith(` more items${showHidden ? `, [length]: ${value.length}` : ''} ]`);
}

/** For a plain object or array. An array's `length` does not count. */
function hasHiddenKeys(value: object): boolean {
  const seen = Object.keys(value).length + Number(Array.isArray(value));
  return Object.getOwnPropertyNames(value).length > seen || Object.getOwnPropertySymbols(value).length > 0;
}

/** The own properties that `childrenOf` leaves out. */
function hiddenIn(value: object): readonly Hidden[] {
  if (ArrayBuffer.isView(value) || isLongAndDense(value, true)) return NO_HIDDEN;
  if (isPlain(value) && !hasHiddenKeys(value)) return NO_HIDDEN;
  const seen = new Set<unknown>(isMap(value) || isSet(value) ? [] : keysOf(value));
  if (Array.isArray(value)) seen.add('length');
  const keys = Reflect.ownKeys(value).filter((key) => !seen.has(key));
  return keys.map((key) => [key, Object.getOwnPropertyDescriptor(value, key) ?? {}]);
}

function rewriteHolders(changed: Part[], parts: Map<unknown, Part>, inPlace: boolean): void {
  const holders = new Set<Part>();
  // Every copy is made before any is filled, so a cycle closes on the copies.
  for (const { original, holder: first, otherHolders } of changed) {
    for (const holder of [first, ...(otherHolders ?? [])]) {
      if (holder === null) continue;
      const isKnown = holders.has(holder);
      holders.add(holder);
      if (holder.isOurs) continue;
      if (inPlace && (isKnown || isWritable(holder.original)) && !holder.locked?.has(original)) continue;
      holder.current = shallowCopy(holder.original, holder.hidden);
      holder.isOurs = true;
      changed.push(holder);
    }
  }
  const latest = (child: unknown): unknown => {
    const part = typeof child === 'object' ? parts.get(child) : undefined;
    return part === undefined ? child : part.current;
  };
  for (const { current, children, hidden } of holders) {
    rewrite(current as object, children, latest);
    for (const [key, { value: child }] of hidden) replaceChild(current as object, key, child, latest(child));
  }
}

export function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === Array.prototype;
}

/** An error's `cause` and `errors` are not enumerable. */
function keysOf(value: object): string[] {
  if (isPlain(value) || errorKindOf(value) === null) return Object.keys(value);
  return Object.getOwnPropertyNames(value).filter((key) => key !== 'stack');
}

function childrenOf(value: object): unknown[] {
  if (ArrayBuffer.isView(value)) return NO_CHILDREN;
  if (!isPlain(value)) {
    if (isMap(value)) return [...Map.prototype.keys.call(value), ...Map.prototype.values.call(value)];
    if (isSet(value)) return [...Set.prototype.values.call(value)];
    if (errorKindOf(value) !== null) return keysOf(value).map((key) => readQuietly(value, key));
  }
  try {
    return isLongAndDense(value) ? value : Object.values(value);
  } catch {
    return Object.keys(value).map((key) => readQuietly(value, key));
  }
}

function readQuietly(value: object, key: string): unknown {
  try {
    return Reflect.get(value, key);
  } catch {
    return undefined;
  }
}

function isWritable(value: object): boolean {
  if (Array.isArray(value)) return !Object.isFrozen(value);
  return keysOf(value).every((key) => {
    const { writable, configurable } = Object.getOwnPropertyDescriptor(value, key) as PropertyDescriptor;
    return writable || configurable;
  });
}

/** Every property of the copy can be changed. */
function shallowCopy(value: object, hidden: readonly Hidden[]): object {
  const copy = copyOfSameKind(value);
  for (const [key, descriptor] of hidden) Object.defineProperty(copy, key, { ...descriptor, configurable: true });
  return copy;
}

function copyOfSameKind(value: object): object {
  if (Array.isArray(value)) return Object.assign(new Array(value.length), value);
  if (isPlain(value)) return { ...value };
  const copy = isMap(value) ? new Map() : isSet(value) ? new Set() : errorKindOf(value) === null ? {} : new Error();
  for (const key of Reflect.ownKeys(value)) {
    const { enumerable } = Object.getOwnPropertyDescriptor(value, key) as PropertyDescriptor;
    Object.defineProperty(copy, key, {
      value: Reflect.get(value, key),
      enumerable,
      writable: true,
      configurable: true,
    });
  }
  return Object.setPrototypeOf(copy, Object.getPrototypeOf(value));
}

function rewrite(holder: object, children: unknown[], latest: (child: unknown) => unknown): void {
  if (!isPlain(holder) && isMap(holder)) {
    const size = children.length / 2;
    Map.prototype.clear.call(holder);
    for (let i = 0; i < size; i++) Map.prototype.set.call(holder, latest(children[i]), latest(children[size + i]));
  } else if (!isPlain(holder) && isSet(holder)) {
    Set.prototype.clear.call(holder);
    for (const child of children) Set.prototype.add.call(holder, latest(child));
  } else {
    for (const [i, key] of keysOf(holder).entries()) replaceChild(holder, key, children[i], latest(children[i]));
  }
}

function replaceChild(holder: object, key: string | symbol, child: unknown, value: unknown): void {
  if (!Object.is(value, child)) Object.defineProperty(holder, key, { value });
}
