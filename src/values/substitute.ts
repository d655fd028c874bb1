/*
 * Replaces some objects inside a value, at any depth, wherever structured cloning would find them. It does not
 * recurse, reads each object once, keeps cycles and shared parts as they are, and copies nothing that holds no
 * replacement.
 */
import { isProxy } from 'node:util/types';
import { SlabError } from '../errors.js';
import { type Children, copyOfHolder, isFixed, readChildren, writeChildren } from './children.js';

export interface Rules {
  /** What to put in the place of `value`: itself to look inside it, or `KEEP` not to. */
  replace(value: object): unknown;
  /** Whether a holder may be changed. If not, or if it is frozen, it is copied, and so are its own holders. */
  inPlace: boolean;
  /** Whether to look, too, under the keys that cloning skips, such as symbols. It calls no getter there. */
  seesHidden?: boolean;
  /** Told of each object that is looked into. */
  onRead?(holder: object, children: readonly unknown[]): void;
}

export const KEEP: unique symbol = Symbol('keep');

/** An object that the walk has met. */
interface Part {
  original: object;
  /** What stands for the original now. It is our own making if it differs. */
  current: unknown;
  /** Its depth, where the levels past `SHALLOW` count only if they run the program's code. */
  level: number;
  /** Null until it has been read. */
  children: Children | null;
  /** The first of the places that hold it. */
  place: Place | null;
}

interface Place {
  holder: Part;
  /** An index into the holder's children. */
  at: number;
  next: Place | null;
}

/** Looking for getters is slow, so it begins at this depth. So many getters further down, a value may be endless. */
const SHALLOW = 64;
/** How many children are read down there before the value is taken for endless. */
const MOST_BEHIND_GETTERS = 100_000;

/** Throws `SLAB_NOT_CLONEABLE` for a value whose getters make new objects without end. */
export function substitute(root: unknown, rules: Rules): unknown {
  if (typeof root !== 'object' || root === null) return root;
  const current = rules.replace(root);
  if (current === KEEP) return root;
  const top: Part = { original: root, current, level: 0, children: null, place: null };
  const changed = findChanges(top, rules);
  if (changed.length > 0) rewriteHolders(changed, rules.inPlace);
  return top.current;
}

/** It goes depth first, so that it comes to the limit soon even if endless getters branch. */
function findChanges(top: Part, rules: Rules): Part[] {
  let parts: Map<object, Part> | undefined;
  let behindGetters = 0;
  const changed: Part[] = [];
  const unread = [top];
  for (let holder = unread.pop(); holder !== undefined; holder = unread.pop()) {
    const { original, current } = holder;
    if (current !== original) changed.push(holder);
    if (current !== original || ArrayBuffer.isView(original)) continue;
    holder.children = readChildren(original, rules.seesHidden === true);
    const { values, keys } = holder.children;
    rules.onRead?.(original, values);
    const level = holder.level + Number(holder.level < SHALLOW || runsCode(original, keys));
    if (level > 2 * SHALLOW) behindGetters += values.reduce(addSize, 0);
    if (behindGetters > MOST_BEHIND_GETTERS) throw endlessError();
    for (let at = 0; at < values.length; at++) {
      const child = values[at];
      if (typeof child !== 'object' || child === null) continue;
      parts ??= new Map<object, Part>().set(top.original, top);
      let part = parts.get(child);
      if (part === undefined) {
        const replacement = rules.replace(child);
        if (replacement === KEEP) continue;
        part = { original: child, current: replacement, level, children: null, place: null };
        parts.set(child, part);
        unread.push(part);
      }
      part.place = { holder, at, next: part.place };
    }
  }
  return changed;
}

function runsCode(holder: object, keys: readonly PropertyKey[]): boolean {
  return isProxy(holder) || keys.some((key) => Object.getOwnPropertyDescriptor(holder, key)?.get !== undefined);
}

/** The walk keeps what it has read alive, so each KiB of a view counts as a child. */
function addSize(sum: number, child: unknown): number {
  return sum + 1 + (ArrayBuffer.isView(child) ? child.byteLength / 1024 : 0);
}

function endlessError(): SlabError {
  const message = 'The value seems endless: its getters keep leading to new objects. Make such a getter a method.';
  return new SlabError('SLAB_NOT_CLONEABLE', message);
}

function rewriteHolders(changed: Part[], inPlace: boolean): void {
  const changes = new Map<Part, Map<number, unknown>>();
  // `changed` grows by each holder that has to be copied. Every copy is made before any is written to.
  for (const { current, place: first } of changed) {
    for (let place = first; place !== null; place = place.next) {
      const { holder, at } = place;
      const children = holder.children as Children;
      changes.set(holder, (changes.get(holder) ?? new Map()).set(at, current));
      if (holder.current !== holder.original || (inPlace && !isFixed(holder.original, children, at))) continue;
      holder.current = copyOfHolder(holder.original, children);
      changed.push(holder);
    }
  }
  for (const [{ current, children }, latest] of changes) writeChildren(current as object, children as Children, latest);
}
