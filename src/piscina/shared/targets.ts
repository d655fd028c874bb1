import { type Board, NAME_BYTES } from '../../core/queues/board.js';
import type { TaskValues } from '../task-values.js';
import type { Target } from '../worker/board-call.js';

/** The exports that tasks have named. Each is written to the board once, and a task carries only its place. */
export class Targets {
  readonly #board: Board;
  readonly #values: TaskValues;
  readonly #places = new Map<string, Map<string, number>>();
  #used = 0;
  #last = { filename: '', name: '', place: -1 };

  constructor(board: Board, values: TaskValues) {
    this.#board = board;
    this.#values = values;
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
    const { memory, namesAt } = this.#board;
    const length = this.#values.tryWrite(memory, namesAt + place, NAME_BYTES - place, target);
    if (length < 0) return -1;
    this.#used += length;
    this.#places.set(filename, (this.#places.get(filename) ?? new Map()).set(name, place));
    return place;
  }
}
