/**
 * Views over the first `byteLength` bytes of a buffer. Their length is fixed, because a
 * length-tracking view on a growable buffer costs 20 times as much for each access.
 */
export class Memory {
  readonly buffer: ArrayBufferLike;
  readonly byteLength: number;
  readonly bytes: Buffer;

  constructor(buffer: ArrayBufferLike, byteLength: number) {
    this.buffer = buffer;
    this.byteLength = byteLength;
    this.bytes = Buffer.from(buffer, 0, byteLength);
  }

  /** `length` bytes from `offset`, in place. */
  slice(offset: number, length: number): Buffer {
    return Buffer.from(this.buffer, offset, length);
  }
}
