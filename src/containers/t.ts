/* `t` is put together here, not in layout/, because the views of `t.array` and `t.bounded` are containers. */
import { requireFlag, requireOptions, show } from '../arguments.js';
import { type Codec, codecOf, type Description } from '../layout/codec.js';
import { EnumCodec, type EnumMember, enumMembersOf } from '../layout/enum.js';
import type {
  ByteLayout,
  EnumLayout,
  Fields,
  HandleLayout,
  InputOf,
  IntegerLayout,
  Layout,
  PackedLayout,
  ScalarLayout,
  StructLayout,
  UnionLayout,
  ValueOf,
  ViewOf,
} from '../layout/layout.js';
import { StringCodec, scalars } from '../layout/scalars.js';
import { type Member, membersOf, StructCodec } from '../layout/struct.js';
import { UnionCodec } from '../layout/union.js';
import { warnOnce } from '../stray-arguments.js';
import { type ArrayView, elementCodecOf, type ItemsOf } from './array-view.js';
import type { BoundedArray } from './bounded-array.js';
import { ArrayCodec, BoundedCodec } from './list-codecs.js';

/** `L` in a packed struct, where only single bytes have a typed array. */
type Unaligned<L extends Layout> =
  L extends PackedLayout<number, 'integer', Buffer | Int8Array>
    ? L
    : L extends ScalarLayout<infer Value, infer Family>
      ? ScalarLayout<Value, Family>
      : ViewOf<L> extends ArrayView<infer Element>
        ? Layout<ArrayView<Unaligned<Element>>, ValueOf<L>, InputOf<L>>
        : L;

interface Layouts {
  /** An integer from 0 to 255. Slices of it are `Buffer`s. */
  readonly u8: ByteLayout;
  /** A signed 8-bit integer. */
  readonly i8: PackedLayout<number, 'integer', Int8Array>;
  /** An unsigned 16-bit integer. */
  readonly u16: PackedLayout<number, 'integer', Uint16Array>;
  /** A signed 16-bit integer. */
  readonly i16: PackedLayout<number, 'integer', Int16Array>;
  /** An unsigned 24-bit integer: 4 bytes, or 3 in a packed struct and for `readInt` and `writeInt`. */
  readonly u24: IntegerLayout<number>;
  /** A signed 24-bit integer: 4 bytes, or 3 in a packed struct and for `readInt` and `writeInt`. */
  readonly i24: IntegerLayout<number>;
  /** An unsigned 32-bit integer. */
  readonly u32: PackedLayout<number, 'integer', Uint32Array>;
  /** A signed 32-bit integer. */
  readonly i32: PackedLayout<number, 'integer', Int32Array>;
  /** An unsigned 64-bit integer, as a `bigint`. */
  readonly u64: PackedLayout<bigint, 'integer', BigUint64Array>;
  /** A signed 64-bit integer, as a `bigint`. */
  readonly i64: PackedLayout<bigint, 'integer', BigInt64Array>;
  /** A 32-bit float. A number is rounded to it, and one too large is refused. */
  readonly f32: PackedLayout<number, 'float', Float32Array>;
  /** A 64-bit float. */
  readonly f64: PackedLayout<number, 'float', Float64Array>;
  /** One byte, read as `true` or `false`. */
  readonly bool: ScalarLayout<boolean, 'bool'>;
  /** A handle, in 8 bytes. */
  readonly handle: HandleLayout;
  /**
   * One of some names, numbered from 0 or as given. It is stored as `tag`, by default the smallest integer that fits.
   */
  enum<const Name extends string>(
    members: readonly Name[] | Readonly<Record<Name, number>>,
    tag?: IntegerLayout<number>,
  ): EnumLayout<Name>;
  /** Exactly `n` elements. */
  array<L extends Layout>(element: L, n: number): Layout<ArrayView<L>, ValueOf<L>[], ItemsOf<L>>;
  /** Up to `n` elements, after a 32-bit length. Its view is a `BoundedArray`. */
  bounded<L extends Layout>(element: L, n: number): Layout<BoundedArray<L>, ValueOf<L>[], ItemsOf<L>>;
  /** Up to `maxBytes` of UTF-8, after a 32-bit length. A longer string is refused whole, with `SLAB_OVERFLOW`. */
  string(maxBytes: number): ScalarLayout<string, 'string'>;
  /** With `packed`, there is no padding: the alignment is 1, and a 24-bit integer takes 3 bytes. */
  struct<F extends Fields, Packed extends boolean = false>(
    fields: F,
    options: { readonly packed?: Packed },
  ): StructLayout<Packed extends true ? { [Name in keyof F]: Unaligned<F[Name]> } : F>;
  /** Named fields, in the order of the object's keys, with C's padding. */
  struct<F extends Fields>(fields: F): StructLayout<F>;
  /** One of some variants, after a tag that says which. */
  union<F extends Fields>(variants: F): UnionLayout<F>;
}

/** Only a struct takes options, and only an enum a tag. The layout still reads what it writes, so this is no error. */
function ignoring(caller: string, stray: unknown, codec: Codec): Codec {
  // A number is the index that an array method passes.
  if (stray !== undefined && typeof stray !== 'number')
    warnOnce(`${caller} ignores its last argument, ${show(stray)}.`);
  return codec;
}

const codecs = {
  ...scalars,
  enum: (members: unknown, tag?: unknown): Codec => new EnumCodec(enumMembersOf(members), tag),
  array: (element: unknown, n: number, stray?: unknown): Codec =>
    ignoring('t.array', stray, new ArrayCodec(elementCodecOf(element), n)),
  bounded: (element: unknown, n: number, stray?: unknown): Codec =>
    ignoring('t.bounded', stray, new BoundedCodec(elementCodecOf(element), n)),
  string: (maxBytes: number, stray?: unknown): Codec => ignoring('t.string', stray, new StringCodec(maxBytes)),
  struct: (fields: unknown, options: { packed?: unknown } = {}): Codec => {
    const { packed } = requireOptions('t.struct', options, ['packed']);
    return new StructCodec(membersOf('t.struct', fields), requireFlag('packed', packed, false));
  },
  union: (variants: unknown, stray?: unknown): Codec =>
    ignoring('t.union', stray, new UnionCodec(membersOf('t.union', variants))),
} satisfies Record<keyof Layouts, unknown>;

/** Layouts: the shapes of items, fields and elements, with C's sizes and padding. */
export const t: Layouts = Object.freeze(codecs) as unknown as Layouts;

/** Remakes on this thread a layout that another described. */
export function codecFrom([name, first, second]: Description): Codec {
  const members = (): Member[] => (first as [string, Description][]).map(([key, part]) => [key, codecFrom(part)]);
  switch (name) {
    case 'enum':
      return new EnumCodec(first as EnumMember[], codecFrom(second as Description));
    case 'array':
    case 'bounded':
      return codecs[name](codecFrom(first as Description), second as number);
    case 'string':
      return codecs.string(first as number);
    case 'struct':
      return new StructCodec(members(), second === 'packed');
    case 'union':
      return new UnionCodec(members());
    default:
      return codecOf(scalars[name as keyof typeof scalars], name);
  }
}
