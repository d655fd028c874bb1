/* A worker's `stdout` and `stderr` keep what is written until the main thread has taken it, and lose it if the worker ends. */

function isUnsent(stream: NodeJS.WriteStream): boolean {
  // A stream that is corked or has ended would never finish the write that `flushOutput` waits for.
  return stream.writableLength > 0 && stream.writableCorked === 0 && stream.writable;
}

export function hasUnsentOutput(): boolean {
  return isUnsent(process.stdout) || isUnsent(process.stderr);
}

/** Resolves when the main thread has all that was printed before this call. A task ends only after that. */
export function flushOutput(): Promise<unknown> {
  const streams = [process.stdout, process.stderr].filter(isUnsent);
  return Promise.all(streams.map((stream) => new Promise((resolve) => stream.write('', resolve))));
}
