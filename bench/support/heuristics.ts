/** A choice that only affects speed, the edit of the built package that takes it out, and the comparison that needs it. */
export interface Heuristic {
  name: string;
  file: 'piscina.js' | 'shared.js';
  edit: [from: string | RegExp, to: string];
  comparison: string;
  contender?: string;
}

export function without({ name, edit }: Heuristic, source: string): string {
  const edited = source.replace(...edit);
  if (edited === source) throw new Error(`The edit for '${name}' no longer matches the built package.`);
  return edited;
}

const inCore = (name: string, comparison: string, ...edit: Heuristic['edit']): Heuristic => ({
  name,
  comparison,
  edit,
  file: 'shared.js',
});

const inRunner: typeof inCore = (...rest) => ({ ...inCore(...rest), file: 'piscina.js' });

const inDefaultDispatch: typeof inCore = (...rest) => ({ ...inRunner(...rest), contender: 'default dispatch' });

export const heuristics: Heuristic[] = [
  inCore('spin', 'task/single', 'CORES === 1 ||', 'true ||'),
  inCore('spin-backoff', 'load/busy', 'this.#toSkip = this.#penalty;', ''),
  inCore('spin-savings', 'load/busy', 'SLEEP_COST + this.#saved)', 'SLEEP_COST)'),
  inCore('time-slice', 'task/size/256', 'this.#length = milliseconds', 'this.#length = 0'),
  inRunner('few-wakes', 'task/crowded/all/8', /Math\.min\((this\.#countTasks\(\)), Math\.max\(1, CORES - 1\)\)/, '$1'),
  inRunner('late-wakes', 'task/crowded/all/8', /const areSlow = .*;/, 'const areSlow = true;'),
  inRunner('slow-tasks', 'load/blocks', /const areSlow = .*;/, 'const areSlow = !mayNap;'),
  inRunner('brief-spin', 'task/work', ' ? BRIEF :', ' ? Infinity :'),
  inRunner('spare-core', 'task/work', 'if (awake >= CORES) return 0;', ''),
  inRunner('quiet-results', 'task/work', 'naps ? queued >> 1 : 0', '0'),
  inRunner('courtesy', 'load/uneven', '!this.#hasBeenCourteous &&', 'false &&'),
  inRunner('stay', 'load/pause', 'LONGEST_STAY = 5e3', 'LONGEST_STAY = 0'),
  inRunner('blocking-slice', 'load/spaced', 'BLOCKING_SLICE = 10', 'BLOCKING_SLICE = .5'),
  inRunner('short-looks', 'task/delay', 'MOST_AT_A_LOOK = 64', 'MOST_AT_A_LOOK = Infinity'),
  inRunner('notices', 'load/parked', 'MOST_SCANNED = 256', 'MOST_SCANNED = Infinity'),
  inRunner('scan', 'task/size/256', 'MOST_SCANNED = 256', 'MOST_SCANNED = 0'),
  inCore('free-heap', 'value/buffer/16384', 'noteBufferMade(size);', ''),
  inCore('known-keys', 'value/date', 'length > LONGEST_KNOWN_KEY', 'true'),
  inCore('few-objects', 'value/date', /(FEW\S*) = 16;(?=.{0,200}MOST_IN_A_MAP)/s, '$1 = 0;'),
  inRunner('port-spin', 'value/shared', '!this.#spinner.spin(this.#hasPosted) && ', ''),
  inDefaultDispatch('watch-rest', 'load/timeout', 'this.#isResting = true;', ''),
  inDefaultDispatch('standby', 'task/size/256', 'this.settings.maxQueue > 1', 'false'),
];
