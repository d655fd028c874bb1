/* The input of a stream, from the call until the first `next`. The program may change or free the original meanwhile. */
import { isAnyArrayBuffer } from 'node:util/types';
import type { Loans } from '../control/loans.js';
import { copyAlone } from '../memory/copy.js';
import { bytesOf } from '../memory/memory.js';
import { Lease } from '../pool/lease.js';
import { copyOf } from '../values/slot-copies.js';
import type { Calls } from './calls.js';
import { contentsOf } from './input.js';
import { guardInput, isStream, letGoOfInput } from './upload.js';
import { partsIn } from './worker/parts.js';

export class HeldInput {
  readonly #calls: Calls;
  #input: unknown = null;

  constructor(calls: Calls) {
    this.#calls = calls;
  }

  hold(input: unknown): void {
    this.#input = ownCopy(input, this.#calls.loans);
    guardInput(input);
    // A loop asks for its first value at once, and the lease is then used in place. Otherwise its slot is freed.
    if (input instanceof Lease) void Promise.resolve().then(() => this.#setAside());
  }

  /** The result is for `run`. */
  take(): unknown {
    const input = this.#input;
    this.#input = null;
    return input;
  }

  /** It does nothing after `take`. */
  drop(): void {
    const input = this.take();
    if (input instanceof Lease) input.release();
    else letGoOfInput(input);
  }

  #setAside(): void {
    try {
      if (this.#input instanceof Lease) this.#input = this.#calls.setAside(this.#input);
    } catch {
      // The pool has closed, and `run` will say so.
    }
  }
}

/** An input that is not of a kind that can change is left for `run` to judge. */
function ownCopy(input: unknown, loans: Loans): unknown {
  if (input instanceof Lease) return loans.move(input);
  if (input === null || typeof input === 'function' || isStream(input)) return input;
  if (loans.item !== null) return contentsOf(input, loans.item);
  if (ArrayBuffer.isView(input)) return copyAlone(bytesOf(input));
  if (isAnyArrayBuffer(input)) return copyAlone(new Uint8Array(input));
  const parts = partsIn(input);
  return parts === null ? input : Object.fromEntries(parts.map(([key, array]) => [key, copyOf(array)]));
}
