import { fileURLToPath, pathToFileURL } from 'node:url';
import { requireAt } from '../../location.js';

export type Export = (message: unknown) => unknown;

/** Finds a task's function where piscina would, and in the same order, so that both get one copy of the module. */
export async function loadExport(filename: string, name: string): Promise<Export> {
  const path = filename.startsWith('file:') ? fileURLToPath(filename) : filename;
  const url = pathToFileURL(path).href;
  let found: unknown;
  try {
    const exports = requireAt(url)(path);
    found = await pick(exports?.__esModule ? exports : { ...Object(exports), default: exports }, name);
  } catch {
    // It may be a module that only `import` can load. If it is broken, that will say how.
  }
  if (typeof found !== 'function') found = await pick(await import(/* webpackIgnore: true */ url), name);
  if (typeof found !== 'function') throw new Error(`No handler function exported from ${path}`);
  return found as Export;
}

function pick(exports: Record<string, unknown>, name: string): unknown {
  return typeof exports === 'function' ? exports : exports[name];
}
