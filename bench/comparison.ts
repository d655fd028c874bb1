/** Does the work once, checks its result, and returns the cost in the comparison's unit. */
export type Sample = () => number | Promise<number>;

/** Sets one contender up. It runs in a process of its own, so no contender's type feedback slows another. */
export type Contender = () => Sample | Promise<Sample>;

/**
 * `subject` (default `slabpool`) must be `atLeast` times as fast as the best of `beside`, or cost `within` times it.
 */
export type Target = { subject?: string; beside: string[] } & ({ atLeast: number } | { within: number });

/** One piece of work, done by several contenders. */
export interface Comparison {
  /** Short and stable, as `list/append`. The command line selects by its start. */
  id: string;
  title: string;
  /** What a sample returns, as `ns/op`. Lower is better. */
  unit: string;
  contenders: Record<string, Contender>;
  targets: Target[];
  /** Unrecorded and recorded samples in each process, for work too long for the usual 5 and 9. */
  samples?: [warmUp: number, recorded: number];
  /** The most processes for each contender. */
  rounds?: number;
  /** Runs each contender under `taskset`. */
  isOnOneCore?: boolean;
}

/** Nanoseconds for each of the `operations` that `work` does. */
export function nanosecondsEach(operations: number, work: () => void): number {
  const start = process.hrtime.bigint();
  work();
  return Number(process.hrtime.bigint() - start) / operations;
}

export async function milliseconds(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export function median(values: ArrayLike<number>): number {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function sizeLabel(bytes: number): string {
  if (bytes < 2 ** 10) return `${bytes} B`;
  return bytes < 2 ** 20 ? `${bytes / 2 ** 10} KiB` : `${bytes / 2 ** 20} MiB`;
}

export function contendersOf<Name extends string>(
  names: readonly Name[],
  make: (name: Name) => Sample | Promise<Sample>,
): Record<string, Contender> {
  return Object.fromEntries(names.map((name) => [name, () => make(name)]));
}
