/* The arguments that Reader, Writer and Decoder have in common. */
import { show } from '../arguments.js';
import { IS_LITTLE_ENDIAN } from '../memory/memory.js';
import { EnumCodec } from './enum.js';
import { FloatCodec, IntegerCodec } from './scalars.js';

/** A byte order. */
export type Endian = 'little' | 'big';

export const NATIVE: Endian = IS_LITTLE_ENDIAN ? 'little' : 'big';
export const FOREIGN: Endian = NATIVE === 'little' ? 'big' : 'little';

export const isLittle = (endian: unknown): boolean => {
  if (endian === 'little') return true;
  if (endian === 'big') return false;
  throw expected("a byte order, 'little' or 'big'", endian);
};

export const integerCodecOf = (layout: unknown): IntegerCodec => {
  // V8 makes this one comparison, where `instanceof` walks the prototypes.
  if ((layout as object | null | undefined)?.constructor === IntegerCodec) return layout as IntegerCodec;
  throw expected('an integer layout, such as t.u16', layout);
};

export function floatCodecOf(layout: unknown): FloatCodec {
  if (layout instanceof FloatCodec) return layout;
  throw expected('t.f32 or t.f64', layout);
}

export function enumCodecOf(layout: unknown): EnumCodec {
  if (layout instanceof EnumCodec) return layout;
  throw expected('a layout from t.enum', layout);
}

function expected(what: string, value: unknown): TypeError {
  return new TypeError(`Expected ${what}, but got ${show(value)}.`);
}
