import type { Handle, HandleArray } from '../memory/block.js';

declare const types: unique symbol;
declare const family: unique symbol;
declare const typedArray: unique symbol;

/**
 * How a value lies in memory. Make one with `t`.
 * Reading it in place gives a `View`, copying it out gives a `Value`, and writing it takes an `Input`.
 */
export interface Layout<View = unknown, Value = unknown, Input = unknown> {
  /** Bytes, padding included. */
  readonly size: number;
  /** Its offset is always a multiple of this. */
  readonly alignment: number;
  readonly [types]: { view: View; value: Value; input: Input };
  /** Copies a view out to plain objects and arrays. */
  toObject(view: RefOf<this>): Value;
  /** Writes all of `value` through a view, or throws and writes nothing. */
  assign(view: RefOf<this>, value: Input): void;
}

/** A layout that is read and written as a JavaScript primitive. */
export interface ScalarLayout<Value, Family = string> extends Layout<Value, Value, Value> {
  readonly [family]: Family;
}

/** A scalar whose slices are typed arrays. */
export interface PackedLayout<Value, Family, Slice> extends ScalarLayout<Value, Family> {
  readonly [typedArray]: Slice;
}

/** An integer of any width. */
export type IntegerLayout<Value = number | bigint> = ScalarLayout<Value, 'integer'>;

/** `t.f32` or `t.f64`. */
export type FloatLayout = ScalarLayout<number, 'float'>;

/** What `t.enum` returns. */
export type EnumLayout<Name extends string> = ScalarLayout<Name, 'enum'>;

/** The type of `t.u8`. */
export type ByteLayout = PackedLayout<number, 'integer', Buffer>;

/** The type of `t.handle`. */
export type HandleLayout = PackedLayout<Handle, 'handle', HandleArray>;

/** What reading a field or an element of layout `L` gives: a primitive, or a view in place. */
export type ViewOf<L extends Layout> = L[typeof types]['view'];

/** A plain copy of a value of layout `L`. */
export type ValueOf<L extends Layout> = L[typeof types]['value'];

/** What can be written as layout `L`. */
export type InputOf<L extends Layout> = L[typeof types]['input'];

/** What stands for a pointer to layout `L`: its view, or for a scalar an object whose `value` is in place. */
export type RefOf<L extends Layout> = L extends { readonly [family]: unknown } ? { value: ViewOf<L> } : ViewOf<L>;

/** The typed array of `L`, or `Otherwise` if it has none. */
export type TypedArrayOf<L, Otherwise> = L extends { readonly [typedArray]: infer Slice } ? Slice : Otherwise;

export type Fields = Record<string, Layout>;

/** What `t.struct` returns. */
export type StructLayout<F extends Fields> = Layout<
  { -readonly [Name in keyof F]: ViewOf<F[Name]> },
  { -readonly [Name in keyof F]: ValueOf<F[Name]> },
  { readonly [Name in keyof F]: InputOf<F[Name]> }
>;

/** A union in place. Testing `tag` narrows `value`. */
export type UnionView<F extends Fields> = {
  [Tag in keyof F]: { readonly tag: Tag; value: ViewOf<F[Tag]> };
}[keyof F] & {
  /** Switches to the variant `tag`. Without `value` it starts as in a new item, to be filled in place. */
  set<Tag extends keyof F>(tag: Tag, value?: InputOf<F[Tag]>): void;
};

/** What `t.union` returns. */
export type UnionLayout<F extends Fields> = Layout<
  UnionView<F>,
  { [Tag in keyof F]: { tag: Tag; value: ValueOf<F[Tag]> } }[keyof F],
  { [Tag in keyof F]: { readonly tag: Tag; readonly value: InputOf<F[Tag]> } }[keyof F]
>;
