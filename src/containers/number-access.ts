/*
 * The methods of lists of numbers. A list carries those of its own kind as properties, so the caller's call site, not
 * one that all lists share, tells V8 which to inline.
 */
import type { Codec } from '../layout/codec.js';
import type { NumberKind } from '../layout/numbers.js';
import { Home } from '../memory/home.js';
import { type NumberMethods, type NumberOperations, numberOperations } from './number-operations.js';

export interface NumberAccess extends NumberMethods {
  /** Every list that has these methods must be admitted to it. */
  home: Home;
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
  const switching = methodsCalling({
    get: (list, index) => current.get(list, index),
    set: (list, index, item) => current.set(list, index, item),
    append: (list, item) => current.append(list, item),
  });
  const access: NumberAccess = {
    // Until a list has been in a slot, there is nothing to switch between.
    ...methodsCalling(numberOperations(element, kind, null)),
    home: new Home((arrays) => {
      Object.setPrototypeOf(current, numberOperations(element, kind, arrays));
      Object.assign(access, switching);
    }),
  };
  return access;
}

function methodsCalling(operations: NumberOperations): NumberMethods {
  const { get, set, append } = operations;
  return {
    get(index: number): unknown {
      return get(this, index);
    },
    set(index: number, item: number): void {
      set(this, index, item);
    },
    append(item: number): void {
      append(this, item);
    },
  };
}
