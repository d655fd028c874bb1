import { fstatSync, promises, readSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { show } from '../arguments.js';
import { now } from '../core/sync/clock.js';
import { shrunkError } from '../errors.js';
import { ChunkSource } from './chunks.js';
import { positionOf } from './file-input.js';

/** The bytes that the caller reads at a time, where it reads much. */
export const LARGEST_READ = 1_048_576;
/** From the page cache, a read of up to so many bytes costs less than a trip to libuv's threads. */
const LARGEST_SYNC_READ = 65_536;
/** Milliseconds. A read that takes longer has gone to the device. */
const SLOW_READ = 1;
/** After a slow read, so many are made without blocking. */
const READS_AFTER_SLOW = 64;

/** What `mapFile` reads. */
export type FileName = string | URL | FileHandle;

export function requireFile(file: unknown): FileName {
  if (typeof file === 'string' || Buffer.isBuffer(file) || isHandle(file)) return file as FileName;
  // A URL of another realm is no instance of ours.
  if (typeof (file as URL | null | undefined)?.href === 'string') return file as URL;
  const advice = 'For a stream, use transform, or map over fillSlots.';
  throw new TypeError(`file must be a path, a URL or a FileHandle, but is ${show(file)}. ${advice}`);
}

function isHandle(file: unknown): file is FileHandle {
  return typeof file === 'object' && file !== null && 'fd' in file && 'read' in file && 'stat' in file;
}

/** An open file. Its offsets count from where the reading starts. */
export class InputFile extends ChunkSource {
  readonly #handle: FileHandle;
  readonly #isOwn: boolean;
  #isRegular = false;
  /** Null if the file can only be read in order. */
  #start: number | null = null;
  /** The largest size that the file has had. */
  #size = 0;
  #chunk: Buffer | null = null;
  #offset = 0;
  #asyncReads = 0;

  private constructor(handle: FileHandle, isOwn: boolean) {
    super();
    this.#handle = handle;
    this.#isOwn = isOwn;
  }

  static async open(name: FileName): Promise<InputFile> {
    const [handle, start] = isHandle(name) ? await reopen(name) : [await promises.open(name), 0];
    const file = new InputFile(handle, handle !== name);
    try {
      await file.#measure(start);
    } catch (error) {
      await file.dispose();
      throw error;
    }
    return file;
  }

  /** Whether any thread can read any part of it, by `fd` and `positionAt`. */
  get hasRanges(): boolean {
    return this.#start !== null;
  }

  get isRegular(): boolean {
    return this.#isRegular;
  }

  get fd(): number {
    return this.#handle.fd;
  }

  positionAt(offset: number): number {
    return (this.#start as number) + offset;
  }

  /** The offset of the end. Once `offset` has reached it, it is looked up again, since the file may have grown. */
  endSeenFrom(offset: number): number {
    if (this.positionAt(offset) >= this.#size) this.#requireSize();
    return this.#size - this.positionAt(0);
  }

  hasShrunk(): boolean {
    return this.#isRegular && this.fd >= 0 && fstatSync(this.fd).size < this.#size;
  }

  /** The bytes from `from` to `to`, which the file had. They last until the next read. */
  async read(from: number, to: number): Promise<Buffer> {
    const bytes = this.#bufferOf(to - from).subarray(0, to - from);
    for (let filled = 0; filled < bytes.length; ) {
      const [target, position] = [bytes.subarray(filled, filled + LARGEST_READ), this.positionAt(from + filled)];
      const blocks = bytes.length <= LARGEST_SYNC_READ && this.#asyncReads-- <= 0;
      const count = blocks ? this.#readSync(target, position) : await this.#readAsync(target, position);
      if (count === 0) throw shrunkError(position);
      filled += count;
    }
    return bytes;
  }

  /** For the caller that reads it all. A chunk lasts until the next read. */
  async next(): Promise<IteratorResult<Buffer, undefined>> {
    const chunk = this.#bufferOf(LARGEST_READ);
    const count = await this.#readAsync(chunk, this.hasRanges ? this.positionAt(this.#offset) : null);
    this.#offset += count;
    if (count > 0) return { value: chunk.subarray(0, count) };
    if (this.#isRegular) this.#requireSize();
    return { done: true, value: undefined };
  }

  hasMoreAtHand(): boolean {
    return this.#isRegular;
  }

  /** It waits for a read of this thread that is in progress. A handle of the program's stays open. */
  async dispose(): Promise<void> {
    if (this.#isOwn) await this.#handle.close();
  }

  async #measure(start: number | null): Promise<void> {
    const stats = await this.#handle.stat();
    this.#isRegular = stats.isFile();
    this.#size = stats.size;
    if (start === null || !this.#isRegular) return;
    // A file in /proc says that it is empty, and one in /sys that it has more than it has.
    const isSizeTrue = stats.size > 0 && (await this.#readAsync(Buffer.alloc(1), stats.size - 1).catch(() => 0)) === 1;
    // A handle that was opened anew stands at 0, so it must be read by position.
    if (isSizeTrue || start > 0) this.#start = start;
  }

  #requireSize(): void {
    const { size } = fstatSync(this.fd);
    if (size < this.#size) throw shrunkError(size);
    this.#size = size;
  }

  #bufferOf(length: number): Buffer {
    if (this.#chunk === null || this.#chunk.length < length) this.#chunk = Buffer.allocUnsafeSlow(length);
    return this.#chunk;
  }

  #readSync(target: Buffer, position: number): number {
    const began = now();
    const count = readSync(this.fd, target, 0, target.length, position);
    this.#asyncReads = now() - began > SLOW_READ ? READS_AFTER_SLOW : 0;
    return count;
  }

  async #readAsync(target: Buffer, position: number | null): Promise<number> {
    return (await this.#handle.read(target, 0, target.length, position)).bytesRead;
  }
}

/**
 * Workers must not read by the program's descriptor, whose number may name another file as soon as the program closes
 * it. Only Linux can open a descriptor anew, and tell its position. Elsewhere this returns `given` and null.
 */
async function reopen(given: FileHandle): Promise<[handle: FileHandle, start: number | null]> {
  const stats = await given.stat();
  const start = stats.isFile() && stats.size > 0 ? positionOf(given) : null;
  // A file that takes no blocks may be one of /sys, which can only be read on from the program's own descriptor.
  if (start === null || (start > 0 && stats.blocks === 0)) return [given, null];
  const handle = await promises.open(`/proc/self/fd/${given.fd}`).catch(() => null);
  if (handle !== null && given.fd >= 0) return [handle, start];
  await handle?.close();
  return [given, null];
}
