import { copyOptions, requireFlag, requireInteger, requireOptions } from '../arguments.js';
import { type AnyRunOptions, COMMON_OPTIONS, RUN_OPTIONS, type RunOptions, requireRunOptions } from './run-options.js';

/** Options of `map`: those of `run`, for every task, and three more. */
export interface MapOptions extends Omit<RunOptions, 'transferList'> {
  /** The most inputs that have been taken and whose loop body has not ended. The default is a few for each worker. */
  concurrency?: number;
  /** With `false`, results come as they finish. */
  ordered?: boolean;
  /** With `false`, a failed task yields a `Failed`, and the loop goes on. That changes the type of the results. */
  stopOnError?: true;
}

/** The same options, where `stopOnError` may be `false`. */
export type MayGoOn<Options> = Omit<Options, 'stopOnError'> & { stopOnError?: boolean };

/** The checked options of one loop. */
export interface MapPlan {
  run: AnyRunOptions;
  concurrency: number;
  isOrdered: boolean;
  stopsOnError: boolean;
}

export const MAP_OPTIONS: string[] = [...COMMON_OPTIONS, 'concurrency', 'ordered', 'stopOnError'];

/** Refuses any option that is not `known`, and reads each of the others once. */
export function readOptions<Options extends object>(caller: string, options: Options, known: string[]): Options {
  return copyOptions(requireOptions(caller, options, known), known);
}

/** `options` come from `readOptions`. */
export function planMap(options: MayGoOn<MapOptions>, defaultConcurrency: number): MapPlan {
  const { concurrency = defaultConcurrency } = options;
  return {
    isOrdered: requireFlag('ordered', options.ordered, true),
    stopsOnError: requireFlag('stopOnError', options.stopOnError, true),
    concurrency: requireInteger('concurrency', concurrency, 1),
    run: { ...copyOptions(requireRunOptions(copyOptions(options, COMMON_OPTIONS)), RUN_OPTIONS), keep: true },
  };
}
