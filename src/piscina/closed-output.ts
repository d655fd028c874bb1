/* Node pipes what a worker prints to the output of the process, whose reader may leave, as `head` does. */
import { errorMonitor } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import type { Worker } from 'node:worker_threads';
import { absorbNextError } from '../errors.js';

const watched = new WeakSet<Writable>();
/** The streams of the workers that have not exited, by the stream of the process that they are piped to. */
const piped = { stdout: new Set<Readable>(), stderr: new Set<Readable>() };

/** Lets the tasks of `thread`, and the process, go on when nobody reads what they print. */
export function outliveClosedOutput(thread: Worker): void {
  for (const name of ['stdout', 'stderr'] as const) {
    const source: Readable | null = thread[name];
    if (!source) continue;
    discardUnreadOutput(source);
    piped[name].add(source);
    thread.once('exit', () => piped[name].delete(source));
    if (!watched.has(process[name])) forgiveBrokenPipe(process[name], piped[name]);
  }
}

/** When the process's own output fails, Node stops reading the worker's, and a task would wait for ever to flush it. */
function discardUnreadOutput(source: Readable): void {
  source.on('pause', () => {
    void Promise.resolve().then(() => source.listenerCount('data') === 0 && source.resume());
  });
}

/**
 * No `catch` can surround the write of what a worker has printed. So its `EPIPE` is dropped, as `console.log` drops its
 * own, and the program learns of it from its next write. Any other failure means that output was lost, and is left alone.
 */
function forgiveBrokenPipe(output: Writable, sources: Set<Readable>): void {
  watched.add(output);
  output.on(errorMonitor, (error: NodeJS.ErrnoException | undefined) => {
    // The failure ends the piping, so this holds only once for each worker.
    const isPrinting = (source: Readable): boolean => source.readableDidRead && source.listenerCount('data') > 0;
    if (error?.code === 'EPIPE' && [...sources].some(isPrinting)) absorbNextError(output);
  });
}
