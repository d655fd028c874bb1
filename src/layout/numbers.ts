/*
 * Numbers in bytes, for fields, elements and the wire alike. These are switches rather than methods, so that a call
 * site stays inlined however many kinds a program uses.
 */

export const enum Kind {
  U8,
  I8,
  U16,
  I16,
  U32,
  I32,
  F32,
  F64,
  Handle,
  U24,
  I24,
  /** Anything that is not a JavaScript number. */
  Other,
}

export function readNumber(kind: Kind, data: DataView, at: number, little: boolean): number {
  switch (kind) {
    case Kind.U8:
      return data.getUint8(at);
    case Kind.I8:
      return data.getInt8(at);
    case Kind.U16:
      return data.getUint16(at, little);
    case Kind.I16:
      return data.getInt16(at, little);
    case Kind.U32:
      return data.getUint32(at, little);
    case Kind.I32:
      return data.getInt32(at, little);
    case Kind.F32:
      return data.getFloat32(at, little);
    case Kind.F64:
    case Kind.Handle:
      return data.getFloat64(at, little);
    default:
      return read24(kind, data, at, little);
  }
}

/** The caller has checked `fitsNumber`. */
export function writeNumber(kind: Kind, data: DataView, at: number, value: number, little: boolean): void {
  switch (kind) {
    case Kind.U8:
    case Kind.I8:
      data.setInt8(at, value);
      break;
    case Kind.U16:
    case Kind.I16:
      data.setInt16(at, value, little);
      break;
    case Kind.U32:
    case Kind.I32:
      data.setInt32(at, value, little);
      break;
    case Kind.F32:
      data.setFloat32(at, value, little);
      break;
    case Kind.F64:
    case Kind.Handle:
      data.setFloat64(at, value, little);
      break;
    default:
      write24(data, at, value, little);
  }
}

/** False for every value of `Kind.Other`. An `f32` may round, but not overflow. */
export function fitsNumber(kind: Kind, value: unknown): value is number {
  if (typeof value !== 'number') return false;
  switch (kind) {
    case Kind.U8:
      return (value & 0xff) === value;
    case Kind.I8:
      return (value << 24) >> 24 === value;
    case Kind.U16:
      return (value & 0xffff) === value;
    case Kind.I16:
      return (value << 16) >> 16 === value;
    case Kind.U32:
      return value >>> 0 === value;
    case Kind.I32:
      return (value | 0) === value;
    case Kind.F32:
      return Number.isFinite(Math.fround(value)) || !Number.isFinite(value);
    case Kind.F64:
      return true;
    case Kind.Handle:
      return Number.isSafeInteger(value) && value >= 0;
    case Kind.U24:
      return (value & 0xffffff) === value;
    case Kind.I24:
      return (value << 8) >> 8 === value;
    default:
      return false;
  }
}

function read24(kind: Kind, data: DataView, at: number, little: boolean): number {
  const value = (data.getUint8(little ? at + 2 : at) << 16) | data.getUint16(little ? at : at + 1, little);
  return kind === Kind.I24 ? (value << 8) >> 8 : value;
}

function write24(data: DataView, at: number, value: number, little: boolean): void {
  data.setInt8(little ? at + 2 : at, value >> 16);
  data.setInt16(little ? at : at + 1, value, little);
}
