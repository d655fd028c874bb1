/*
 * What a worker does in piscina's place, and so must do as piscina would. Piscina exports none of it.
 * test/piscina/piscina-contract.test.ts fails if piscina changes any of these rules.
 */
import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { transferableSymbol, valueSymbol } from 'piscina';
import { libraryUrl, requireAt } from '../../location.js';

export type Export = (message: unknown) => unknown;

/** Finds a task's function where piscina would, and in the same order, so that both get one copy of the module. */
export async function loadExport(filename: string, name: string): Promise<Export> {
  const path = filename.startsWith('file:') ? fileURLToPath(filename) : filename;
  let found: unknown;
  try {
    const exports = requireAt(isAbsolute(path) ? libraryUrl() : piscinaUrl())(path);
    found = await pick(exports?.__esModule ? exports : { ...Object(exports), default: exports }, name);
  } catch {
    // It may be a module that only `import` can load. If it is broken, that will say how.
  }
  if (typeof found !== 'function')
    found = await pick(await import(/* webpackIgnore: true */ pathToFileURL(path).href), name);
  if (typeof found !== 'function') throw new Error(`No handler function exported from ${path}`);
  return found as Export;
}

/** Piscina looks for a package's name from its own folder. A bundle may lie where that cannot be found. */
function piscinaUrl(): string {
  try {
    return pathToFileURL(requireAt(libraryUrl()).resolve('piscina')).href;
  } catch {
    return libraryUrl();
  }
}

function pick(exports: Record<string, unknown>, name: string): unknown {
  return typeof exports === 'function' ? exports : exports[name];
}

/** Whether an idle worker blocks, and so runs no timers. The worker's environment can overrule the `atomics` option. */
export function blocksWhenIdle(atomics: string | undefined): boolean {
  const { PISCINA_DISABLE_ATOMICS, PISCINA_ENABLE_ASYNC_ATOMICS } = process.env;
  return (atomics ?? 'sync') === 'sync' && PISCINA_DISABLE_ATOMICS !== '1' && PISCINA_ENABLE_ASYNC_ATOMICS !== '1';
}

/** Null unless `value` came from piscina's `move`, which marks it with a symbol that piscina does not export. */
export function unwrapMoved(value: object): [value: unknown, transfers: unknown[]] | null {
  if (!(transferableSymbol in value)) return null;
  if (!Object.getOwnPropertySymbols(value).some(({ description }) => description === 'Piscina.kMovable')) return null;
  return [Reflect.get(value, valueSymbol), [Reflect.get(value, transferableSymbol)].flat()];
}
