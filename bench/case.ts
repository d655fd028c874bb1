/** Does the work once, checks its result, and returns the cost in the comparison's unit. */
export type Sample = () => number | Promise<number>;

/** Sets one contender up. It runs in a process of its own, so no contender's type feedback slows another. */
export type Contender = () => Sample | Promise<Sample>;

/** `subject` (default `slabpool`) must be `atLeast` times as fast as the best of `beside`, or cost `within` times it. */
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
}

/** Nanoseconds for each of the `operations` that `work` does. */
export function nanosecondsEach(operations: number, work: () => void): number {
  const start = process.hrtime.bigint();
  work();
  return Number(process.hrtime.bigint() - start) / operations;
}
