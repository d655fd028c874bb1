import { Buffer, constants } from 'node:buffer';
import { endianness } from 'node:os';
import { SlabError } from '../errors.js';

type BufferView = new (buffer: ArrayBufferLike, offset: number, length: number) => Buffer;

// What `subarray` constructs. It makes a view in half the time of `Buffer.from`.
const BufferView = (Buffer as unknown as { [Symbol.species]: BufferView })[Symbol.species];

/** The largest slot, layout or list length: each is counted in a signed 32-bit word. */
export const MAX_SIZE: number = 2 ** 31 - 1;

/** The most bytes one view can span on this version of Node: 4 GiB on Node 20. */
export const MAX_BYTE_LENGTH: number = constants.MAX_LENGTH;

/** Layouts are little-endian, and typed arrays are in the machine's order. */
export const IS_LITTLE_ENDIAN: boolean = endianness() === 'LE';

/**
 * Views over the first `byteLength` bytes of a buffer. Their length is fixed, because a
 * length-tracking view on a growable buffer costs 20 times as much for each access.
 */
export class Memory {
  readonly buffer: ArrayBufferLike;
  readonly byteLength: number;
  readonly bytes: Buffer;
  readonly data: DataView;
  readonly words: Int32Array;

  constructor(buffer: ArrayBufferLike, byteLength: number) {
    this.buffer = buffer;
    this.byteLength = byteLength;
    this.bytes = new BufferView(buffer, 0, byteLength);
    this.data = new DataView(buffer, 0, byteLength);
    this.words = new Int32Array(buffer, 0, Math.floor(byteLength / 4));
  }

  /** Zeroed memory on this thread's heap. Throws `SLAB_OUT_OF_MEMORY`. */
  static allocate(byteLength: number): Memory {
    try {
      return new Memory(new ArrayBuffer(byteLength), byteLength);
    } catch (cause) {
      throw allocationError(byteLength, cause);
    }
  }

  /** The buffer of `bytes`, as far as their end. They start in it at their `byteOffset`. */
  static reaching(bytes: Uint8Array): Memory {
    return new Memory(bytes.buffer, bytes.byteOffset + bytes.length);
  }

  /** `length` bytes from `offset`, in place. */
  slice(offset: number, length: number): Buffer {
    return new BufferView(this.buffer, offset, length);
  }
}

/** Makes the bytes at `offset` a valid new value. */
export type Initializer = (memory: Memory, offset: number) => void;

export const NO_MEMORY: Memory = Memory.allocate(0);

export function allocationError(byteLength: number, cause: unknown): SlabError {
  return new SlabError('SLAB_OUT_OF_MEMORY', `The system refused ${byteLength} bytes. Ask for less.`, { cause });
}

/** The bytes of any view, in place. */
export function bytesOf(view: ArrayBufferView): Buffer {
  return Buffer.isBuffer(view) ? view : new BufferView(view.buffer, view.byteOffset, view.byteLength);
}

/** Every slab is shared and growable, and little else is. */
export function mayBeSlab(buffer: ArrayBufferLike): boolean {
  return (buffer as SharedArrayBuffer).growable === true;
}

export function roundUp(size: number, alignment: number): number {
  return Math.ceil(size / alignment) * alignment;
}
