/* What a caller may give `run`, and how it gets into the slot. */
import { Buffer } from 'node:buffer';
import type { Readable } from 'node:stream';
import { isAnyArrayBuffer } from 'node:util/types';
import { show } from '../arguments.js';
import { BoundedArray } from '../containers/bounded-array.js';
import type { Loan } from '../control/loans.js';
import type { Codec } from '../layout/codec.js';
import type { InputOf, Layout } from '../layout/layout.js';
import { copyBytes, copyOut } from '../memory/copy.js';
import { bytesOf } from '../memory/memory.js';
import type { Lease, Payload } from '../pool/lease.js';
import type { FileRange } from './worker/file-range.js';
import { copyParts, type Parts, type PartsPlan, partsIn, sizeOfParts } from './worker/parts.js';

/** A web `ReadableStream`, by shape, so that Node's type for it and the DOM's both fit. */
interface WebReadable {
  readonly locked: boolean;
  getReader(): unknown;
}

/**
 * What goes into a task's slot: any buffer or view, a string as UTF-8, an object of typed arrays, a Node or web stream, a
 * function that fills it in place, or a filled lease. An `item` pool takes a value of its layout in the place of the first
 * four. With `null` the task has no slot. A fill function's `signal` aborts with its task.
 */
export type TaskInput<L extends Layout | undefined = undefined> =
  | (L extends Layout ? InputOf<L> : ArrayBufferLike | ArrayBufferView | string | Parts | Readable | WebReadable)
  | ((payload: Payload<L>, context: { readonly signal: AbortSignal }) => unknown)
  | Lease
  | null;

/** An input that has been checked, and that the runner copies. */
export interface Contents {
  readonly size: number;
  /** Returns the plan of the parts, if it has any. */
  copyTo(loan: Loan): PartsPlan | undefined;
}

class Bytes implements Contents {
  readonly size: number;
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.size = bytes.length;
    this.#bytes = bytes;
  }

  copyTo(loan: Loan): undefined {
    if (this.#bytes.length !== this.size)
      throw new TypeError('The input was resized or detached before it was copied.');
    loan.fill(this.#bytes);
  }
}

class Item implements Contents {
  readonly size: number;
  readonly #codec: Codec;
  readonly #accepted: unknown;

  constructor(codec: Codec, accepted: unknown) {
    this.size = codec.size;
    this.#codec = codec;
    this.#accepted = accepted;
  }

  copyTo(loan: Loan): undefined {
    loan.store(this.#codec, this.#accepted);
  }
}

/** The slot of a lease that is smaller than its task's `size`, or that is set aside. All of it moves, since raw writes leave no length. */
export class OutgrownSlot implements Contents {
  readonly size: number;
  readonly #length: number;
  readonly #parts: PartsPlan | undefined;
  #loan: Loan | null;
  #bytes: Buffer;

  constructor(loan: Loan, parts: PartsPlan | undefined) {
    this.size = loan.capacity;
    this.#length = loan.length;
    this.#parts = parts;
    this.#loan = loan;
    this.#bytes = loan.bytes();
  }

  /** Call it before waiting for the larger slot. A call that held one slot and waited for another could wait for ever. */
  vacate(): void {
    this.#bytes = copyOut(this.#bytes);
    this.free();
  }

  copyTo(loan: Loan): PartsPlan | undefined {
    copyBytes(loan.bytes(), 0, this.#bytes);
    if (this.#length > 0) (loan.payload() as BoundedArray).resize(this.#length);
    this.free();
    return this.#parts;
  }

  /** It is safe to repeat. */
  free(): void {
    void this.#loan?.end();
    this.#loan = null;
  }
}

/** A part of a file. The caller copies only the header, and the task's worker reads the rest. */
export class UnreadPart implements Contents {
  readonly size: number;
  readonly range: FileRange;
  /** Call it if the task fails while its worker has the slot, and so may yet read the file. */
  readonly keepOpenUntil: (freed: Promise<void>) => void;
  readonly #header: Buffer;

  constructor(size: number, header: Buffer, range: FileRange, keepOpenUntil: (freed: Promise<void>) => void) {
    this.size = size;
    this.range = range;
    this.keepOpenUntil = keepOpenUntil;
    this.#header = header;
  }

  copyTo(loan: Loan): undefined {
    loan.fill(this.#header);
  }
}

export function contentsOf(input: unknown, item: Codec | null): Contents {
  if (item !== null) return input instanceof OutgrownSlot || input instanceof Item ? input : itemContents(input, item);
  if (ArrayBuffer.isView(input)) return new Bytes(bytesOf(input));
  if (typeof input === 'string') return { size: Buffer.byteLength(input), copyTo: (loan) => copyText(loan, input) };
  if (isAnyArrayBuffer(input)) return new Bytes(new Uint8Array(input));
  if (input instanceof OutgrownSlot || input instanceof UnreadPart) return input;
  const parts = partsIn(input);
  if (parts !== null)
    return { size: sizeOfParts(parts), copyTo: (loan) => copyParts(loan.payload() as BoundedArray, parts) };
  throw new TypeError(
    'input must be a buffer or a view of one, a string, an object of typed arrays, a stream, a fill function, ' +
      `a Lease or null, but is ${show(input)}. ${adviceOn(input)}`,
  );
}

function adviceOn(input: unknown): string {
  if (input instanceof BoundedArray) return 'Pass its slice(), or its lease.';
  if (typeof input === 'number') return 'For a handle, pass pool.claim(handle), or null with the handle as data.';
  if (typeof (input as PromiseLike<unknown> | undefined)?.then === 'function') return 'Await it first.';
  if (Symbol.asyncIterator in Object(input)) return 'For an iterable of chunks, pass Readable.from(chunks).';
  return 'For plain values, pass null and give them as data.';
}

function copyText(loan: Loan, text: string): undefined {
  const payload = loan.payload() as BoundedArray;
  payload.resize(payload.unusedCapacitySlice().write(text));
}

function itemContents(input: unknown, item: Codec): Contents {
  try {
    return new Item(item, item.accept(input, 'input'));
  } catch (error) {
    (error as Error).message += " An item pool's input is a value of its layout, a fill function, a Lease or null.";
    throw error;
  }
}
