/* A failed task's stack goes on with the functions that were awaiting it. Finding them costs nothing until a task fails. */

/** Errors that have their caller's frames, or that must get none because several tasks fail with them. */
const settled = new WeakSet<object>();
const deferred = new WeakSet<object>();

export function shareAmongTasks(error: unknown): void {
  if (typeof error === 'object' && error !== null) settled.add(error);
}

/**
 * Call it from an async function that has been resumed. V8 then follows the chain of `await`s that lead to that function.
 * A caller that used only `then` has left the stack, and is not found.
 */
export function addCallerFrames(error: unknown): void {
  if (!(error instanceof Error) || settled.has(error)) return;
  const { stack } = error;
  if (typeof stack !== 'string') return;
  const trace: { stack?: unknown } = {};
  Error.captureStackTrace(trace, addCallerFrames);
  // The program's own `prepareStackTrace` may make anything of it.
  const first = typeof trace.stack === 'string' ? trace.stack.indexOf('\n    at async ') : -1;
  if (first < 0) return;
  settled.add(error);
  Reflect.set(error, 'stack', stack + (trace.stack as string).slice(first));
}

/** For the error of a task that nobody awaits by itself. It gets the frames of whoever awaits `withCallerFrames`. */
export function deferCallerFrames(error: unknown): void {
  if (error instanceof Error) deferred.add(error);
}

export async function withCallerFrames<T>(promise: Promise<T>): Promise<T> {
  try {
    return await promise;
  } catch (error) {
    if (deferred.has(error as object)) addCallerFrames(error);
    throw error;
  }
}
