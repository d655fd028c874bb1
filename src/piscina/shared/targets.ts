import type { Compact } from '../../values/compact.js';
import { withCode } from '../worker/failures.js';
import type { Target } from '../worker/server.js';

export interface Named {
  target: Target;
  /** Where the board holds it, or -1 if it had no room. */
  at: number;
}

type Name = string | null | undefined;

/** The exports that tasks have named. Each is written to the board once, and a task carries only its place. */
export class Targets {
  readonly #defaults: { filename?: Name; name?: Name };
  readonly #compact: Compact;
  readonly #start: number;
  readonly #room: number;
  readonly #known = new Map<Name, Map<Name, Named>>();
  #used = 0;
  #last: { filename: Name; name: Name; named: Named } | null = null;

  constructor(defaults: { filename?: Name; name?: Name }, compact: Compact, start: number, room: number) {
    this.#defaults = defaults;
    this.#compact = compact;
    this.#start = start;
    this.#room = room;
  }

  of(filename: Name, name: Name): Named {
    const last = this.#last;
    if (last !== null && last.filename === filename && last.name === name) return last.named;
    const named = this.#known.get(filename)?.get(name) ?? this.#add(filename, name);
    this.#last = { filename, name, named };
    return named;
  }

  #add(filename: Name, name: Name): Named {
    const path = filename ?? this.#defaults.filename;
    if (typeof path !== 'string') {
      throw withCode(new Error('filename must be provided to run() or in options object'), 'ERR_MISSING_OPTION');
    }
    const target: Target = [path, name ?? this.#defaults.name ?? 'default'];
    const end = this.#compact.write(this.#start + this.#used, Math.min(2 ** 15, this.#room - this.#used), target);
    if (end < 0) return { target, at: -1 };
    const named = { target, at: this.#used };
    this.#used = end - this.#start;
    this.#known.set(filename, (this.#known.get(filename) ?? new Map()).set(name, named));
    return named;
  }
}
