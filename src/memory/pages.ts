/* Nothing in JavaScript gives pages of a live buffer back. On Linux `madvise` does, through the optional koffi. */
import { libraryUrl, requireAt } from '../location.js';

export interface Pages {
  readonly size: number;
  /**
   * Gives back the whole pages from `start` to `end`, which then read as zeros. Returns how many bytes that was.
   * `buffer` must start on a page boundary, as a growable one does.
   */
  giveBack(buffer: SharedArrayBuffer, start: number, end: number): number;
}

interface Koffi {
  load(path: null): { func(declaration: string): (...values: unknown[]) => number };
}

const MADV_DONTNEED = 4;

/** Null where pages cannot be returned, and undefined until this thread has tried. */
let pages: Pages | null | undefined;

/** Koffi aborts the whole process if its thread is terminated while it loads. Calls are safe once it has. */
export function loadPages(): Pages | null {
  if (pages === undefined) pages = process.platform === 'linux' ? bind() : null;
  return pages;
}

export function loadedPages(): Pages | null {
  return pages ?? null;
}

function bind(): Pages | null {
  try {
    const libc = (requireAt(libraryUrl())('koffi') as Koffi).load(null);
    const madvise = libc.func('int madvise(void *address, size_t length, int advice)');
    const size = libc.func('int getpagesize()')();
    const giveBack: Pages['giveBack'] = (buffer, start, end) => {
      const from = Math.ceil(start / size) * size;
      const length = Math.floor(Math.min(end, buffer.byteLength) / size) * size - from;
      return length > 0 && madvise(new Uint8Array(buffer, from, 1), length, MADV_DONTNEED) === 0 ? length : 0;
    };
    return { size, giveBack };
  } catch {
    // It is not installed, has no build for this machine, or addons are forbidden.
    return null;
  }
}
