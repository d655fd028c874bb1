/* What structured cloning would take an object for. JavaScript has no direct way to ask. */
import { inspect, types } from 'node:util';
import { viewBlock } from '../layout/codec.js';
import { errorKindOf } from './errors.js';

export const enum Kind {
  /** A class of the program's own. Cloning makes its instances plain objects. */
  Ordinary,
  /** It has a built-in class or a `Symbol.toStringTag` in its chain, so only the instance can tell. */
  Unsure,
  /** A class of V8's or Node's that is cloned in a way of its own, or is refused. */
  Host,
  Error,
  /** A checked view of the library's own. */
  View,
}

const kinds = new WeakMap<object, Kind>();

/** Listing the keys of an array this long costs more than asking `inspect`. */
const LONG_ARRAY = 1024;

export function kindOf(value: object, prototype: object): Kind {
  let kind = kinds.get(prototype);
  if (kind === undefined) {
    kind = viewBlock in prototype ? Kind.View : errorKindOf(value) === null ? kindOfChain(prototype) : Kind.Error;
    kinds.set(prototype, kind);
  }
  return kind;
}

function kindOfChain(first: object): Kind {
  let kind = Kind.Ordinary;
  for (let prototype = first; prototype !== null; prototype = Object.getPrototypeOf(prototype)) {
    const maker: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
    const isNative = typeof maker === 'function' && Function.prototype.toString.call(maker).endsWith('[native code] }');
    const isTagged = Object.hasOwn(prototype, Symbol.toStringTag);
    // Node marks the classes that it clones or transfers itself, such as Blob, with symbols that it does not export.
    const isNodes = Object.getOwnPropertySymbols(prototype).some((key) => key.description?.startsWith('messaging_'));
    if (isNodes || (isTagged && isNative)) return Kind.Host;
    if (isTagged || (isNative && Object.getPrototypeOf(prototype) !== null)) kind = Kind.Unsure;
  }
  return kind;
}

const BUILT_INS = [
  ArrayBuffer.isView,
  types.isDate,
  types.isMap,
  types.isSet,
  types.isAnyArrayBuffer,
  types.isRegExp,
  types.isBoxedPrimitive,
  types.isNativeError,
  types.isArgumentsObject,
  types.isPromise,
  types.isWeakMap,
  types.isWeakSet,
];

/** Whether `value` has a state that its properties do not show, whatever its prototype is. */
export const isBuiltIn = (value: object): boolean => BUILT_INS.some((is) => is(value));

/** Where a view lies. Its `length` is in elements. */
interface Place extends ArrayBufferView {
  name: string;
  length: number;
}

const getterOf = (prototype: object, key: PropertyKey): (() => never) =>
  Object.getOwnPropertyDescriptor(prototype, key)?.get as () => never;

const PLACE_KEYS = [Symbol.toStringTag, 'buffer', 'byteOffset', 'byteLength', 'length'];
const [nameOf, bufferOf, offsetOf, sizeOf, lengthOf] = PLACE_KEYS.map((key) =>
  getterOf(Object.getPrototypeOf(Uint8Array.prototype), key),
);
const bufferSizeOf = getterOf(ArrayBuffer.prototype, 'byteLength');

/** As cloning does, it goes past whatever properties the view or its class has under these names. */
export function placeOf(view: ArrayBufferView): Place {
  const name: string | undefined = nameOf.call(view);
  if (name !== undefined) {
    const [byteLength, length] = [sizeOf.call(view), lengthOf.call(view)];
    return { name, buffer: bufferOf.call(view), byteOffset: offsetOf.call(view), byteLength, length };
  }
  const [buffer, byteOffset, byteLength] = ['buffer', 'byteOffset', 'byteLength'].map((key) =>
    Reflect.get(DataView.prototype, key, view),
  );
  return { name: 'DataView', buffer, byteOffset, byteLength, length: byteLength };
}

/** For a buffer that is not shared. */
export const byteLengthOf = (buffer: ArrayBufferLike): number => bufferSizeOf.call(buffer);

/** Whether `array` has no holes and no enumerable keys but its indexes. It calls no getter. */
export function isDense(array: unknown[]): boolean {
  if (array.length >= LONG_ARRAY) return isLongAndDense(array, false);
  return hasNoHoles(array) && Object.keys(array).length === array.length;
}

/** With `countsHidden`, a symbol or any other key that is not enumerable makes it false too. */
export function isLongAndDense(array: unknown[], countsHidden: boolean): boolean {
  if (array.length < LONG_ARRAY || !hasNoHoles(array)) return false;
  // `inspect` lists the keys that are no index, and no others.
  const options = {
    maxArrayLength: 0,
    depth: 0,
    colors: false,
    customInspect: false,
    getters: false,
    breakLength: 80,
    compact: 3,
  };
  const ending = countsHidden ? ` more items, [length]: ${array.length} ]` : ' more items ]';
  return inspect(array, { ...options, showHidden: countsHidden }).endsWith(ending);
}

function hasNoHoles(array: unknown[]): boolean {
  for (let i = 0, { length } = array; i < length; i++) if (!(i in array)) return false;
  return true;
}
