import { closeSync, createReadStream, fstatSync, openSync, readSync, type Stats, statSync } from 'node:fs';

function isStandardInput(path: Buffer): boolean {
  return String(path) === '-';
}

export function nameOf(path: Buffer): Buffer {
  return isStandardInput(path) ? Buffer.from('(standard input)') : path;
}

/** It is 0 for a pipe, and for a file whose error will show when it is opened. */
export function sizeOf(path: Buffer): number {
  try {
    return (isStandardInput(path) ? fstatSync(0) : statSync(path)).size;
  } catch {
    return 0;
  }
}

/** An open file, or standard input. */
export class Input {
  readonly stats: Stats;
  /** What to give `mapFile`. It is null unless this is a regular file with a name. */
  readonly path: string | null;
  readonly #fd: number;
  #ownsDescriptor: boolean;

  constructor(path: Buffer) {
    this.#ownsDescriptor = !isStandardInput(path);
    this.#fd = this.#ownsDescriptor ? openSync(path, 'r') : 0;
    this.stats = fstatSync(this.#fd);
    const isText = path.equals(Buffer.from(String(path)));
    this.path = this.#ownsDescriptor && this.stats.isFile() && isText ? String(path) : null;
  }

  /** The first bytes of a regular file, which `chunks` will give again. */
  peek(length: number): Buffer {
    const bytes = Buffer.alloc(length);
    return bytes.subarray(0, readSync(this.#fd, bytes, 0, length, 0));
  }

  /** Reads it on this thread, up to about `size` bytes at a time. Each chunk lasts until the next is asked for. */
  chunks(size: number): Iterable<Buffer> | AsyncIterable<Buffer> {
    const { stats } = this;
    if (stats.isFile() || stats.isDirectory() || stats.isBlockDevice()) return this.#readBlocking(size);
    const isPipe = stats.isFIFO() && process.platform !== 'win32';
    if (!isPipe && !this.#ownsDescriptor) return process.stdin;
    // The stream closes it, once no read is in progress.
    this.#ownsDescriptor = false;
    const options = { fd: this.#fd, highWaterMark: size };
    if (!isPipe) return createReadStream('', options);
    // A file stream would wait for an idle pipe on one of libuv's threads, and the process could not end meanwhile.
    const { Socket } = process.getBuiltinModule('node:net');
    return new Socket({ ...options, readable: true, writable: false });
  }

  close(): void {
    if (this.#ownsDescriptor) closeSync(this.#fd);
  }

  *#readBlocking(size: number): Generator<Buffer> {
    const chunk = Buffer.allocUnsafeSlow(size);
    for (let count = readSync(this.#fd, chunk); count > 0; count = readSync(this.#fd, chunk)) {
      yield chunk.subarray(0, count);
    }
    const { size: left } = fstatSync(this.#fd);
    if (left < this.stats.size) throw new Error(`The file shrank to ${left} bytes while it was read.`);
  }
}
