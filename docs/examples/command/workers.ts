import { availableParallelism } from 'node:os';
import type { SlotRunner, SlotRunnerOptions } from 'slabpool/piscina';
import { type Input, sizeOf } from './input.js';

/** More workers than this take longer to start than they save on most files. */
const MOST_THREADS = 8;
/** A smaller file is too few tasks to keep the workers busy, even if they are already running. */
const SMALLEST_FILE = 2 ** 21;

export function usualThreads(): number {
  return Math.min(MOST_THREADS, availableParallelism());
}

/** `JOB_WORKERS` asks for so many workers, whatever the input. With 0 all is done on one thread. */
function forcedThreads(): number | null {
  const { JOB_WORKERS: text = '' } = process.env;
  if (text === '') return null;
  if (/^\d{1,2}$/.test(text)) return Number(text);
  throw new Error(`JOB_WORKERS must be a number from 0 to 99, but is "${text}".`);
}

/** A runner that is loaded and started only when the input is large enough to repay that. */
export class Workers {
  readonly #options: SlotRunnerOptions;
  readonly #forced = forcedThreads();
  readonly #threads = this.#forced ?? usualThreads();
  readonly #startCost: number;
  /** The size of the files, and of what has come through pipes so far. */
  #bytes: number;
  #runner: SlotRunner | null = null;

  /** `startCost` is the number of bytes that one thread gets through in the time that is lost by starting workers. */
  constructor(paths: Buffer[], startCost: number, options: SlotRunnerOptions) {
    this.#bytes = paths.reduce((sum, path) => sum + sizeOf(path), 0);
    this.#startCost = startCost;
    this.#options = options;
  }

  /** Whether they gain on `input`, of which this thread has just done `done` more bytes. */
  gainOn({ stats }: Input, done = 0): boolean {
    if (this.#forced !== null) return this.#forced > 0;
    if (!stats.isFile()) this.#bytes += done;
    else if (stats.size < SMALLEST_FILE) return false;
    return this.#bytes - this.#bytes / this.#threads > this.#startCost;
  }

  async runner(): Promise<SlotRunner> {
    const { SlotRunner } = await import('slabpool/piscina');
    const threads = { minThreads: this.#threads, maxThreads: this.#threads };
    this.#runner ??= new SlotRunner({ ...this.#options, ...threads, dispatch: 'shared' });
    return this.#runner;
  }

  async close(): Promise<void> {
    await this.#runner?.close();
  }
}
