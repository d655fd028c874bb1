/*
 * Numbers in bytes, for fields, elements and the wire alike. Each kind has its own tiny functions: V8 inlines only
 * so much into one caller, and a switch over all kinds would use that up in a single access.
 */

export interface NumberKind {
  /** An `f32` may round, but not overflow. */
  fits(value: number): boolean;
  read(data: DataView, at: number, little: boolean): number;
  write(data: DataView, at: number, value: number, little: boolean): void;
}

const write8: NumberKind['write'] = (data, at, value) => data.setInt8(at, value);
const write16: NumberKind['write'] = (data, at, value, little) => data.setInt16(at, value, little);
const write32: NumberKind['write'] = (data, at, value, little) => data.setInt32(at, value, little);

const read24: NumberKind['read'] = (data, at, little) =>
  (data.getUint8(little ? at + 2 : at) << 16) | data.getUint16(little ? at : at + 1, little);

const write24: NumberKind['write'] = (data, at, value, little) => {
  data.setInt8(little ? at + 2 : at, value >> 16);
  data.setInt16(little ? at : at + 1, value, little);
};

const f64: NumberKind = {
  fits: () => true,
  read: (data, at, little) => data.getFloat64(at, little),
  write: (data, at, value, little) => data.setFloat64(at, value, little),
};

export const numberKinds = {
  u8: { fits: (value) => (value & 0xff) === value, read: (data, at) => data.getUint8(at), write: write8 },
  i8: { fits: (value) => (value << 24) >> 24 === value, read: (data, at) => data.getInt8(at), write: write8 },
  u16: {
    fits: (value) => (value & 0xffff) === value,
    read: (data, at, little) => data.getUint16(at, little),
    write: write16,
  },
  i16: {
    fits: (value) => (value << 16) >> 16 === value,
    read: (data, at, little) => data.getInt16(at, little),
    write: write16,
  },
  u24: { fits: (value) => (value & 0xffffff) === value, read: read24, write: write24 },
  i24: {
    fits: (value) => (value << 8) >> 8 === value,
    read: (data, at, little) => (read24(data, at, little) << 8) >> 8,
    write: write24,
  },
  u32: {
    fits: (value) => value >>> 0 === value,
    read: (data, at, little) => data.getUint32(at, little),
    write: write32,
  },
  i32: {
    fits: (value) => (value | 0) === value,
    read: (data, at, little) => data.getInt32(at, little),
    write: write32,
  },
  f32: {
    fits: (value) => Number.isFinite(Math.fround(value)) || !Number.isFinite(value),
    read: (data, at, little) => data.getFloat32(at, little),
    write: (data, at, value, little) => data.setFloat32(at, value, little),
  },
  f64,
  handle: { fits: (value) => Number.isSafeInteger(value) && value >= 0, read: f64.read, write: f64.write },
} satisfies Record<string, NumberKind>;
