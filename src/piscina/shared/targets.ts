import type { Compact } from '../../values/compact.js';
import type { Target } from '../worker/server.js';

/** The exports that tasks have named. Each is written to the board once, and a task carries only its place. */
export class Targets {
  readonly #compact: Compact;
  readonly #start: number;
  readonly #room: number;
  readonly #places = new Map<string, Map<string, number>>();
  #used = 0;
  #last = { filename: '', name: '', place: -1 };

  constructor(compact: Compact, start: number, room: number) {
    this.#compact = compact;
    this.#start = start;
    this.#room = room;
  }

  /** Where the board holds the two names, or -1 if it has no room for them. */
  placeOf(filename: string, name: string): number {
    const last = this.#last;
    if (last.filename === filename && last.name === name) return last.place;
    const place = this.#places.get(filename)?.get(name) ?? this.#add([filename, name]);
    this.#last = { filename, name, place };
    return place;
  }

  #add(target: Target): number {
    const [[filename, name], place] = [target, this.#used];
    const end = this.#compact.write(this.#start + place, Math.min(2 ** 15, this.#room - place), target);
    if (end < 0) return -1;
    this.#used = end - this.#start;
    this.#places.set(filename, (this.#places.get(filename) ?? new Map()).set(name, place));
    return place;
  }
}
