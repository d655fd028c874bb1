/* A worker seldom needs piscina's main module, and loading it would add over ten milliseconds to the worker's start. */
import { isMainThread } from 'node:worker_threads';
import type * as Exports from 'piscina';
import { libraryUrl, requireAt } from '../../location.js';

type PiscinaModule = Pick<typeof Exports, 'Piscina' | 'move' | 'ArrayTaskQueue' | 'FixedQueue'>;

/** Piscina registers these, so they can be had without it. test/piscina/piscina-contract.test.ts compares them. */
export const transferableSymbol: typeof Exports.transferableSymbol = Symbol.for('Piscina.transferable') as never;
export const valueSymbol: typeof Exports.valueSymbol = Symbol.for('Piscina.valueOf') as never;
export const queueOptionsSymbol: typeof Exports.queueOptionsSymbol = Symbol.for('Piscina.queueOptions') as never;

let loaded: PiscinaModule | undefined;

/** In an ES module that webpack has built, the library's URL is that of its source, which may be on another machine. */
function requirePiscina(): PiscinaModule {
  try {
    return requireAt(libraryUrl())('piscina');
  } catch (error) {
    try {
      // That is the program's main file, or on a worker piscina's own.
      return requireAt(process.argv[1])('piscina');
    } catch {
      throw error;
    }
  }
}

/** Piscina is CommonJS, so this is the same copy that `import` gives. */
export function loadPiscina(): PiscinaModule {
  loaded ??= requirePiscina();
  return loaded;
}

// A program that lacks piscina then fails as it starts, and not when it first makes a runner.
if (isMainThread) loadPiscina();
