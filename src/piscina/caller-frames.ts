/* A failed task's stack goes on with the functions that were awaiting it. Finding them costs nothing until a task fails. */

/** Errors that have their caller's frames, or that must get none because several tasks fail with them. */
const settled = new WeakSet<object>();

export function shareAmongTasks(error: unknown): void {
  if (typeof error === 'object' && error !== null) settled.add(error);
}

/**
 * Call it from an async function that has been resumed. V8 then follows the chain of `await`s that lead to that function.
 * A caller that used only `then` has left the stack, and is not found.
 */
export function addCallerFrames(error: unknown): void {
  if (typeof error !== 'object' || error === null || settled.has(error)) return;
  const { stack } = error as Error;
  if (typeof stack !== 'string' || !('name' in error && 'message' in error)) return;
  const trace: { stack?: unknown } = {};
  Error.captureStackTrace(trace, addCallerFrames);
  // The program's own `prepareStackTrace` may make anything of it.
  const first = typeof trace.stack === 'string' ? trace.stack.indexOf('\n    at async ') : -1;
  if (first < 0) return;
  settled.add(error);
  Reflect.set(error, 'stack', stack + (trace.stack as string).slice(first));
}
