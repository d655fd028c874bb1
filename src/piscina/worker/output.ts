/* A worker's `stdout` and `stderr` keep what is written until the main thread has taken it, and lose it if the worker ends. */

/** Read once, because their getters would cost every task 30 ns. */
let streams: NodeJS.WriteStream[] | undefined;

function isUnsent(stream: NodeJS.WriteStream): boolean {
  // A stream that is corked or has ended would never finish the write that `flushOutput` waits for.
  return stream.writableLength > 0 && stream.writableCorked === 0 && stream.writable;
}

export function hasUnsentOutput(): boolean {
  streams ??= [process.stdout, process.stderr];
  return isUnsent(streams[0]) || isUnsent(streams[1]);
}

/** Resolves when the main thread has all that was printed before this call. A task ends only after that. */
export function flushOutput(): Promise<unknown> {
  const unsent = streams?.filter(isUnsent) ?? [];
  return Promise.all(unsent.map((stream) => new Promise((resolve) => stream.write('', resolve))));
}
