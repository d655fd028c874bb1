const REDRAW_EVERY = 100;

/** One line on standard error, if that is a terminal. */
export class Progress {
  bytes = 0;
  private readonly start = performance.now();
  private drawnAt = Number.NEGATIVE_INFINITY;
  private visible = false;
  private midLine = false;

  add(bytes: number): void {
    this.bytes += bytes;
    const now = performance.now();
    if (!process.stderr.isTTY || this.midLine || now - this.drawnAt < REDRAW_EVERY) return;
    const mebibytes = this.bytes / 2 ** 20;
    const rate = mebibytes / ((now - this.start) / 1000);
    process.stderr.write(`\r\x1b[Ksearched ${mebibytes.toFixed(1)} MiB, ${rate.toFixed(0)} MiB/s`);
    [this.drawnAt, this.visible] = [now, true];
  }

  clear(): void {
    if (this.visible) process.stderr.write('\r\x1b[K');
    this.visible = false;
  }

  /** Call before writing to standard output, which may be the same terminal. */
  makeWay(endsLine: boolean): void {
    if (!process.stdout.isTTY) return;
    this.clear();
    this.midLine = !endsLine;
  }
}
