import { availableParallelism } from 'node:os';
import type { Writable } from 'node:stream';
import { type BoundedArray, createPool, fillSlots, type PoolController, writeSlot } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';
import { type Found, LongLine, looksLikeUtf16, NEWLINE, prefixLines } from './lines.js';
import type { Progress } from './progress.js';

/** Large enough that a task's own cost is small beside its search. */
const SLOT_SIZE = 2 ** 23;

/** Reads into slots, has workers search them in place, and prints the matching lines in order. */
export class Search {
  readonly pool: PoolController;
  private readonly runner: SlotRunner;
  private readonly needles: Buffer[];
  private readonly output: Writable | null;
  private readonly progress: Progress;

  /** With no `output` it only counts. */
  constructor(needles: Buffer[], output: Writable | null, progress: Progress) {
    const threads = Math.min(8, availableParallelism());
    this.needles = needles;
    this.output = output;
    this.progress = progress;
    // The pool is the back-pressure: reading waits while every slot is being searched or printed.
    this.pool = createPool({ slotSize: SLOT_SIZE, capacity: 3 * threads, growable: false });
    this.runner = new SlotRunner({
      pool: this.pool,
      filename: new URL('../../../workers/search.js', import.meta.url),
      name: 'search',
      workerData: needles,
      minThreads: threads,
      maxThreads: threads,
      // A worker then has its next slot at hand when it finishes one.
      concurrentTasksPerWorker: 2,
    });
  }

  /** Returns the number of matching lines. */
  async run(source: Parameters<typeof fillSlots>[1], prefix: Buffer, onUtf16: () => void): Promise<number> {
    const longLine = new LongLine(this.needles, this.output && ((bytes) => this.print(bytes)), prefix);
    const failure = new AbortController();
    let counted = Promise.resolve(0);
    let [first, continues] = [true, false];
    try {
      const framing = { delimiter: NEWLINE, splitLong: true, signal: failure.signal };
      for await (const lease of fillSlots(this.pool, source, framing)) {
        const bytes = this.pool.boundedArray(lease.handle).slice();
        if (first && looksLikeUtf16(bytes)) onUtf16();
        const [before, data] = [counted, continues];
        [first, continues] = [false, bytes.at(-1) !== NEWLINE];
        this.progress.add(bytes.length);
        // Waiting for the slot before this one keeps the output in order.
        const read = async (payload: BoundedArray, found: Found): Promise<number> =>
          (await before) + (await this.report(payload, found, longLine, prefix));
        counted = this.runner.run(lease, { data, read });
        counted.catch((error) => failure.abort(error));
      }
    } finally {
      await counted;
    }
    return (await counted) + (await longLine.end());
  }

  async close(): Promise<void> {
    await this.runner.close();
    await this.pool.close();
  }

  private async report(payload: BoundedArray, found: Found, longLine: LongLine, prefix: Buffer): Promise<number> {
    const matches = found.matches + (await longLine.add(payload.slice(0, found.fragment)));
    if (this.output === null || found.matches === 0) return matches;
    if (prefix.length === 0 && found.fragment === 0) await this.print(payload);
    else await this.print(prefixLines(payload.slice(found.fragment), prefix, found.matches));
    return matches;
  }

  private async print(lines: BoundedArray | Buffer): Promise<void> {
    const output = this.output as Writable;
    this.progress.makeWay(!Buffer.isBuffer(lines) || lines.at(-1) === NEWLINE);
    if (Buffer.isBuffer(lines)) await new Promise((resolve) => output.write(lines, resolve));
    // The output's own 'error' listener ends the program.
    else await writeSlot(output, lines).catch(() => {});
  }
}
