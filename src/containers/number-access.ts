/*
 * The methods of lists of numbers. A list carries those of its own kind as properties, so the caller's call site, not
 * one that all lists share, tells V8 which to inline.
 */
import type { Codec } from '../layout/codec.js';
import type { NumberKind } from '../layout/numbers.js';
import { Home } from '../memory/home.js';
import { type NumberList, type NumberOperations, numberOperations } from './number-operations.js';

export interface NumberAccess {
  /** Every list that has these methods must be admitted to it. */
  home: Home;
  get(this: NumberList, index: unknown): unknown;
  set(this: NumberList, index: unknown, item: unknown): void;
  append(this: NumberList, item: unknown): void;
}

const accessByElement = new Map<Codec, NumberAccess>();

/** Null if `element` is not a number. */
export function numberAccessOf(element: Codec): NumberAccess | null {
  if (element.number === null) return null;
  let access = accessByElement.get(element);
  if (access === undefined) {
    access = makeAccess(element, element.number);
    accessByElement.set(element, access);
  }
  return access;
}

function makeAccess(element: Codec, kind: NumberKind): NumberAccess {
  // V8 takes what is on a prototype for a constant, and recompiles the callers when the prototype is replaced.
  const current = {} as NumberOperations;
  const forwarding: NumberOperations = {
    get(index) {
      return current.get.call(this, index);
    },
    set(index, item) {
      current.set.call(this, index, item);
    },
    append(item) {
      current.append.call(this, item);
    },
  };
  const access: NumberAccess = {
    // Until a list has been in a slot, there is nothing to switch between.
    ...numberOperations(element, kind, null),
    home: new Home((arrays) => {
      Object.setPrototypeOf(current, numberOperations(element, kind, arrays));
      Object.assign(access, forwarding);
    }),
  };
  return access;
}
