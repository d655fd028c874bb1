/* An encoded value, put where it is cheapest to send from: a record, a string, a slot of the value memory, or the heap. */
import { isSharedArrayBuffer } from 'node:util/types';
import type { Block, Handle } from '../memory/block.js';
import { Memory } from '../memory/memory.js';
import { ValueDecoder } from './decoder.js';
import { Encoder, type EncoderRules } from './encoder.js';
import type { ValueSlot } from './output.js';
import type { Slot } from './slot-copies.js';

/** A value of up to so many bytes needs no slot. A record of the shared dispatch holds it, and so does a message. */
export const INLINE_BYTES = 2048;

/** What a message says of a value. */
export interface Packed {
  /** The bytes as the characters of a string, the handle of the slot that has them, or the bytes themselves. */
  bytes: string | Handle | Uint8Array;
  externals?: unknown[];
}

/** A value on the thread that has encoded it. */
export interface Parcel extends Packed {
  transfers: unknown[] | undefined;
  slot: ValueSlot | null;
}

/** Whether `value` is so simple that a message takes it best as it is. */
export function isSmallPrimitive(value: unknown): boolean {
  if (typeof value === 'string') return value.length <= INLINE_BYTES / 2;
  return typeof value !== 'object' && typeof value !== 'function' && typeof value !== 'symbol';
}

export class Packer {
  readonly #rules: EncoderRules;
  /** Null while it is in use. A getter may then pack another value, which gets an encoder of its own. */
  #encoder: Encoder | null = null;

  constructor(rules: EncoderRules) {
    this.#rules = rules;
  }

  /** Throws what a getter threw, or why the value cannot be cloned. Views of `slot` are copied. */
  pack(value: unknown, slot: Slot | null, transfers?: readonly unknown[]): Parcel {
    const encoder = this.#take();
    try {
      encoder.encode(value, slot, transfers);
      return parcelFrom(encoder);
    } finally {
      this.#putBack(encoder);
    }
  }

  /** As `pack`, but if the value needs no more than `room` bytes and no message, it writes it and returns its length. */
  packInto(memory: Memory, at: number, room: number, value: unknown, slot: Slot | null): Parcel | number {
    const encoder = this.#take();
    try {
      encoder.encode(value, slot, undefined);
      const { output, externals, transfers } = encoder;
      if (output.length > room || externals !== null || transfers !== null) return parcelFrom(encoder);
      output.copyTo(memory, at);
      return output.length;
    } finally {
      this.#putBack(encoder);
    }
  }

  #take(): Encoder {
    const encoder = this.#encoder ?? new Encoder(this.#rules);
    this.#encoder = null;
    return encoder;
  }

  #putBack(encoder: Encoder): void {
    encoder.clear();
    this.#encoder = encoder;
  }
}

function parcelFrom({ output, externals, transfers }: Encoder): Parcel {
  const isInline = output.length <= INLINE_BYTES;
  const slot = !isInline && output.tryMoveToSlot() ? output.slot : null;
  const bytes = isInline ? output.toText() : (slot?.handle ?? output.toHeap());
  if (slot !== null) output.slot = null;
  const moved = transfers === null ? undefined : [...transfers];
  return { bytes, externals: externals ?? undefined, transfers: moved, slot };
}

/** Adds the value to a message. A property that is not needed is left out, because each takes time to clone. */
export function enclose<Message extends object>(message: Message, { bytes, externals }: Packed): Message & Packed {
  const enclosed = message as Message & Packed;
  enclosed.bytes = bytes;
  if (externals !== undefined) enclosed.externals = externals;
  return enclosed;
}

/**
 * Clones the externals and takes the transfers now. The program can then no longer change them, and a later message
 * cannot fail on them. If this throws, nothing has been transferred.
 */
export function secure(parcel: Parcel): void {
  const { externals, transfers } = parcel;
  if (transfers === undefined && (externals === undefined || externals.every(isConstant))) return;
  [parcel.externals, parcel.transfers] = structuredClone([externals, transfers], { transfer: transfers as never });
}

function isConstant(external: unknown): boolean {
  return typeof external === 'string' || isSharedArrayBuffer(ArrayBuffer.isView(external) ? external.buffer : external);
}

const decoder = new ValueDecoder();
let inline: Memory | undefined;

export function unpackAt(memory: Memory, at: number): unknown {
  return decoder.decode(memory, at);
}

/** The thread must hold the slot until this returns. */
export function unpackSlot({ memory, offset }: Block, externals: unknown[] | undefined): unknown {
  return decoder.decode(memory, offset, externals);
}

export function unpackBytes(bytes: string | Uint8Array, externals: unknown[] | undefined): unknown {
  if (typeof bytes !== 'string') return decoder.decode(Memory.reaching(bytes), bytes.byteOffset, externals);
  inline ??= Memory.allocate(INLINE_BYTES);
  inline.bytes.write(bytes, 'latin1');
  return decoder.decode(inline, 0, externals);
}
