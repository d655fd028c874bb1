import { type Comparison, median } from './comparison.js';

export interface Figure {
  name: string;
  median: number;
  /** Half the interquartile range, as a part of the median. */
  spread: number;
  worst: number;
}

export interface Verdict {
  claim: string;
  ratio: number;
  met: boolean;
}

export interface Result {
  id: string;
  title: string;
  unit: string;
  figures: Figure[];
  verdicts: Verdict[];
}

export interface Run {
  node: string;
  results: Result[];
}

export function summarise({ id, title, unit, targets }: Comparison, samples: Map<string, number[]>): Result {
  const figures = Array.from(samples, ([name, taken]): Figure => {
    const sorted = taken.toSorted((a, b) => a - b);
    const range = sorted[Math.floor(sorted.length * 0.75)] - sorted[Math.floor(sorted.length * 0.25)];
    return {
      name,
      median: median(sorted),
      spread: range === 0 ? 0 : range / 2 / median(sorted),
      worst: sorted[sorted.length - 1],
    };
  });
  const costOf = (name: string): number => median(samples.get(name) as number[]);
  /** The median over turns, so that a slow spell of the machine falls on both sides of a ratio. */
  const ratioOf = (a: string, b: string): number => {
    const [above, below] = [a, b].map((name) => samples.get(name) as number[]);
    return median(above.map((cost, turn) => cost / below[turn]));
  };
  const verdicts = targets.map(({ subject = 'slabpool', beside, ...bound }): Verdict => {
    const [best] = beside.toSorted((a, b) => costOf(a) - costOf(b));
    if ('within' in bound) {
      const ratio = ratioOf(subject, best);
      return { claim: `${subject} within ${bound.within}x of ${best}`, ratio, met: ratio <= bound.within };
    }
    const ratio = ratioOf(best, subject);
    return { claim: `${subject} at least ${bound.atLeast}x ${best}`, ratio, met: ratio >= bound.atLeast };
  });
  return { id, title, unit, figures, verdicts };
}

export function formatNumber(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

export function tableOf({ id, title, unit, figures, verdicts }: Result): string {
  const rows = figures.map(
    ({ name, median, spread, worst }) =>
      `  ${name.padEnd(38)}${formatNumber(median).padStart(10)} ${unit} ` +
      `±${Math.round(spread * 100)}%, at worst ${formatNumber(worst)}`,
  );
  const checks = verdicts.map(
    ({ claim, ratio, met }) => `  ${met ? 'met   ' : 'MISSED'} ${claim}: ${ratio.toFixed(2)}x`,
  );
  return ['', `${id}: ${title}`, ...rows, ...checks].join('\n');
}
