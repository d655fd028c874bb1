/*
 * The bytes of an encoded value. They pass between two threads of one process and are never stored.
 *
 * A value is a tag and what that tag says follows. Each object gets the next number when it is first met, and every later
 * meeting is a `Reference` to that number, which keeps cycles and shared parts. A count is one byte, or `LONG_COUNT` and
 * four bytes.
 */

export const enum Tag {
  /** A property that a getter has deleted since its object's keys were listed. */
  Absent,
  Undefined,
  Null,
  False,
  True,
  Int32,
  Float64,
  BigInt64,
  /** Text: the magnitude in hexadecimal, after a minus sign if it is negative. */
  BigInt,
  /** A count of characters, and one byte for each. */
  Latin1,
  /** A count of code units, and two bytes for each from an even place. Unlike UTF-8, this keeps a lone surrogate. */
  Utf16,
  /** The number of an earlier object. */
  Reference,
  /** A value that arrives in the place of an object, such as the plain copy of a checked view. */
  Alias,
  /** The index of a value that travels beside the bytes, by Node's cloning. */
  External,
  /** The same for a `Uint8Array` that must become a Buffer again. */
  ExternalBuffer,
  /** The place of a shape, a count, so many keys, and a value for each key. The shape keeps that place for later objects. */
  NewObject,
  /** The place of an earlier shape, and a value for each of its keys. */
  Object,
  /** A count, and so many values. */
  Array,
  /** For an array with holes or named keys: its length, a count, and so many keys, each with its value. */
  SparseArray,
  /** A count, and so many keys, each with its value. */
  Map,
  Set,
  Date,
  /** Its source and its flags, as text. */
  RegExp,
  /** A count, and so many bytes. */
  ArrayBuffer,
  /** An index into `VIEW_NAMES`, a length in elements, an offset in bytes, and the buffer as a value. */
  View,
  /** An index into `VIEW_NAMES`, a length in elements, a count, and so many bytes, which get a buffer of their own. */
  LoneView,
  /** An index into `ERROR_KINDS`; the name, the message and the stack; and fields, each after a `Field`. */
  Error,
}

export const enum Field {
  End,
  Enumerable,
  Hidden,
}

export const LONG_COUNT = 0xff;

/** How many lists of keys both sides remember within one value. A new one takes the place of the oldest. */
export const SHAPES = 32;

export const VIEW_NAMES: readonly string[] = [
  'Buffer',
  'Uint8Array',
  'Float32Array',
  'Float64Array',
  'Int32Array',
  'Uint32Array',
  'Int16Array',
  'Uint16Array',
  'Int8Array',
  'Uint8ClampedArray',
  'BigInt64Array',
  'BigUint64Array',
  'Float16Array',
  'DataView',
];

export const BUFFER_VIEW = 0;
