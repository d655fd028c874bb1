const REDRAW_EVERY = 100;

/** One line on standard error, if that is a terminal. */
export class Progress {
  readonly #verb: string;
  readonly #start = performance.now();
  #bytes = 0;
  #drawnAt = Number.NEGATIVE_INFINITY;
  #isVisible = false;
  #isMidLine = false;

  constructor(verb: string) {
    this.#verb = verb;
  }

  add(bytes: number): void {
    this.#bytes += bytes;
    const now = performance.now();
    if (!process.stderr.isTTY || this.#isMidLine || now - this.#drawnAt < REDRAW_EVERY) return;
    const mebibytes = this.#bytes / 2 ** 20;
    const rate = mebibytes / ((now - this.#start) / 1000);
    process.stderr.write(`\r\x1b[K${this.#verb} ${mebibytes.toFixed(1)} MiB, ${rate.toFixed(0)} MiB/s`);
    [this.#drawnAt, this.#isVisible] = [now, true];
  }

  clear(): void {
    if (this.#isVisible) process.stderr.write('\r\x1b[K');
    this.#isVisible = false;
  }

  /** Call before writing to standard output, which may be the same terminal. */
  makeWay(endsLine: boolean): void {
    if (!process.stdout.isTTY) return;
    this.clear();
    this.#isMidLine = !endsLine;
  }
}
